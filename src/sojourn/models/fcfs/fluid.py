"""Classes that share one line. At one unlimited server the work is a fluid, and the rest follows from it."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from sojourn.distributions import DeferredContinuous, DeferredDiscrete
from sojourn.models.base.result import Diagnostics
from sojourn.models.fcfs.model import FcfsQueue
from sojourn.models.fcfs.result import FcfsClassResult, FcfsResult
from sojourn.processes.phase_type import PhaseType
from sojourn.queues.marked import MarkedQueue
from sojourn.queues.marked.measures import Jobs


def refusal(model: FcfsQueue) -> str | None:
    """Why this method does not cover the system, if it does not."""
    if model.transient:
        return "is for the steady state"
    if not model.classes:
        return "is for a queue with classes"
    limited = model.capacity or any(entry.capacity for entry in model.classes)
    if model.servers > 1 or model.time == "slotted" or limited:
        return "needs one server, continuous time and no capacity"
    return None


def solve(model: FcfsQueue) -> FcfsResult:
    """The means, exactly. The distributions come from transforms, when they are asked for."""
    model._require_stable()
    services, rates = cast(Sequence[PhaseType], model._services), model._traffic.rates
    loads = rates * np.array([service.mean() for service in services])
    queue = MarkedQueue(model._traffic.sources, services, loads, len(services), "fcfs")
    classes = [
        FcfsClassResult(name=entry.name, **_measures(jobs, rate, load))
        for entry, jobs, rate, load in zip(model.classes or (), queue.classes, rates, loads, strict=True)
    ]
    return FcfsResult(
        exact=True,
        classes=tuple(classes),
        diagnostics=Diagnostics(error_estimate=queue.error, residual=queue.residual),
        **_measures(queue.everyone, rates.sum(), loads.sum()),
    )


def _measures(jobs: Jobs, rate: float, load: float) -> dict[str, Any]:
    response = jobs.mean_delay + load / rate
    return {
        "mean_jobs": rate * response,
        "mean_waiting_time": jobs.mean_delay,
        "mean_response_time": response,
        "loss_probability": 0.0,
        "utilization": load,
        "jobs": DeferredDiscrete(jobs.jobs, rate * response),
        "waiting_time": DeferredContinuous(jobs.waiting_time, jobs.mean_delay),
        "response_time": DeferredContinuous(jobs.response_time, response),
    }
