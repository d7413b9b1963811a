"""Poisson arrivals and unlimited classes: one server, or several that share one exponential law.

Cobham, Priority assignment in waiting line problems, 1954.
"""

import numpy as np

from sojourn.models.priority import fluid
from sojourn.models.priority.model import PriorityQueue
from sojourn.models.priority.result import PriorityResult


def refusal(model: PriorityQueue) -> str | None:
    """Why this method does not cover the system, if it does not."""
    if not model._traffic.poisson:
        return "needs Poisson arrivals"
    return fluid.refusal(model)


def solve(model: PriorityQueue) -> PriorityResult:
    """The means by formula. With one server the distributions are the fluid's."""
    return fluid.result_of(model, fluid.marked_queue(model), _single_server_delays(model))


def _single_server_delays(model: PriorityQueue) -> list[float]:
    """A job waits for the residual work that it finds, stretched by the classes that arrive meanwhile."""
    stable = fluid.stable_classes(model)
    means = np.array([service.mean() for service in model._services])
    rests = np.array([service.moment(2) for service in model._services]) / (2 * means)
    through = np.cumsum(model._loads[:stable])
    above = np.append(0.0, through[:-1])
    residual = np.cumsum(model._loads[:stable] * rests[:stable])
    if model.preemption != "none":
        return list((residual / (1 - through) + means[:stable] * above) / (1 - above))
    filling = (1 - through[-1]) * rests[stable] if stable < len(rests) else 0.0
    return list((residual[-1] + filling) / ((1 - through) * (1 - above)))
