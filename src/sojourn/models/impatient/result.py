"""The measures of a queue with impatient jobs."""

from collections.abc import Callable
from dataclasses import dataclass, field

from sojourn.display.neutral import Chart, Curve
from sojourn.distributions import DiscreteDistribution
from sojourn.models.base.result import Result, distribution, optional


@dataclass(frozen=True, kw_only=True, eq=False)
class ImpatientResult(Result):
    """The steady state. A measure that belongs to the other kind of time is None, and absent from JSON."""

    abandonment_probability: float
    """The share of arriving jobs that do not complete."""
    wait_probability: float | None = optional()
    """The share of arriving jobs that find all servers busy (continuous time)."""
    service_level: float | None = optional()
    """The share of arriving jobs that are served after a wait of at most `answer_within`."""
    mean_waiting_time: float | None = optional()
    """Over all arrivals, until service or giving up (continuous time)."""
    mean_response_time: float | None
    """Of the jobs that complete; None if none does."""
    mean_waiting_jobs: float
    utilization: float
    """Service that is cut short counts too."""
    response_time: DiscreteDistribution | None = distribution(optional=True)
    """Of the jobs that complete (slots)."""
    waiting_jobs: DiscreteDistribution | None = distribution(optional=True)
    """Without the job in service (slots)."""
    _outcomes: Callable[[], tuple[Curve, ...]] | None = field(default=None, repr=False)

    def _charts(self) -> list[Chart]:
        if self._outcomes is None:
            return super()._charts()
        return [Chart("What has become of the jobs", "time since arrival", "share of jobs", self._outcomes())]


@dataclass(frozen=True, kw_only=True, eq=False)
class SlottedImpatientResult(ImpatientResult):
    """In slots, `response_time` stands in JSON even when no job completes."""

    response_time: DiscreteDistribution | None = distribution()
