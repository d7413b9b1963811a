"""Targets such as "classes.users.mean_delay <= 0.5"."""

import math
import operator
import re
from typing import Any, NamedTuple

from sojourn.errors import InvalidModelError

_RELATIONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}
_FORM = re.compile(r"(.*[^<>=\s])\s*(<=|>=|<|>)\s*([^<>=\s]+?)\s*(%?)", re.DOTALL)


class Target(NamedTuple):
    """A bound on one measure."""

    measure: str
    relation: str
    bound: float

    @staticmethod
    def parse(text: str) -> "Target":
        """From its text. The bound may be a percentage."""
        match = _FORM.fullmatch(str(text).strip().replace("≤", "<=").replace("≥", ">=")[:1000])
        try:
            bound = float(match[3]) / (100 if match[4] else 1) if match else math.nan
        except ValueError:
            bound = math.nan
        if not match or not math.isfinite(bound):
            raise InvalidModelError(
                f'{text!r:.100} must be a measure, one of <= >= < >, and a number, in quotes: "mean_jobs <= 0.5"',
                "target",
            )
        return Target(match[1], match[2], bound)

    def is_met(self, value: Any) -> bool:
        """An unbounded measure, None, is a miss."""
        return value is not None and bool(_RELATIONS[self.relation](value, self.bound))

    def merit(self, value: float) -> float:
        """The value, signed so that more is nearer to the target."""
        return value if ">" in self.relation else -value

    def __str__(self) -> str:
        return f"{self.measure} {self.relation} {self.bound:.12g}"
