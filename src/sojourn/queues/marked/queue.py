"""Which work each class finds, and who overtakes it, under each discipline."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Literal

import numpy as np

from sojourn.errors import ConvergenceError
from sojourn.numerics.arrays import Array, ComplexArray
from sojourn.processes.marked import MarkedMAP
from sojourn.processes.phase_type import PhaseType
from sojourn.queues.marked.measures import Jobs
from sojourn.queues.marked.stages import Stages, class_stages
from sojourn.queues.marked.tagged import Found, Tagged
from sojourn.queues.marked.work import Phases, Work
from sojourn.runtime.limits import require_size

Discipline = Literal["fcfs", "resume", "none"]
_WORST_IMBALANCE = 1e-6


class MarkedQueue:
    """Classes at one server, in order of arrival ("fcfs") or by priority ("resume", "none").

    Class k finds the work of classes 0..k, or of all under "fcfs", and is overtaken by the classes
    before it. Under "none" it also finds the rest of a lower job in service.

    `arrivals(n)` is a process whose first n marks are the first n classes, and `loads` holds each
    class's load. The first `stable` classes have a steady state; the next, if any, never runs out of
    jobs. Nothing is computed until `classes` is asked for, which raises `TooLargeError`, or
    `ConvergenceError` if rounding spoils the answer.

    >>> from sojourn import Exponential
    >>> arrivals = MarkedMAP(D0=[[-0.5]], marked=[[[0.25]], [[0.25]]])
    >>> queue = MarkedQueue(arrivals.first, [Exponential(1)] * 2, np.array([0.25, 0.25]), 2, "none")
    >>> [round(jobs.mean_delay, 6) for jobs in queue.classes]
    [0.666667, 1.333333]
    """

    def __init__(
        self,
        arrivals: Callable[[int], MarkedMAP],
        services: Sequence[PhaseType],
        loads: Array,
        stable: int,
        discipline: Discipline,
    ) -> None:
        self._arrivals, self._discipline, self._stable = arrivals, discipline, stable
        self._services = services[: stable + (discipline == "none")]
        self._loads = [0.0, *np.cumsum(loads).tolist()]
        self._unit = float(
            loads[:stable] @ [service.mean() for service in services[:stable]] / loads[:stable].sum()
        )

    def require_size(self, phases: float) -> None:
        """Refuse at once if the means would take too much with this many arrival phases."""
        stages = sum(service.phases for service in self._services)
        rising, solves = float(phases) * stages, 1 if self._discipline == "fcfs" else 1 + self._stable / 4
        require_size(
            f"a fluid of {phases:,.6g} arrival phases and {stages:,} service phases",
            floats=8 * rising**2 + 4 * solves * stages**2,
            operations=solves * 40 * rising**3 * (phases > 1) + 200 * self._stable * float(phases) ** 4,
            mend="use fewer phases",
        )

    @cached_property
    def classes(self) -> list[Jobs]:
        """The jobs of each stable class."""
        classes = [Jobs([entry], self._noise(entry)) for entry in self._tagged]
        if not (worst := np.max([jobs.imbalance for jobs in classes])) <= _WORST_IMBALANCE:
            raise ConvergenceError(
                f"rounding spoils the fluid: its rates of service miss those of arrival by {worst:.1e}. "
                "Bring the slowest and the fastest rates closer together, or try `sojourn simulate`."
            )
        return classes

    @cached_property
    def everyone(self) -> Jobs:
        """The jobs of all classes together, under "fcfs"."""
        return Jobs(self._tagged, self._noise(self._tagged[0]))

    @property
    def residual(self) -> float:
        """The largest share by which a class's computed rate of service misses its rate of arrival."""
        return max(jobs.imbalance for jobs in self.classes)

    def _noise(self, entry: Tagged) -> float:
        return 3e-16 / (1 - self._loads[len(entry.overtaking.parts)])

    @cached_property
    def _parts(self) -> list[Stages]:
        return [class_stages(service, self._unit) for service in self._services]

    @cached_property
    def _tagged(self) -> list[Tagged]:
        if self._discipline == "resume":
            return self._preemptive()
        phases = Phases(self._arrivals(self._stable), self._unit)
        if self._discipline == "none":
            return self._non_preemptive(phases)
        nobody, work = self._work(phases, 0), self._work(phases, self._stable)
        found = Found(work, work.idle)
        return [Tagged(*pair, found, nobody, nobody) for pair in zip(phases.marks, self._parts, strict=True)]

    def _work(self, phases: Phases, count: int) -> Work:
        return Work(phases, self._services[:count], self._parts[:count], self._loads[count])

    def _preemptive(self) -> list[Tagged]:
        """Each class is solved with no more arrival phases than it and those above it have."""
        classes: list[Tagged] = []
        work, order = None, 0
        for k in reversed(range(self._stable)):
            arrivals = self._arrivals(k + 1) if order != 1 else None
            if arrivals and arrivals.phases != order:
                work, order = self._work(Phases(arrivals, self._unit), k + 1), arrivals.phases
            assert work is not None
            found, work = Found(work, work.idle), self._work(work.phases, k)
            classes.append(Tagged(work.phases.marks[k], self._parts[k], found, work, work))
        return classes[::-1]

    def _non_preemptive(self, phases: Phases) -> list[Tagged]:
        """From the lowest class up, since each needs the rates at which those below it start."""
        works = [self._work(phases, count) for count in range(self._stable + 1)]
        idle, lower = works[-1].idle, []
        if len(self._services) > self._stable:
            idle, lower = 0 * idle, [(_filling(works[-1], self._parts[-1]), self._parts[-1])]
        classes = []
        for k in reversed(range(self._stable)):
            found = Found(works[k + 1], idle, lower)
            classes.append(Tagged(phases.marks[k], self._parts[k], found, works[k], works[0]))
            lower.append((classes[-1].starting, self._parts[k]))
        return classes[::-1]


def _filling(work: Work, own: Stages) -> ComplexArray:
    """The rates q at which an overloaded class starts: it fills the idle time of `work`, so q Σ β_i Ψ_i = p."""
    size = work.phases.size
    spent = own.beta @ work.returns(own).reshape(size, -1, size)
    return np.asarray(np.linalg.solve(spent, work.idle), dtype=np.complex128)
