"""Poisson arrivals and unlimited classes: one server, or several that share one exponential law.

Cobham, Priority assignment in waiting line problems, 1954.
"""

import math

import numpy as np

from sojourn.errors import TooLargeError
from sojourn.models.base.classes import class_label
from sojourn.models.base.result import Diagnostics, rounding_error
from sojourn.models.priority import fluid
from sojourn.models.priority.equal_rates.counts import Count
from sojourn.models.priority.equal_rates.times import Response, chances
from sojourn.models.priority.model import PriorityQueue
from sojourn.models.priority.result import PriorityResult, served, with_backed_up


def refusal(model: PriorityQueue) -> str | None:
    """Why this method does not cover the system, if it does not."""
    if not model._traffic.poisson:
        return "needs Poisson arrivals"
    if model.servers == 1:
        return fluid.refusal(model)
    first = model._services[0].mean()
    alike = all(
        service.phases == 1 and math.isclose(service.mean(), first, rel_tol=1e-14)
        for service in model._services
    )
    if model.preemption != "none" or not alike:
        return 'takes several servers only with preemption = "none" and one exponential service for all'
    return "takes no capacity" if model._limited else None


def solve(model: PriorityQueue) -> PriorityResult:
    """The means by formula. With one server the distributions are the fluid's."""
    if model.servers == 1:
        delays = _single_server_delays(model)
        error = rounding_error(1 / (1 - model._loads[: len(delays)].sum()))
        return fluid.result_of(model, fluid.marked_queue(model), delays, Diagnostics(error_estimate=error))
    return _equal_rates(model)


def _single_server_delays(model: PriorityQueue) -> list[float]:
    """A job waits for the residual work that it finds, stretched by the classes that arrive meanwhile."""
    stable = model._stable_classes()
    means = np.array([service.mean() for service in model._services])
    rests = np.array([service.moment(2) for service in model._services]) / (2 * means)
    through = np.cumsum(model._loads[:stable])
    above = np.append(0.0, through[:-1])
    residual = np.cumsum(model._loads[:stable] * rests[:stable])
    if model.preemption != "none":
        return list((residual / (1 - through) + means[:stable] * above) / (1 - above))
    filling = (1 - through[-1]) * rests[stable] if stable < len(rests) else 0.0
    return list((residual[-1] + filling) / ((1 - through) * (1 - above)))


def _equal_rates(model: PriorityQueue) -> PriorityResult:
    stable, servers, loads = model._stable_classes(), model.servers, model._loads.tolist()
    overloaded, mean = stable < len(loads), model._services[0].mean()
    busy, free = (1.0, 0.0) if overloaded else chances(servers, sum(loads))
    classes, warnings = [], []
    for k, entry in enumerate(model.classes[:stable]):
        response = Response(servers, mean, sum(loads[:k]), sum(loads[: k + 1]), busy, free)
        rate, lower = model._traffic.rates[k], None if overloaded else sum(loads[k + 1 :])
        count = Count(servers, response.higher, loads[k], lower, busy, rate * (mean + response.mean_delay))
        try:
            count.require_size()
            jobs = count.law
        except TooLargeError as error:
            jobs = None
            warnings.append(f"{class_label(k, entry)} has no `jobs`: {error}")
        classes.append(served(entry, rate, response.mean_delay, jobs=jobs, response_time=response.law))
    error_estimate = rounding_error(1 / (1 - sum(loads[:stable])) + servers / 10)
    diagnostics = Diagnostics(error_estimate=error_estimate, warnings=tuple(warnings))
    return PriorityResult(exact=True, classes=with_backed_up(classes, model.classes), diagnostics=diagnostics)
