"""Any priority queue that fits in memory, as the explicit Markov chain of its rule."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sojourn.distributions import FiniteDistribution
from sojourn.errors import ConvergenceError
from sojourn.models.base.classes import JobClass, class_label
from sojourn.models.base.result import Diagnostics, rounding_error
from sojourn.models.base.stability import is_stable
from sojourn.models.priority.explicit.cuts import DEFAULT_TOLERANCE, require_room, solve_checked
from sojourn.models.priority.explicit.solution import Solution
from sojourn.models.priority.explicit.system import System
from sojourn.models.priority.model import PriorityQueue
from sojourn.models.priority.result import PriorityClassResult, PriorityResult


def solve(model: PriorityQueue) -> PriorityResult:
    """Means, losses and the distribution of jobs, with the error of the cuts checked and reported."""
    model._require_stable()
    chains = _Chains(model)
    classes = chains.together() if model.preemption == "none" else chains.one_by_one()
    classes += [_starved(entry) for entry in model.classes[len(classes) :]]
    backlog = max(entry.mean_jobs or 0.0 for entry in classes)
    short = model.tolerance is None and chains.error > DEFAULT_TOLERANCE
    warning = f"the cuts leave a relative error of {chains.error:.0e}: deeper ones do not fit in the limits"
    diagnostics = Diagnostics(
        error_estimate=chains.error + 10 * chains.residual + rounding_error(backlog),
        residual=chains.residual,
        warnings=(warning,) * short,
    )
    return PriorityResult(
        exact=chains.error <= DEFAULT_TOLERANCE, classes=tuple(classes), diagnostics=diagnostics
    )


class _Chains:
    """Solves chains of the first classes, and keeps the worst of their errors."""

    def __init__(self, model: PriorityQueue) -> None:
        self._model, self.error, self.residual = model, 0.0, 0.0
        self._unlimited = np.array([entry.capacity is None for entry in model.classes])

    def one_by_one(self) -> list[PriorityClassResult]:
        """Under preemption a class does not feel those below it, so each is the last of its own chain."""
        model, classes, busy = self._model, [], 0.0
        for k in range(len(model.classes)):
            if not is_stable(self._least_load(k)) and self._unlimited[k]:
                break
            require_room(self._system(k + 1), model.tolerance)
        for k, service in enumerate(model._services):
            restarts = model.preemption == "repeat" and k > 0 and service.phases > 1
            if self._unlimited[k] and not (
                self._keeps_up(k) if restarts else is_stable(busy + model._loads[k])
            ):
                break
            solution = self._solve(self._system(k + 1), partial(_means, [k]))
            classes.append(self._measures(solution, k))
            busy += (
                model._loads[k]
                if self._unlimited[k] and not restarts
                else solution.running(k) / model.servers
            )
        return classes

    def together(self) -> list[PriorityClassResult]:
        """Without preemption one chain holds all classes, down to the first that is overloaded."""
        loads = self._model._loads
        count = len(loads)
        for k in np.flatnonzero(self._unlimited).tolist():
            if not is_stable(loads[: k + 1].sum()) and not (
                is_stable(self._least_load(k)) and self._keeps_up(k)
            ):
                count = k
                break
        solution = self._solve(self._system(count, filled=count < len(loads)), partial(_means, range(count)))
        return [self._measures(solution, k) for k in range(count)]

    def _least_load(self, k: int) -> float:
        """The load that classes 0..k bring at least: losses, and restarts that shorten a job, can save the rest."""
        model = self._model
        kept = [model.preemption != "repeat" or service.phases == 1 for service in model._services[1 : k + 1]]
        return float(model._loads[: k + 1] @ (self._unlimited[: k + 1] & np.array([True, *kept])))

    def _keeps_up(self, k: int) -> bool:
        """Whether class k, if it never ran out of jobs, would be served faster than it arrives."""
        before, self.error = self.error, 0.0
        rate = self._model._traffic.rates[k]
        served = self._solve(self._system(k, filled=True), lambda solution: [solution.filled]).filled
        doubt, self.error = self.error, before
        if abs(served - rate) < doubt * rate:
            raise ConvergenceError(
                f"{class_label(k, self._model.classes[k])} is within {doubt:.0e} of its greatest stable load, "
                "which is too near to tell. Change its load, or lower `tolerance`."
            )
        return served > 0 and is_stable(rate / served)

    def _system(self, count: int, *, filled: bool = False) -> System:
        model = self._model
        system = System(
            servers=model.servers,
            preemption=model.preemption,
            services=model._services[:count],
            capacities=[entry.capacity for entry in model.classes[:count]],
            loads=model._loads[:count],
            arrival_phases=math.prod(float(source.phases) for source in model._traffic.sources[:count]),
        )
        return replace(system, filler=model._services[count]) if filled else system

    def _solve(self, system: System, measures: Callable[[Solution], Sequence[float]]) -> Solution:
        model = self._model
        require_room(system, model.tolerance)
        solution, error = solve_checked(
            system, model._traffic.top(system.last + 1), measures, model.tolerance
        )
        self.error, self.residual = max(self.error, error), max(self.residual, solution.residual)
        return solution

    def _measures(self, solution: Solution, k: int) -> PriorityClassResult:
        entry, (admitted, lost, delay) = self._model.classes[k], solution.flows(k)
        response = delay + entry.service.mean()
        return PriorityClassResult(
            name=entry.name,
            mean_jobs=(admitted if entry.capacity else self._model._traffic.rates[k]) * response,
            mean_response_time=response,
            mean_delay=delay,
            loss_probability=lost / (lost + admitted),
            jobs=solution.jobs(k),
        )


def _means(classes: Sequence[int], solution: Solution) -> list[float]:
    return [value for k in classes for value in solution.flows(k)]


def _starved(entry: JobClass) -> PriorityClassResult:
    """An overloaded class, or one below it."""
    if entry.capacity is None:
        return PriorityClassResult(name=entry.name, stable=False)
    full = FiniteDistribution(np.eye(1, entry.capacity + 1, entry.capacity)[0])
    return PriorityClassResult(
        name=entry.name, mean_jobs=float(entry.capacity), loss_probability=1.0, jobs=full
    )
