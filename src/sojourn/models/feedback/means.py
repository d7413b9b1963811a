"""Exact mean waits without a capacity, from the work that levels 0 to k hold.

Cut every job at the end of level k. That work is served as in a plain queue, whose server is away during
deeper quanta, and its mean gives the waits up to level k. `Waits.total[k]` is their sum for one job.
"""

from typing import NamedTuple

import numpy as np

from sojourn.chains.mg1_type import solve_mg1_type
from sojourn.errors import SojournError
from sojourn.models.base.result import rounding_error
from sojourn.models.feedback.levels import Levels
from sojourn.numerics.arrays import Array
from sojourn.numerics.gth import stationary

_MOST_BLOCKS, _MOST_ENTRIES = 20_000, 2e7


class Waits(NamedTuple):
    """The mean time for which a job that needs level k waits at levels 0 to k, and its relative error."""

    total: Array
    error: float


def independent_waits(batches: Array, levels: Levels, count: int) -> Waits:
    """The first `count` levels in closed form, where the batches of different slots are independent."""
    jobs, pmf = np.arange(len(batches)), batches.ravel()
    rate, pairs = jobs @ pmf, (jobs * (jobs - 1)) @ pmf
    slots, longer = np.arange(len(levels.sizes)), levels.longer[:-1]
    cut = np.append(0.0, np.cumsum(levels.work[:count]))
    spare = 1 - rate * cut
    entering = np.full(len(levels), rate)
    entering[count:] = 0.0
    entering[count : count + 1] = spare[-1] / levels.work[count : count + 1]
    # Per slot: what is left of the quantum in progress at each level, and of the work that has just come.
    left = entering * np.add.reduceat((slots - levels.edges[levels.by_slot]) * longer, levels.edges[:-1])
    deeper = np.append(np.cumsum(left[:0:-1])[::-1], 0.0)[:count]
    arriving = rate * np.cumsum(slots * longer)[levels.edges[1 : count + 1] - 1] + pairs * cut[1:] ** 2 / 2
    companions = pairs / (2 * rate) * (cut[:-1] + cut[1:]) if rate else 0.0
    overtaking = levels.edges[:count] * rate * cut[:-1]
    total = ((arriving + deeper) / spare[1:] + companions + overtaking) / spare[:-1]
    return Waits(total, rounding_error(1 / spare[-1]))


def modulated_waits(batches: Array, levels: Levels, count: int) -> Waits | None:
    """The same for a D-BMAP, or None if it is too large or too regular. Rare levels magnify the error."""
    blocks = (len(batches) - 1) * len(levels.sizes)
    if blocks > _MOST_BLOCKS or blocks * count * batches.shape[1] ** 2 > _MOST_ENTRIES:
        return None
    try:
        with np.errstate(all="ignore"):
            return _Workload(batches, levels).waits(count)
    except (SojournError, np.linalg.LinAlgError):
        return None


