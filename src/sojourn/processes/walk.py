"""Random walks through the phases of a process, from one event to the next."""

import numpy as np

from sojourn.numerics.arrays import Array, IntArray
from sojourn.runtime.compiled import compiled


class Walk:
    """`moves[k, i, j]` is the rate, or the probability, of going from phase i to j with mark k.

    Mark 0 is no event, and its diagonal is ignored. A phase with no moves is never left.
    """

    def __init__(self, moves: Array, *, slotted: bool) -> None:
        by_phase = moves.transpose(1, 0, 2).copy()
        by_phase[np.arange(len(by_phase)), 0, np.arange(len(by_phase))] = 0.0
        sources, marks, targets = np.nonzero(by_phase)
        leaving = by_phase.sum(axis=(1, 2))
        starts = np.searchsorted(sources, np.arange(len(by_phase) + 1))
        shares = np.split(by_phase[sources, marks, targets] / leaving[sources], starts[1:-1])
        with np.errstate(divide="ignore"):
            holding = 1 / (np.abs(np.log1p(-np.minimum(leaving, 1))) if slotted else leaving)
        bounds = np.concatenate([np.cumsum(share) for share in shares])
        self._tables = (starts, bounds, marks.astype(np.int64), targets.astype(np.int64), holding, slotted)

    def run(self, phase: int, count: int, rng: np.random.Generator) -> tuple[Array, IntArray, int]:
        """The gaps before the next `count` events, their marks, and the phase after the last."""
        gaps, marks = np.full(count, np.inf), np.ones(count, np.int64)
        return gaps, marks, _run(*self._tables, phase, rng, gaps, marks)


@compiled
def _run(
    starts: IntArray,
    bounds: Array,
    move_marks: IntArray,
    targets: IntArray,
    holding: Array,
    slotted: bool,
    phase: int,
    rng: np.random.Generator,
    gaps: Array,
    marks: IntArray,
) -> int:
    for event in range(len(gaps)):
        gap, mark = 0.0, 0
        while mark == 0:
            move, last = starts[phase], starts[phase + 1] - 1
            if last < move:
                return phase
            stay = rng.standard_exponential() * holding[phase]
            gap += np.floor(stay) + 1.0 if slotted else stay
            if move < last:
                chance = rng.random()
                while move < last and chance >= bounds[move]:
                    move += 1
            mark, phase = move_marks[move], targets[move]
        gaps[event], marks[event] = gap, mark
    return phase
