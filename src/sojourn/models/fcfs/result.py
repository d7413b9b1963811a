"""The measures of a first-come, first-served queue in steady state."""

from dataclasses import dataclass

from sojourn.distributions import DiscreteDistribution, Distribution
from sojourn.models.base.result import Measures, Result, distribution, optional


@dataclass(frozen=True, kw_only=True, eq=False)
class FcfsClassResult(Measures):
    """One class's measures. Times are those of admitted jobs, and `utilization` is its share of a server."""

    name: str | None
    stable: bool = True
    mean_jobs: float
    mean_waiting_time: float
    mean_response_time: float
    loss_probability: float
    utilization: float
    jobs: DiscreteDistribution = distribution(optional=True)
    waiting_time: Distribution = distribution(optional=True)
    response_time: Distribution = distribution(optional=True)


@dataclass(frozen=True, kw_only=True, eq=False)
class FcfsResult(Result):
    """The measures over all jobs. Times are those of admitted jobs, zero waits included."""

    mean_jobs: float
    mean_waiting_time: float
    mean_response_time: float
    loss_probability: float
    utilization: float
    jobs: DiscreteDistribution = distribution(optional=True)
    waiting_time: Distribution = distribution(optional=True)
    response_time: Distribution = distribution(optional=True)
    classes: tuple[FcfsClassResult, ...] = optional()
