"""One server and unlimited classes with any arrivals: the work is a fluid, and the rest follows from it."""

from collections.abc import Sequence
from functools import partial

from sojourn.distributions import (
    ContinuousDistribution,
    DiscreteDistribution,
)
from sojourn.models.base.result import Diagnostics
from sojourn.models.priority.model import PriorityQueue
from sojourn.models.priority.result import PriorityResult, served, with_backed_up
from sojourn.queues.marked import MarkedQueue


def refusal(model: PriorityQueue) -> str | None:
    """Why this method does not cover the system, if it does not."""
    if model.servers > 1:
        return "needs one server"
    if model._limited:
        return "takes no capacity"
    if model.preemption == "repeat" and not model._resumes:
        return 'takes "repeat" only if the classes that can be preempted are exponential'
    return None


def solve(model: PriorityQueue) -> PriorityResult:
    """The means, exactly. The distributions come from transforms, when they are asked for."""
    queue = marked_queue(model)
    delays = [jobs.mean_delay for jobs in queue.classes]
    return result_of(model, queue, delays, Diagnostics(error_estimate=queue.error, residual=queue.residual))


def marked_queue(model: PriorityQueue) -> MarkedQueue:
    """The system, not yet solved."""
    return MarkedQueue(
        model._traffic.sources,
        model._services,
        model._loads,
        model._stable_classes(),
        "none" if model.preemption == "none" else "resume",
    )


def result_of(
    model: PriorityQueue, queue: MarkedQueue, delays: Sequence[float], diagnostics: Diagnostics
) -> PriorityResult:
    """The result in which the stable classes have these mean delays, and the distributions of `queue`."""
    classes = [
        served(
            model.classes[index],
            float(model._traffic.rates[index]),
            delay,
            jobs=partial(_jobs, queue, index),
            response_time=partial(_response_time, queue, index),
        )
        for index, delay in enumerate(delays)
    ]
    return PriorityResult(exact=True, classes=with_backed_up(classes, model.classes), diagnostics=diagnostics)


def _jobs(queue: MarkedQueue, index: int) -> DiscreteDistribution:
    return queue.classes[index].jobs()


def _response_time(queue: MarkedQueue, index: int) -> ContinuousDistribution:
    return queue.classes[index].response_time()
