"""The measures of a multilevel feedback queue."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from sojourn.display.neutral import Chart, Curve
from sojourn.distributions import DiscreteDistribution
from sojourn.distributions.base import whole_number
from sojourn.errors import InvalidModelError
from sojourn.models.base.result import Measures, Result, distribution
from sojourn.runtime.threads import one_blas_thread

_MOST_POINTS, _MOST_MARKS = 2000, 60


@dataclass(frozen=True, kw_only=True, eq=False)
class FeedbackLevelResult(Measures):
    """One level's measures. Its jobs include the one in service.

    `throughput` is the rate of the jobs that leave it, completed or demoted, and `loss_rate` that of
    the jobs it refuses. `stable` is False for an overloaded level and all deeper ones.
    """

    stable: bool = True
    mean_jobs: float | None = None
    throughput: float
    loss_rate: float = 0.0
    jobs: DiscreteDistribution | None = distribution(optional=True)


@dataclass(frozen=True, kw_only=True, eq=False)
class FeedbackResult(Result):
    """The measures over all levels. A response time is an admitted job's, until it completes or is dropped.

    `response_time_by_size[x - 1]` is the mean for jobs of x slots. What is unbounded is None.
    """

    mean_jobs: float | None
    mean_response_time: float | None
    loss_rate: float
    loss_probability: float
    utilization: float
    levels: tuple[FeedbackLevelResult, ...]
    response_time_by_size: tuple[float | None, ...]
    _joint: Callable[[Sequence[int]], float] = field(repr=False)

    def joint_pmf(self, counts: Iterable[int]) -> float:
        """The probability that, in one slot, level k holds `counts[k]` jobs for every k.

        Give a count for each stable level.
        """
        stable = sum(level.stable for level in self.levels)
        listed = list(counts) if isinstance(counts, Iterable) else []
        if len(listed) != stable:
            which = "stable level" if stable < len(self.levels) else "level"
            raise InvalidModelError(f"must list {stable:,} counts, one for each {which}", "counts")
        with one_blas_thread():
            jobs = [whole_number(count, f"counts.{level}", least=0) for level, count in enumerate(listed)]
            return min(self._joint(jobs), 1.0)

    def _charts(self) -> list[Chart]:
        """The response time by job size, the jobs by level and, for a few levels, their tails."""
        times = np.array([time for time in self.response_time_by_size if time is not None])
        sizes = np.unique(np.geomspace(1, len(times), _MOST_POINTS).round().astype(int))
        jobs = [level.mean_jobs for level in self.levels if level.mean_jobs is not None]
        by_size = _curve(sizes.tolist(), times[sizes - 1].tolist())
        return [
            Chart("Response time by job size", "job size (slots)", "mean response time (slots)", [by_size]),
            Chart("Jobs by level", "level", "mean jobs", [_curve(list(range(len(jobs))), jobs)]),
            *(super()._charts() if len(self.levels) <= 10 else []),
        ]


def _curve(x: list[float], y: list[float]) -> Curve:
    return Curve("", x, y, "marked" if len(x) <= _MOST_MARKS else "line")
