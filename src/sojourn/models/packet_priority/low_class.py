"""The low class, with a finite room or an unlimited one."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.distributions import DiscreteDistribution, FiniteDistribution
from sojourn.models.base.stability import is_stable
from sojourn.models.packet_priority.arrivals import PacketArrivals
from sojourn.models.packet_priority.busy_periods import low_moment
from sojourn.models.packet_priority.high_class import HighQueue, Queue, always, overflow
from sojourn.models.packet_priority.levels import rises, sweep
from sojourn.numerics.arrays import Array

_UNCUT = 2048
_AGREE, _UNSEEN = 1e-12, 1e-250
_GEOMETRIC_FROM = 1024


@dataclass(frozen=True)
class LowQueue(Queue):
    """The low class, and how far to trust it."""

    amplification: float = 1.0
    """How much rounding is magnified."""
    residual: float | None = None
    """The share of the packets that arrive and are neither sent nor lost."""


def solve_low(arrivals: PacketArrivals, high: HighQueue, high_room: int | None, room: int | None) -> LowQueue:
    """The low class, under a high class that is already solved."""
    table, (high_rate, rate) = arrivals.joint_pmf, arrivals.rates
    if not arrivals._may_wait(high_room)[1]:
        return LowQueue(always(0))
    if room is None:
        if high.waiting is None:
            return LowQueue(None)
        idle = high.free - rate
        scale = 1.0 if high_rate <= 1 else high.free * (1 + high.waiting.mean())
        if not (table[0, 0] and idle > 0 and is_stable(1 - idle / scale)):
            return LowQueue(None)
        return LowQueue(UnlimitedLow(table, high.waiting, high_room, high.free, idle), 0.0, scale / idle)
    if high.waiting is None or not high.free:
        return LowQueue(always(room), rate)
    masses = np.zeros((2, room + 1))
    if table[0, 0]:
        waiting = high.waiting
        masses = _with_enough_room(
            lambda cut: _masses(table, waiting, high, high_room, cut, room), table, high_room
        )
    else:
        masses[:, room] = high.waiting.pmf(0), high.waiting.ccdf(0)
    return finite_low(table, rate, *masses)


def finite_low(table: Array, rate: float, clear: Array, blocked: Array) -> LowQueue:
    """The measures, from the probabilities of each level with no high packet waiting, and with some."""
    rising = rises(table)
    lost = overflow(clear, rising[:, 0]) + overflow(blocked, rising[:, 1])
    sent = clear[0] * table[0, 1:].sum() + clear[1:].sum() * table[0].sum()
    waiting = FiniteDistribution(clear + blocked)
    return LowQueue(waiting, lost, 1 + waiting.standard_deviation(), abs(rate - lost - sent) / (rate or 1))


def _masses(
    table: Array, waiting: DiscreteDistribution, high: HighQueue, high_room: int | None, cut: int, room: int
) -> Array:
    """The top level is left only from phase 0, so its other phases hold what enters, times the wait for that.

    From phase q to q - 1 takes P[Q <= H - q] / `free` slots, Q being the number of high packets waiting.
    """
    levels = sweep(table, cut, room + 1, top=True)
    masses = np.array([levels.clear, levels.blocked]) * high.free
    steps = np.ones(cut) if high_room is None else waiting.cdf(high_room - np.arange(1, cut + 1))
    masses[1, -1] = levels.entering[1:] @ np.cumsum(steps)
    normalised: Array = masses / masses.sum()
    return normalised


def _with_enough_room(
    solve: Callable[[int], Array], table: Array, room: int | None, least: int = 32
) -> Array:
    """`solve(room)`. A large or unlimited high room is cut where doubling the cut changes no entry."""
    if len(table) <= 2:
        return solve(0)
    if room is not None and room <= _UNCUT:
        return solve(room)
    cut, coarse = max(least, 2 * len(table)), None
    while room is None or cut < room:
        fine = solve(cut)
        if coarse is not None and (abs(fine - coarse) <= _AGREE * fine + _UNSEEN).all():
            return fine
        cut, coarse = 2 * cut, fine
    return solve(room)


class UnlimitedLow(DiscreteDistribution):
    """The number of low packets that wait in an unlimited room. Moments come from the generating function.

    The sums of the levels from each one on obey the same recursion as the levels, with the law of
    the high class in place of every level under 1: so the tail needs no subtraction either.
    """

    def __init__(
        self, table: Array, high: DiscreteDistribution, high_room: int | None, free: float, idle: float
    ) -> None:
        self._batches, self._high, self._high_room = table, high, high_room
        self._free, self.idle = free, idle

    @cached_property
    def _mean(self) -> float:
        return low_moment(self._batches, self._high_room, self._free, self.idle, 1)

    def _moment(self, order: int) -> float:
        return (
            self._mean
            if order == 1
            else low_moment(self._batches, self._high_room, self._free, self.idle, order)
        )

    def _columns(self, length: int) -> Array:
        def solve(cut: int) -> Array:
            levels = sweep(self._batches, cut, length)
            sums = sweep(self._batches, cut, length, below=self._high.pmf(np.arange(cut + 1)))
            pmf = np.ldexp(levels.clear + levels.blocked, levels.power) * (self.idle / self._batches[0, 0])
            return np.array([pmf, sums.clear + sums.blocked])

        return _with_enough_room(solve, self._batches, self._high_room, int(self._high.iccdf(1e-14)))

    def _head(self, length: int) -> tuple[Array, Array, float | None]:
        """The pmf and ccdf up to `length`; or up to where the hazard has settled, and that hazard."""
        if (settled := vars(self).get("_settled")) is not None:
            return settled  # type: ignore[no-any-return]
        count = min(length, _GEOMETRIC_FROM)
        while True:
            pmf, ccdf = self._columns(count)
            hazard = _settled_hazard(pmf, ccdf) if count >= _GEOMETRIC_FROM else None
            if hazard is not None:
                vars(self)["_settled"] = pmf, ccdf, hazard
            if hazard is not None or count == length:
                return pmf, ccdf, hazard
            count = min(length, 4 * count)

    def _tabulate(self, length: int) -> tuple[Array, Array]:
        pmf, ccdf, hazard = self._head(length)
        if hazard is None or length <= len(pmf):
            return pmf, ccdf
        onward = ccdf[-1] * np.exp(np.arange(length - len(pmf) + 1) * math.log1p(-hazard))
        return np.append(pmf, hazard * onward[:-1]), np.append(ccdf, onward[1:])

    def _far(self, k: int) -> tuple[float, float, float]:
        pmf, ccdf, hazard = self._head(k + 1)
        if hazard is None or k < len(pmf):
            return pmf[k], 1 - ccdf[k], ccdf[k]
        reached = ccdf[-1] * math.exp((k - len(pmf)) * math.log1p(-hazard))
        return hazard * reached, 1 - reached * (1 - hazard), reached * (1 - hazard)

    def excess(self, level: int) -> float:
        """E[(Q - `level`)^+], as the sum of P[Q > k] from `level` on."""
        length = max(2 * level, 64)
        while True:
            pmf, ccdf, hazard = self._head(length)
            if hazard is not None:
                beyond = ccdf[-1] * math.exp(max(level - len(ccdf) + 1, 1) * math.log1p(-hazard)) / hazard
                return float(ccdf[level:].sum() + beyond)
            if ccdf[-1] <= 1e-16 * ccdf[level] * pmf[-1] / (pmf[-1] + ccdf[-1] or 1.0):
                return float(ccdf[level:].sum())
            length *= 4


def _settled_hazard(pmf: Array, ccdf: Array) -> float | None:
    """P[Q = k | Q >= k], if it is constant over the second half of a table. Any will do past underflow."""
    if not ccdf[-1]:
        return 0.5
    half = len(pmf) // 2
    hazards = pmf[half:] / (pmf[half:] + ccdf[half:])
    return float(hazards[-1]) if 0 < hazards.max() <= (1 + 1e-11) * hazards.min() else None
