"""The probability of a whole vector of queue lengths, from the recursion on busy periods.

Deeper levels stand still during a k-period. So going from the deepest level to level 0, it is enough to
know how often a k-period starts with the deeper levels as wanted, by the jobs at level k and the start.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sojourn.models.feedback.quanta import COMPLETED, DEMOTED, first_level_slots
from sojourn.models.feedback.recursion import Recursion, Stage
from sojourn.numerics.arrays import Array


class JointLaw:
    """Call it with a count for each level. The levels' chains are built on the first call, and kept."""

    def __init__(self, recursion: Recursion) -> None:
        self._recursion = recursion

    @cached_property
    def _stages(self) -> list[Stage]:
        self._recursion.require_room("use fewer levels or places", keeping=True)
        return list(self._recursion.stages())

    def __call__(self, counts: Sequence[int]) -> float:
        """P[level k holds `counts[k]` jobs, for every k]. Levels that the recursion leaves out are empty."""
        places, filler = self._recursion.places, self._recursion.filler
        if any(counts[len(places) :]) or any(
            count > most for count, most in zip(counts, places, strict=False)
        ):
            return 0.0
        whole = self._stages[-1].longer
        fillers = self._recursion.filler_rates(whole)
        nearest = next((level for level, count in enumerate(counts) if level and count), None)
        total = 0.0 if nearest else whole.tick * _slots_with(filler.slots, fillers, counts[0])
        starts = (fillers @ filler.starts.sum(axis=0))[None]
        for level, stage in reversed(list(enumerate(self._stages))):
            wanted, most = (counts[level + 1], places[level + 1]) if level + 1 < len(places) else (0, 0)
            starts = starts / stage.growth
            here, demoting = (
                rates.reshape(places[level], -1) for rates in _quanta(stage, starts, wanted, most)
            )
            if level == nearest:
                total += stage.periods.tick * _slots_with(
                    stage.quantum.slots, here[counts[level] - 1], counts[0]
                )
            unchanged = starts[wanted] if wanted < len(starts) else 0.0
            starts = here @ stage.quantum.starts[COMPLETED] + demoting @ stage.quantum.starts[DEMOTED]
            starts[0] += unchanged
        if counts[0]:
            total += np.add(*first_level_slots(stage.quantum, places[0], here))[counts[0] - 1].sum()
        return float(total)


def _slots_with(slots: Array, rates: Array, jobs: int) -> float:
    return float(rates @ slots[:, jobs].sum(axis=1)) if jobs < slots.shape[1] else 0.0


def _quanta(stage: Stage, starts: Array, wanted: int, most: int) -> tuple[Array, Array]:
    """The rates of the quanta that find `wanted` jobs at the next level, and of those whose demotion leaves that."""
    chain, entering = stage.chain, starts[: wanted + 1] @ stage.periods.entering
    before, now = np.zeros(entering.shape[1]), entering[0]
    for count in range(1, wanted + 1):
        before, now = now, now @ chain.onward + (entering[count] if count < len(entering) else 0.0)
    if wanted < most:
        return now @ chain.visits, before @ chain.visits
    full = chain.all_visits(now)
    return full, full + before @ chain.visits
