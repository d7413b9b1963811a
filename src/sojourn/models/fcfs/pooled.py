"""Classes with several servers, a capacity or slots, where they can be pooled into one.

If a job's class is drawn at random, whatever the arrival phase, then all classes find the same queue:
that of one class whose service is the mixture of theirs.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, cast

import numpy as np

from sojourn.distributions import DeferredContinuous, DeferredDiscrete
from sojourn.distributions.thinning import thinned
from sojourn.models.base.result import Diagnostics, rounding_error
from sojourn.models.fcfs.model import FcfsQueue
from sojourn.models.fcfs.result import FcfsClassResult, FcfsResult
from sojourn.numerics.arrays import Array
from sojourn.processes.arrivals import MAP
from sojourn.processes.phase_type import PhaseType
from sojourn.queues.fcfs import FcfsSolution, solve_fcfs

_NO_JOBS = (
    "the classes have no distribution of `jobs`: with several servers or a capacity, that needs one "
    "service law for all; `sojourn simulate` estimates it"
)


def refusal(model: FcfsQueue) -> str | None:
    """Why the classes cannot be pooled, if they cannot."""
    classes = model.classes
    if not classes:
        return "is for a queue with classes"
    if len(classes) > 1 and any(entry.capacity for entry in classes):
        return "takes a capacity for the whole queue, but none for each class"
    if model.time == "slotted" and not _one_law(model._services):
        return "needs one service law for all classes in slots"
    if not _drawn_at_random(model):
        return (
            "takes several servers, a capacity or slots only if the classes are Poisson, or the marked "
            "matrices are multiples of each other"
        )
    return None


def _drawn_at_random(model: FcfsQueue) -> bool:
    traffic = model._traffic
    if len(traffic.sources) > 1:
        return traffic.poisson
    shares = traffic.rates / traffic.rates.sum()
    return np.allclose(traffic.marked.marked, shares[:, None, None] * traffic.marked.D1, rtol=1e-13, atol=0)


def _one_law(services: Sequence[Any]) -> bool:
    first = services[0]
    return all(
        np.array_equal(service.alpha, first.alpha) and np.array_equal(service.T, first.T)
        for service in services[1:]
    )


def _mixture(services: Sequence[PhaseType], shares: Array) -> PhaseType:
    from scipy.linalg import block_diag

    alpha = np.concatenate([share * service.alpha for share, service in zip(shares, services, strict=True)])
    return PhaseType(alpha, block_diag(*(service.T for service in services)))


def solve(model: FcfsQueue) -> FcfsResult:
    """Every measure, exactly; but the classes' `jobs` only if they have one service law."""
    classes, marked = model.classes or (), model._traffic.marked
    services, shares = cast(Sequence[PhaseType], model._services), marked.class_rates / marked.rate
    alike = _one_law(services)
    service = services[0] if alike else _mixture(services, shares)
    capacity = min(filter(None, (model.capacity, classes[0].capacity)), default=None)
    arrivals = MAP._of(np.stack([marked.D0, marked.D1]), marked.slotted)
    queue = solve_fcfs(arrivals, service, model.servers, capacity)
    entries = []
    for entry, own, share in zip(classes, services, shares.tolist(), strict=True):
        measures = _measures(queue, own, share, model.servers)
        if not alike:
            until_served = partial(queue._until_below, min(model.servers, capacity or model.servers) + 1, own)
            response = DeferredContinuous(cast(Any, until_served), measures["mean_response_time"])
            measures.update(jobs=None, response_time=response)
        elif len(classes) > 1:
            measures["jobs"] = DeferredDiscrete(partial(thinned, queue.jobs, share), measures["mean_jobs"])
        entries.append(FcfsClassResult(name=entry.name, **measures))
    error = rounding_error(capacity or 1 / (1 - model.offered_load()) + queue.mean_waiting_jobs)
    return FcfsResult(
        exact=True,
        classes=tuple(entries),
        diagnostics=Diagnostics(
            error_estimate=error, residual=queue.residual, warnings=() if alike else (_NO_JOBS,)
        ),
        **_measures(queue, service, 1.0, model.servers),
    )


def _measures(queue: FcfsSolution, service: PhaseType, share: float, servers: int) -> dict[str, Any]:
    response, rate = queue.mean_waiting_time + service.mean(), share * queue.admitted_rate
    return {
        "mean_jobs": rate * response,
        "mean_waiting_time": queue.mean_waiting_time,
        "mean_response_time": response,
        "loss_probability": queue.loss_probability,
        "utilization": rate * service.mean() / servers,
        "jobs": queue.jobs,
        "waiting_time": queue.waiting_time,
        "response_time": queue.response_time,
    }