class _Workload:
    """Goes from the deepest level to level 0, and gathers the quanta during which the server is away."""

    def __init__(self, batches: Array, levels: Levels) -> None:
        self.batches, self.levels = batches, levels
        jobs, moves = np.arange(len(batches)), batches.sum(axis=0)
        self.shares, self.bringing = stationary(moves), np.tensordot(jobs, batches, 1)
        self.brought = self.bringing.sum(axis=1)
        self.rate = self.shares @ self.brought
        self.pairs = (jobs * (jobs - 1)) @ batches.sum(axis=2) @ self.shares
        self.deviation = np.linalg.inv(np.eye(len(moves)) - moves + self.shares)
        self.powers = _powers(moves, int(np.diff(levels.edges).max()))
        self.arrived = np.cumsum(self.powers @ self.brought, axis=0) - self.powers @ self.brought
        self.away = np.zeros(self.powers.shape[:2])
        """The rate of the absences, by their length and the phase in which they begin."""
        self.noise = 1.0
        """The absolute error of `away`, in roundings."""

    def waits(self, count: int) -> Waits:
        """The waits of the first `count` levels."""
        levels = self.levels
        cut = np.cumsum(levels.work[:count])
        self._add_fillers(count, 1 - self.rate * cut[-1])
        backlog, noise = np.zeros(count + 1), np.zeros(count + 1)
        for level in reversed(range(count)):
            backlog[level + 1], noise[level + 1] = self._backlog(level, cut[level])
            if level:
                self._add_quanta(level)
        scale = self.rate * levels.work[:count]
        total = np.diff(backlog) / scale
        stays = np.diff(total, prepend=0.0) + levels.work[:count] / levels.reaching[:count]
        error = 1e-15 * ((noise[1:] + noise[:-1]) / scale / abs(stays)).max()
        return Waits(total, max(float(error), rounding_error()))

    def _backlog(self, level: int, cut: float) -> tuple[float, float]:
        """The mean cut work of the waiting jobs at levels 0 to `level`, and its error in roundings."""
        end, load = self.levels.edges[level + 1], self.rate * cut
        in_service = self.rate * (np.arange(end) @ self.levels.longer[:end])
        lasting = np.cumsum(self.away[:0:-1], axis=0)[::-1]
        absent = np.tensordot(lasting, self.powers[:-1], 2)
        skew = (cut * self.shares @ self.bringing - self.shares + absent) @ self.deviation
        gathered = cut * (lasting * self.arrived[:-1]).sum()
        terms = np.array([gathered, load * in_service, self.pairs * cut**2 / 2, cut * skew @ self.brought])
        spread = cut * abs(self.deviation @ self.brought).max() * self.noise
        return terms.sum() / (1 - load), (abs(terms).sum() / (1 - load) + spread) / (1 - load)

    def _add_fillers(self, level: int, spare: float) -> None:
        """The spare slots are idle, or go to the first overloaded level."""
        lengths = self._lengths(level) if level < len(self.levels) else np.array([0.0, 1.0])
        step = np.tensordot(lengths, _powers(self._passage(level), len(lengths) - 1), 1)
        rates = stationary(step) * spare / (np.arange(len(lengths)) @ lengths)
        self.away[: len(lengths)] += np.outer(lengths, rates)

    def _add_quanta(self, level: int) -> None:
        """The phase is in balance over the moments at which the levels before this one are empty."""
        lengths, powers = self._lengths(level), _powers(self._passage(level), len(self.away) - 1)
        step = np.tensordot(lengths, powers[: len(lengths)], 1)
        gained = np.tensordot(self.away, powers, 2) - self.away.sum(axis=0)
        shares = stationary(step)
        deviation = np.linalg.inv(np.eye(len(step)) - step + shares)
        rates = gained @ deviation + self.rate * self.levels.reaching[level] * shares
        self.noise += abs(deviation).max() * self.away.sum() * (np.arange(len(lengths)) @ lengths)
        self.away[: len(lengths)] += np.outer(lengths, rates)

    def _lengths(self, level: int) -> Array:
        return _cut_sizes(self.levels, *self.levels.edges[level : level + 2])

    def _passage(self, level: int) -> Array:
        """The phase after one slot and the busy period, of the levels before `level`, that its batch starts."""
        sizes = _cut_sizes(self.levels, 0, self.levels.edges[level])
        blocks = np.zeros((max((len(self.batches) - 1) * (len(sizes) - 1) + 1, 3), *self.batches.shape[1:]))
        work = np.ones(1)
        for jobs, batch in enumerate(self.batches):
            work = np.convolve(work, sizes) if jobs else work
            blocks[: len(work)] += work[:, None, None] * batch
        return solve_mg1_type(blocks[0], blocks[1], blocks[2:]).G


def _cut_sizes(levels: Levels, start: int, end: int) -> Array:
    """The pmf, from 0, of the slots between `start` and `end` that a job needs if it needs any."""
    pmf: Array = np.concatenate([[0.0], levels.sizes[start : end - 1], levels.longer[end - 1 : end]])
    pmf /= levels.longer[start]
    return pmf


def _powers(matrix: Array, most: int) -> Array:
    powers = np.array([np.eye(len(matrix)), matrix])
    while len(powers) <= most:
        powers = np.concatenate([powers, powers[1:] @ powers[-1]])
        powers /= powers.sum(axis=2, keepdims=True)
    return powers[: most + 1]
