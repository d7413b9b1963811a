"""The measures of a priority queue."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.distributions import (
    ContinuousDistribution,
    DeferredContinuous,
    DeferredDiscrete,
    DiscreteDistribution,
    FiniteDistribution,
)
from sojourn.models.base.classes import JobClass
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


def served(
    entry: JobClass,
    admitted: float,
    delay: float,
    *,
    loss_probability: float = 0.0,
    jobs: DiscreteDistribution | Callable[[], DiscreteDistribution] | None = None,
    response_time: ContinuousDistribution | Callable[[], ContinuousDistribution] | None = None,
) -> PriorityClassResult:
    """A class whose jobs are admitted at this rate and have this mean delay.

    A distribution given as a function is built when it is first asked for.
    """
    response = delay + entry.service.mean()
    return PriorityClassResult(
        name=entry.name,
        mean_jobs=admitted * response,
        mean_response_time=response,
        mean_delay=delay,
        loss_probability=loss_probability,
        jobs=DeferredDiscrete(jobs, admitted * response) if callable(jobs) else jobs,
        response_time=DeferredContinuous(response_time, response)
        if callable(response_time)
        else response_time,
    )


def with_backed_up(
    solved: Sequence[PriorityClassResult], entries: Sequence[JobClass]
) -> tuple[PriorityClassResult, ...]:
    """The results of the first classes, followed by those of an overloaded class and of all below it."""
    return (*solved, *map(_backed_up, entries[len(solved) :]))


def _backed_up(entry: JobClass) -> PriorityClassResult:
    if entry.capacity is None:
        return PriorityClassResult(name=entry.name, stable=False)
    full = FiniteDistribution(np.eye(1, entry.capacity + 1, entry.capacity)[0])
    return PriorityClassResult(
        name=entry.name, mean_jobs=float(entry.capacity), loss_probability=1.0, jobs=full
    )
