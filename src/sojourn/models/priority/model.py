"""The priority queue in continuous time."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from sojourn.models.base import fields
from sojourn.models.base.classes import JobClass, Traffic, check_classes, class_label, class_words
from sojourn.models.base.model import Method, Model
from sojourn.models.base.stability import is_stable, require_stable
from sojourn.models.base.words import counted
from sojourn.models.priority.result import PriorityResult
from sojourn.numerics.arrays import Array
from sojourn.processes.phase_type import PhaseType

_RULES = {
    "resume": "A job preempts those of lower classes, which later resume where they stopped.",
    "repeat": "A job preempts those of lower classes, which later start again with a fresh service time.",
    "none": "A job in service is never preempted.",
}


class PriorityQueue(Model[PriorityResult]):
    """Classes, listed from the highest priority down, share the servers. Within a class, first come first served.

    With several servers, the job of the lowest class that arrived last is the one preempted.

    >>> from sojourn import Exponential, JobClass, Poisson
    >>> alike = JobClass(arrivals=Poisson(rate=0.5), service=Exponential(mean=1))
    >>> round(PriorityQueue(servers=2, classes=[alike, alike]).solve().classes[1].mean_delay, 6)
    0.6
    """

    kind: ClassVar[str] = "priority"
    methods: ClassVar[Mapping[str, Method]] = {
        "closed-form": Method("closed_form"),
        "fluid": Method("fluid"),
        "grid": Method("grid"),
        "busy-periods": Method("busy_periods"),
        "qbd": Method("qbd"),
        "chain": Method("chain"),
        "tree": Method("tree", automatic=False),
        "rdr": Method("rdr", automatic=False),
        "rdr-a": Method("rdr_a", automatic=False),
        "buzen-bondi": Method("buzen_bondi", automatic=False),
        "mitrani-king": Method("mitrani_king", automatic=False),
    }

    servers: fields.Servers = Field(default=1, description="The number of servers.")
    preemption: Literal["resume", "repeat", "none"] = Field(
        default="resume", description="What a preempted job does."
    )
    arrivals: fields.MarkedArrivals | None = Field(
        default=None, description="One marked process for all classes."
    )
    classes: Sequence[JobClass] = Field(description="The classes, from the highest priority down.")

    def _check(self) -> None:
        check_classes(self.classes, slotted=False)
        self._traffic.require_arrivals()

    @cached_property
    def _traffic(self) -> Traffic:
        return Traffic(self.arrivals, [entry.arrivals for entry in self.classes])

    @cached_property
    def _loads(self) -> Array:
        """The work that each class offers to each server."""
        means = np.array([entry.service.mean() for entry in self.classes], dtype=np.float64)
        return self._traffic.rates * means / self.servers

    @cached_property
    def _services(self) -> list[PhaseType]:
        """For the solvers, which run only if every service is phase-type."""
        return [entry.service for entry in self.classes if isinstance(entry.service, PhaseType)]

    @property
    def _resumes(self) -> bool:
        """Whether preempted work is kept, in effect: a memoryless job loses nothing by starting again."""
        memoryless = all(
            isinstance(entry.service, PhaseType) and entry.service.phases == 1 for entry in self.classes[1:]
        )
        return self.preemption == "resume" or (self.preemption == "repeat" and memoryless)

    @property
    def _limited(self) -> bool:
        """Whether any class has a capacity."""
        return any(entry.capacity for entry in self.classes)

    def _stable_classes(self) -> int:
        """How many classes have a steady state, if no work is lost or repeated. Raises if none has."""
        self._require_stable()
        return sum(map(is_stable, np.cumsum(self._loads).tolist()))

    def _require_stable(self) -> None:
        """Raise `UnstableError` if even the top class is overloaded, so that no class has an answer."""
        if self.classes[0].capacity is None:
            require_stable(
                self._loads[0], self.servers, who=f"the load of {class_label(0, self.classes[0])} alone"
            )

    def offered_load(self) -> float:
        """The work offered to each server in a unit of time."""
        return float(self._loads.sum())

    def describe(self) -> str:
        """The system in plain words."""
        opening = (
            f"A priority queue with {counted(self.servers, 'server')}, and classes from the highest down."
        )
        return f"{opening} {_RULES[self.preemption]} {class_words(self.classes, self._traffic)}"
