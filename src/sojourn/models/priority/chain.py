"""Any priority queue that fits in memory, as the explicit Markov chain of its rule."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from sojourn.distributions import ContinuousDistribution
from sojourn.errors import ConvergenceError
from sojourn.models.base.classes import class_label
from sojourn.models.base.result import Diagnostics, rounding_error
from sojourn.models.base.stability import is_stable
from sojourn.models.priority.explicit.cuts import DEFAULT_TOLERANCE, require_room, solve_checked
from sojourn.models.priority.explicit.solution import Solution
from sojourn.models.priority.explicit.system import System
from sojourn.models.priority.model import PriorityQueue
from sojourn.models.priority.result import PriorityClassResult, PriorityResult, served, with_backed_up
from sojourn.queues.fcfs import solve_fcfs

_STARVED = 1e-200
_LONGEST_TIMED = 1000


def solve(model: PriorityQueue) -> PriorityResult:
    """Means, losses and the distribution of jobs, with the error of the cuts checked and reported."""
    model._require_stable()
    chains = _Chains(model)
    solved = chains.together() if model.preemption == "none" else chains.one_by_one()
    classes = with_backed_up(solved, model.classes)
    backlog = max(entry.mean_jobs or 0.0 for entry in classes)
    short = model.tolerance is None and chains.error > DEFAULT_TOLERANCE
    warning = f"the cuts leave a relative error of {chains.error:.0e}: deeper ones do not fit in the limits"
    diagnostics = Diagnostics(
        error_estimate=chains.error + 10 * chains.residual + rounding_error(backlog),
        residual=chains.residual,
        warnings=(warning,) * short,
    )
    return PriorityResult(exact=chains.error <= DEFAULT_TOLERANCE, classes=classes, diagnostics=diagnostics)


class _Chains:
    """Solves chains of the first classes, and keeps the worst of their errors."""

    def __init__(self, model: PriorityQueue) -> None:
        self._model, self.error, self.residual = model, 0.0, 0.0
        self._unlimited = np.array([entry.capacity is None for entry in model.classes])

    def one_by_one(self) -> list[PriorityClassResult]:
        """Under preemption a class does not feel those below it, so each is the last of its own chain."""
        model, classes, busy = self._model, [], 0.0
        for k, load in enumerate(np.cumsum(model._loads).tolist()):
            if self._unlimited[k] and not is_stable(load):
                break
            require_room(self._system(k + 1), model.tolerance)
        for k, (service, load) in enumerate(zip(model._services, model._loads.tolist(), strict=True)):
            restarts = model.preemption == "repeat" and k > 0 and service.phases > 1
            conserved = self._unlimited[k] and not restarts
            if not (is_stable(busy + load) if conserved else self._gets_through(k)):
                break
            solution = self._solve(self._system(k + 1), partial(_means, [k]))
            classes.append(self._measures(solution, k))
            busy += load if conserved else solution.running(k) / model.servers
        return classes

    def together(self) -> list[PriorityClassResult]:
        """Without preemption one chain holds all classes, down to the first that is overloaded."""
        loads = self._model._loads
        offered, certain = np.cumsum(loads), np.cumsum(loads * self._unlimited)
        count = 0
        while count < len(loads) and (
            is_stable(offered[count]) or (is_stable(certain[count]) and self._gets_through(count))
        ):
            count += 1
        solution = self._solve(self._system(count, filled=count < len(loads)), partial(_means, range(count)))
        return [self._measures(solution, k) for k in range(count)]

    def _gets_through(self, k: int) -> bool:
        """Whether class k keeps up or, if it has a capacity, is served often enough for floating point.

        That is told by the rate at which it would be served if it never ran out of jobs.
        """
        model, limited = self._model, not self._unlimited[k]
        if limited and model._loads[:k].sum() <= 1:
            return True
        before, self.error = self.error, 0.0
        most = self._solve(self._system(k, filled=True), lambda solution: [solution.filled]).filled
        rate, doubt, self.error = model._traffic.rates[k], self.error, before
        if limited:
            return bool(most > _STARVED * rate)
        if abs(most - rate) < doubt * rate:
            raise ConvergenceError(
                f"{class_label(k, model.classes[k])} is within {doubt:.0e} of its greatest stable load, "
                "which is too near to tell. Change its load, or lower `tolerance`."
            )
        return most > 0 and is_stable(rate / most)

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
        model = self._model
        entry, (admitted, lost, delay) = model.classes[k], solution.flows(k)
        alone = k == 0 and (model.preemption != "none" or len(model.classes) == 1)
        timed = alone and (entry.capacity or 0) <= _LONGEST_TIMED
        return served(
            entry,
            admitted if entry.capacity else model._traffic.rates[k],
            delay,
            loss_probability=lost / (lost + admitted),
            jobs=solution.jobs(k),
            response_time=partial(_top_response, model) if timed else None,
        )


def _means(classes: Sequence[int], solution: Solution) -> list[float]:
    return [value for k in classes for value in solution.flows(k)]


def _top_response(model: PriorityQueue) -> ContinuousDistribution:
    """A class that nothing holds up is a plain FCFS queue."""
    arrivals, top = model._traffic.top(1).stream(0), model.classes[0]
    return cast(
        ContinuousDistribution,
        solve_fcfs(arrivals, model._services[0], model.servers, top.capacity).response_time,
    )
