"""The measures of a priority queue in slots."""

from dataclasses import dataclass

from sojourn.distributions import DiscreteDistribution
from sojourn.models.base.result import Measures, Result, distribution


@dataclass(frozen=True, kw_only=True, eq=False)
class SlottedClassResult(Measures):
    """One class's measures. Jobs are counted at the start of a slot, without the one in service.

    `stable` is False, and the counts are None, for a class with no `waiting_room` whose backlog grows
    without end. `loss_probability` includes the jobs that a preempted job pushes out.
    """

    name: str | None
    stable: bool = True
    loss_probability: float = 0.0
    mean_waiting_jobs: float | None = None
    waiting_jobs: DiscreteDistribution | None = distribution()


@dataclass(frozen=True, kw_only=True, eq=False)
class SlottedPriorityResult(Result):
    """The measures of each class, from the highest priority down."""

    classes: tuple[SlottedClassResult, ...]
