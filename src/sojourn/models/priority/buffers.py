"""Between the model and the solvers for one server with limited room, in `queues/buffers/`."""

from functools import partial

from sojourn.models.base.classes import Traffic
from sojourn.models.base.result import Diagnostics, rounding_error
from sojourn.models.priority.model import PriorityQueue
from sojourn.models.priority.result import PriorityClassResult, PriorityResult
from sojourn.numerics.arrays import Array
from sojourn.queues.buffers.system import Answer, System, accuracy


def refusal(model: PriorityQueue) -> str | None:
    """Why neither solver covers the system, if neither does."""
    if model.servers > 1:
        return "needs one server"
    if model.preemption == "none":
        return 'needs preemption = "repeat" or "resume"'
    if sum(entry.capacity is None for entry in model.classes) > 1:
        return "needs a capacity for every class but one"
    return None


def system_of(model: PriorityQueue) -> System:
    """The system, in the time unit of one arrival."""
    model._require_stable()
    pace = float(model._traffic.rates.sum())
    return System(
        slotted=False,
        preemption=model.preemption,
        services=tuple(service.scaled(pace) for service in model._services),
        rooms=tuple(entry.capacity for entry in model.classes),
        arrivals=partial(_arrivals, model._traffic, pace),
        rates=model._traffic.rates / pace,
    )


def _arrivals(traffic: Traffic, pace: float, count: int) -> Array:
    return traffic.top(count).matrices / pace


def result_of(model: PriorityQueue, answers: list[Answer]) -> PriorityResult:
    """The model's measures."""
    amplification, residual = accuracy(answers)
    return PriorityResult(
        exact=True,
        classes=tuple(_measures(model, index, answer) for index, answer in enumerate(answers)),
        diagnostics=Diagnostics(error_estimate=rounding_error(amplification) + residual, residual=residual),
    )


def _measures(model: PriorityQueue, index: int, answer: Answer) -> PriorityClassResult:
    name, service = model.classes[index].name, model._services[index]
    if answer.jobs is None:
        return PriorityClassResult(name=name, stable=False)
    mean_jobs, response, delay = answer.jobs.mean(), None, None
    if answer.admitted > 0:
        admitted = answer.admitted * model._traffic.rates.sum()
        response, delay = mean_jobs / admitted, answer.mean_waiting / admitted
        if model.preemption == "repeat" and index and service.phases > 1:  # Restarts change the time served.
            delay += answer.serving / admitted - service.mean()
    return PriorityClassResult(
        name=name,
        mean_jobs=mean_jobs,
        mean_response_time=response,
        mean_delay=delay,
        loss_probability=answer.loss,
        jobs=answer.jobs,
    )
