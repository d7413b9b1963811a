"""One server and unlimited classes with any arrivals: the work is a fluid, and the rest follows from it."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from sojourn.distributions import (
    ContinuousDistribution,
    DeferredContinuous,
    DeferredDiscrete,
    DiscreteDistribution,
)
from sojourn.models.base.result import Diagnostics
from sojourn.models.base.stability import is_stable
from sojourn.models.priority.model import PriorityQueue
from sojourn.models.priority.result import PriorityClassResult, PriorityResult
from sojourn.queues.marked import MarkedQueue


def refusal(model: PriorityQueue) -> str | None:
    """Why this method does not cover the system, if it does not."""
    if model.servers > 1:
        return "needs one server"
    if any(entry.capacity for entry in model.classes):
        return "takes no capacity"
    if model.preemption == "repeat" and not model._resumes:
        return 'takes "repeat" only if the classes that can be preempted are exponential'
    return None


def solve(model: PriorityQueue) -> PriorityResult:
    """The means, exactly. The distributions come from transforms, when they are asked for."""
    queue = marked_queue(model)
    delays = [jobs.mean_delay for jobs in queue.classes]
    return result_of(model, queue, delays, Diagnostics(error_estimate=queue.error, residual=queue.residual))


def stable_classes(model: PriorityQueue) -> int:
    """How many classes have a steady state, if no work is lost or repeated. Raises if none has."""
    model._require_stable()
    return sum(map(is_stable, np.cumsum(model._loads).tolist()))


def marked_queue(model: PriorityQueue) -> MarkedQueue:
    """The system, not yet solved."""
    return MarkedQueue(
        model._traffic.sources,
        model._services,
        model._loads,
        stable_classes(model),
        "none" if model.preemption == "none" else "resume",
    )


def result_of(
    model: PriorityQueue, queue: MarkedQueue, delays: Sequence[float], diagnostics: Diagnostics
) -> PriorityResult:
    """The result in which the stable classes have these mean delays, and the distributions of `queue`."""
    classes = []
    for index, (entry, delay) in enumerate(zip(model.classes, delays, strict=False)):
        response = delay + entry.service.mean()
        jobs = float(model._traffic.rates[index]) * response
        classes.append(
            PriorityClassResult(
                name=entry.name,
                mean_jobs=jobs,
                mean_response_time=response,
                mean_delay=delay,
                jobs=DeferredDiscrete(partial(_jobs, queue, index), jobs),
                response_time=DeferredContinuous(partial(_response_time, queue, index), response),
            )
        )
    classes += [PriorityClassResult(name=entry.name, stable=False) for entry in model.classes[len(delays) :]]
    return PriorityResult(exact=True, classes=tuple(classes), diagnostics=diagnostics)


def _jobs(queue: MarkedQueue, index: int) -> DiscreteDistribution:
    return queue.classes[index].jobs()


def _response_time(queue: MarkedQueue, index: int) -> ContinuousDistribution:
    return queue.classes[index].response_time()
