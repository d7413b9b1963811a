"""The queue without a capacity: exact means where they are known, and a checked cut for the rest."""

from functools import partial

import numpy as np

from sojourn.distributions import DeferredDiscrete, DiscreteDistribution
from sojourn.errors import ConvergenceError
from sojourn.models.base.result import Diagnostics, rounding_error
from sojourn.models.feedback.cut import Cut
from sojourn.models.feedback.levels import Levels
from sojourn.models.feedback.means import Waits, independent_waits, modulated_waits
from sojourn.models.feedback.measures import Tally, assemble
from sojourn.models.feedback.model import FeedbackQueue
from sojourn.models.feedback.result import FeedbackResult

_TOLERANCE = 1e-8
_ROUGH = 1e-2


def solve(model: FeedbackQueue) -> FeedbackResult:
    """The stable levels. The first overloaded one takes every slot that they leave."""
    batches, levels, rate = model._batches(), model._levels(), model.arrivals.rate
    count = model._stable_levels(levels)
    closed = batches.shape[1] == 1
    waits = (independent_waits if closed else modulated_waits)(batches, levels, count)
    if waits is not None and (closed or waits.error <= (model.tolerance or _TOLERANCE)):
        cut = Cut(batches, levels, _mean_jobs(levels, rate, waits)[1])
        tallies, error = _from_means(levels, rate, waits, cut), waits.error
    else:
        usable = waits is not None and waits.error < _ROUGH
        cut = Cut(batches, levels, _mean_jobs(levels, rate, waits)[1] if waits and usable else [0.0] * count)
        tallies, error = _from_cut(levels, rate, cut)
    return assemble(levels, rate, tallies, cut.joint, Diagnostics(error_estimate=error))


def _mean_jobs(levels: Levels, rate: float, waits: Waits) -> tuple[list[float], list[float]]:
    """Those waiting at each level, and all."""
    count = len(waits.total)
    waiting = rate * levels.reaching[:count] * np.maximum(np.diff(waits.total, prepend=0.0), 0)
    return waiting.tolist(), (waiting + rate * levels.work[:count]).tolist()


def _from_means(levels: Levels, rate: float, waits: Waits, cut: Cut) -> list[Tally]:
    tallies = []
    for level, (waiting, mean) in enumerate(zip(*_mean_jobs(levels, rate, waits), strict=True)):
        jobs = DeferredDiscrete(partial(_checked_jobs, cut, level, mean, waits.error), mean)
        tallies.append(Tally(jobs, waiting, rate * levels.reaching[level], 0.0))
    return tallies


def _checked_jobs(cut: Cut, level: int, mean: float, error: float) -> DiscreteDistribution:
    jobs = cut.solved[1][level].jobs
    if abs(jobs.mean() - mean) > max(_TOLERANCE, 10 * error) * mean + 1e-250:
        raise ConvergenceError(
            f"level {level} has a tail so long and thin that a cut changes its mean, from {mean:.10g} to "
            f"{jobs.mean():.10g}. Give a capacity."
        )
    return jobs


def _from_cut(levels: Levels, rate: float, cut: Cut) -> tuple[list[Tally], float]:
    """A dropped job would have stayed for about as long as a full level takes to empty."""
    recursion, tallies = cut.solved
    dropped = sum(tally.loss_rate / tally.throughput for tally in tallies if tally.throughput)
    spare = 1 - rate * levels.work[: len(tallies)].sum()
    error = (dropped + rounding_error()) * max(recursion.places) / spare
    flows = rate * levels.reaching
    return [tally._replace(throughput=flows[k], loss_rate=0.0) for k, tally in enumerate(tallies)], error
