"""The measures of a priority queue."""

from dataclasses import dataclass

from sojourn.distributions import ContinuousDistribution, DiscreteDistribution
from sojourn.models.base.result import Measures, Result, distribution


@dataclass(frozen=True, kw_only=True, eq=False)
class PriorityClassResult(Measures):
    """One class's measures. Times are those of admitted jobs; what is unbounded or undefined is None.

    `stable` is False for a class with no capacity whose backlog grows without end. `mean_delay` is the
    response time less the mean service time, so it includes the time spent preempted.
    """

    name: str | None
    stable: bool = True
    mean_jobs: float | None = None
    mean_response_time: float | None = None
    mean_delay: float | None = None
    loss_probability: float = 0.0
    jobs: DiscreteDistribution | None = distribution(optional=True)
    response_time: ContinuousDistribution | None = distribution(optional=True)


@dataclass(frozen=True, kw_only=True, eq=False)
class PriorityResult(Result):
    """The measures of each class, from the highest priority down."""

    classes: tuple[PriorityClassResult, ...]
