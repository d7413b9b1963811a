"""The values that a sweep runs over."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal, DecimalException
from typing import Any

import numpy as np

from sojourn.errors import InvalidModelError

_FORMS = "write 1:10, 0.1:0.9:0.05 or 2,4,8"
MOST_POINTS = 10**9


@dataclass(frozen=True)
class Steps(Sequence[Any]):
    """Evenly spaced values in decimal arithmetic, so that 0.1:0.3:0.1 ends on 0.3. They take no memory."""

    first: Decimal
    step: Decimal
    length: int

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, index: Any) -> Any:
        value = self.first + range(self.length)[index] * self.step
        return float(value) if self.first != int(self.first) or self.step != int(self.step) else int(value)


def axis(values: str | Iterable[Any]) -> Sequence[Any]:
    """From a list, a range, or text: 1:10 (both ends included), 0.1:0.9:0.05, or 2,4,8."""
    listed: Sequence[Any]
    if isinstance(values, str):
        listed = (
            _steps(values) if ":" in values else [_word(word) for word in values.split(",") if word.strip()]
        )
    elif isinstance(values, range) and values:
        listed = Steps(Decimal(values.start), Decimal(values.step), len(values))
    elif isinstance(values, Iterable):
        listed = [value.item() if isinstance(value, np.generic) else value for value in values]
    else:
        listed = [values]
    if not listed:
        raise InvalidModelError(f"has no values; {_FORMS}")
    for value in listed if isinstance(listed, list) else ():
        if not isinstance(value, str | int | float | None) or (
            isinstance(value, float) and not math.isfinite(value)
        ):
            raise InvalidModelError(f"takes finite numbers, text, or None for no limit, not {value!r:.40}")
    return listed


def _steps(text: str) -> Steps:
    try:
        first, last, *rest = numbers = [Decimal(part) for part in text.split(":")]
        if len(rest) > 1 or not all(math.isfinite(number) for number in numbers):
            raise ValueError
        if not rest and (last - first) % 1:
            raise InvalidModelError(f"{text!r} needs a step, as in 0.1:0.9:0.05")
        step = rest[0] if rest else Decimal(1 if last >= first else -1)
        spans = (last - first) / step
    except (DecimalException, ValueError) as error:
        if isinstance(error, InvalidModelError):
            raise
        raise InvalidModelError(f"{text!r:.60} is no range; {_FORMS}") from None
    if not 0 <= spans < MOST_POINTS:
        raise InvalidModelError(
            f"{text!r} must reach its end within {MOST_POINTS:,} steps; it reads first:last:step"
        )
    return Steps(first, step, int(spans) + 1)


def _word(word: str) -> Any:
    word = word.strip()
    if word.lower() in ("unlimited", "inf"):
        return None
    for kind in (int, float):
        try:
            return kind(word)
        except ValueError:
            continue
    return word
