"""Classes of jobs, and the two ways to give their arrivals."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field

from sojourn.errors import InvalidModelError, located
from sojourn.models.base.fields import Arrivals, Name, Places, Service
from sojourn.models.base.spec import Spec
from sojourn.models.base.words import arrival_words, counted, duration_words
from sojourn.numerics.arrays import Array
from sojourn.processes.arrivals import MAP
from sojourn.processes.blocks import require_time
from sojourn.processes.marked import MarkedMAP
from sojourn.runtime.limits import MAX_CLASSES


class JobClass(Spec):
    """One class of jobs in an `FcfsQueue` or a `PriorityQueue`."""

    name: Name | None = Field(default=None, description="What results and dotted paths call the class.")
    arrivals: Arrivals | None = Field(
        default=None, description="Its own arrivals, unless the model has marked ones."
    )
    service: Service = Field(description="The time that a job needs a server for.")
    capacity: Places | None = Field(
        default=None, description="The most jobs of this class, in service or not."
    )


def check_classes(classes: Sequence[Any], *, slotted: bool) -> None:
    """Require a number of classes within the limit, names that differ, and the model's kind of time."""
    if not 1 <= len(classes) <= MAX_CLASSES:
        raise InvalidModelError(
            f"has {len(classes)} entries, and needs from 1 to the limit of {MAX_CLASSES}", "classes"
        )
    names = [entry.name for entry in classes]
    for index, name in enumerate(names):
        if name is not None and name in names[:index]:
            raise InvalidModelError(
                f"{name!r} is taken by an earlier class; rename one", f"classes.{index}.name"
            )
        for key, process in classes[index]._processes():
            with located(f"classes.{index}.{key}"):
                require_time(process, slotted)


def class_label(index: int, entry: Any) -> str:
    """What a message calls a class."""
    return f"class {entry.name!r}" if entry.name else f"class {index}"


class Traffic:
    """The arrivals of all classes, given for each class or as one marked process. Building it checks them."""

    def __init__(self, shared: MAP | MarkedMAP | None, own: Sequence[MAP | None]) -> None:
        for index, stream in enumerate(own):
            if (stream is None) == (shared is None):
                fault = "is missing" if stream is None else "is also given at the top"
                mend = "give arrivals for each class, or one { D0, marked } at the top"
                raise InvalidModelError(f"{fault}; {mend}", f"classes.{index}.arrivals")
        if shared is not None and (
            marks := len(shared.marked) if isinstance(shared, MarkedMAP) else 1
        ) != len(own):
            mend = "write { D0, marked } with one marked matrix for each class"
            raise InvalidModelError(f"describes {marks} of {len(own)} classes; {mend}", "arrivals")
        self.sources: Sequence[MAP | MarkedMAP] = [shared] if shared else [stream for stream in own if stream]
        """The independent processes: one for each class, or one for all."""
        self.rates: Array = (
            shared.class_rates
            if isinstance(shared, MarkedMAP)
            else np.array([source.rate for source in self.sources])
        )

    def require_arrivals(self) -> None:
        """Refuse a class that never arrives, whose times would mean nothing."""
        if not self.rates.all():
            index = int(np.argmin(self.rates))
            key = "arrivals" if len(self.sources) == 1 else f"classes.{index}.arrivals"
            raise InvalidModelError(f"class {index} never arrives; give it a rate above 0, or remove it", key)

    @property
    def poisson(self) -> bool:
        """Whether the classes arrive as independent Poisson streams (Bernoulli, in slots)."""
        return all(source._markovian and source.phases == 1 for source in self.sources)

    @cached_property
    def marked(self) -> MarkedMAP:
        """All classes as one marked process."""
        if len(self.sources) == 1:
            return MarkedMAP._of(self.sources[0].matrices, self.sources[0].slotted)
        return MarkedMAP.from_streams([source for source in self.sources if isinstance(source, MAP)])

    def top(self, count: int) -> MarkedMAP:
        """The first `count` classes as one marked process, with no more phases than they need."""
        if len(self.sources) > 1:
            return MarkedMAP.from_streams(
                [source for source in self.sources[:count] if isinstance(source, MAP)]
            )
        return self.marked.first(count)


def class_words(classes: Sequence[JobClass], traffic: Traffic) -> str:
    """A sentence about each class."""
    sentences = []
    for index, entry in enumerate(classes):
        arriving = (
            arrival_words(entry.arrivals) if entry.arrivals else f"at a rate of {traffic.rates[index]:.4g}"
        )
        room = f", with room for {counted(entry.capacity, 'job')}" if entry.capacity else ""
        sentences.append(
            f"Jobs of {class_label(index, entry)} arrive {arriving}, and take {duration_words(entry.service)}{room}."
        )
    return " ".join(sentences)
