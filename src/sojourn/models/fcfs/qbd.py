"""One class in steady state, as a QBD whose level counts the jobs."""

from typing import cast

from sojourn.models.base.result import Diagnostics, rounding_error
from sojourn.models.fcfs.model import FcfsQueue
from sojourn.models.fcfs.result import FcfsResult
from sojourn.queues.fcfs import MarkovService, solve_fcfs


def refusal(model: FcfsQueue) -> str | None:
    """Why this method does not cover the system, if it does not."""
    if model.transient:
        return "is for the steady state"
    return "takes no classes" if model.classes else None


def solve(model: FcfsQueue) -> FcfsResult:
    """Every measure, exactly."""
    model._require_stable()
    service = cast(MarkovService, model.service)
    queue = solve_fcfs(model._traffic.marked.stream(0), service, model.servers, model.capacity)
    amplification = model.capacity or 1 / (1 - model.offered_load()) + queue.mean_waiting_jobs
    return FcfsResult(
        exact=True,
        mean_jobs=queue.mean_jobs,
        mean_waiting_time=queue.mean_waiting_time,
        mean_response_time=queue.mean_response_time,
        loss_probability=queue.loss_probability,
        utilization=queue.admitted_rate * service.moment(1) / model.servers,
        jobs=queue.jobs,
        waiting_time=queue.waiting_time,
        response_time=queue.response_time,
        diagnostics=Diagnostics(error_estimate=rounding_error(amplification), residual=queue.residual),
    )
