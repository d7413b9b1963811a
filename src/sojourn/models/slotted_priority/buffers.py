"""Between the model and the solvers in `queues/buffers/`."""

from typing import cast

from sojourn.models.base.result import Diagnostics, rounding_error
from sojourn.models.slotted_priority.model import SlottedPriorityQueue
from sojourn.models.slotted_priority.result import SlottedClassResult, SlottedPriorityResult
from sojourn.queues.buffers.system import Answer, Phased, System, accuracy


def system_of(model: SlottedPriorityQueue) -> System:
    """The system, as the solvers take it."""
    model._require_stable()
    return System(
        slotted=True,
        preemption=model.preemption,
        services=tuple(cast(Phased, entry.service) for entry in model.classes),
        rooms=tuple(entry.waiting_room for entry in model.classes),
        arrivals=lambda count: model._traffic.top(count).matrices,
        rates=model._traffic.rates,
    )


def result_of(model: SlottedPriorityQueue, answers: list[Answer]) -> SlottedPriorityResult:
    """The model's measures."""
    classes = tuple(
        SlottedClassResult(
            name=entry.name,
            stable=answer.jobs is not None,
            loss_probability=answer.loss,
            mean_waiting_jobs=None if answer.jobs is None else answer.jobs.mean(),
            waiting_jobs=answer.jobs,
        )
        for entry, answer in zip(model.classes, answers, strict=True)
    )
    amplification, residual = accuracy(answers)
    diagnostics = Diagnostics(error_estimate=rounding_error(amplification) + residual, residual=residual)
    return SlottedPriorityResult(exact=True, classes=classes, diagnostics=diagnostics)
