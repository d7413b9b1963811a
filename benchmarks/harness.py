"""Timing on one thread, in units or against a peer."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from statistics import median
from typing import Any

import numpy as np

import sojourn as sj


@dataclass(frozen=True)
class Row:
    case: str
    measured: str
    target: str = ""
    met: bool | None = None


def seconds(*calls: Callable[[], Any], budget: float = 0.6) -> list[float]:
    """The median CPU time of each call, warm and interleaved. A call of over 3 s is timed just once."""
    first = [_time(call, 1) for call in calls]
    warm = [
        _time(call, 1) if taken < 3 or index == 0 else taken
        for index, (call, taken) in enumerate(zip(calls, first, strict=True))
    ]
    repeats = [max(1, int(0.005 / max(taken, 1e-6))) for taken in warm]
    times = [[taken] for taken in warm]
    cost = sum(count * taken for count, taken in zip(repeats, warm, strict=True) if taken < 3)
    for _ in range(min(20, max(2, int(budget / max(cost, 1e-3))))):
        for call, count, taken in zip(calls, repeats, times, strict=True):
            if taken[0] < 3:
                taken.append(_time(call, count))
    return [median(taken) for taken in times]


def _time(call: Callable[[], Any], count: int) -> float:
    start = time.process_time()
    for _ in range(count):
        call()
    return (time.process_time() - start) / count


_SQUARE = np.random.default_rng(0).random((300, 300))


def one_unit() -> None:
    np.matmul(_SQUARE, _SQUARE)


def solving(model: dict[str, Any], **options: Any) -> Callable[[], Any]:
    """The call that a target times: from `from_dict` to `to_dict`, means only unless told otherwise."""
    return lambda: sj.from_dict(model).solve().to_dict(**{"distributions": False, **options})


def in_units(case: str, call: Callable[[], Any], at_most: float | None = None) -> Row:
    taken, unit = seconds(call, one_unit)
    measured = f"{figure(taken / unit)} units"
    if at_most is None:
        return Row(case, measured)
    return Row(case, measured, f"≤ {at_most:,g} units", taken / unit <= at_most)


def against(
    case: str, ours: Callable[[], Any], *peers: Callable[[], Any], at_least: float | None = None
) -> Row:
    """How many times faster `ours` is than the fastest of `peers`."""
    taken, *theirs = seconds(ours, *peers)
    ratio = min(theirs) / taken
    measured = f"{figure(ratio)}× ({figure(1e3 * taken)} ms against {figure(1e3 * min(theirs))} ms)"
    if at_least is None:
        return Row(case, measured)
    return Row(case, measured, f"≥ {at_least:g}×", ratio >= at_least)


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
