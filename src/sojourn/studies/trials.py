"""A model tried at values of one parameter, and judged against targets."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from typing import Any

from sojourn.display.neutral import figure
from sojourn.errors import InvalidModelError, SojournError, UnstableError
from sojourn.models.base.model import Model
from sojourn.models.base.paths import value_at
from sojourn.models.base.result import Result
from sojourn.studies.measures import UnknownMeasureError, read
from sojourn.studies.targets import Target


@dataclass(frozen=True, eq=False)
class Trial:
    """One value: its measures, one for each target, or the error that it met."""

    value: float
    measures: tuple[Any, ...]
    met: tuple[bool, ...]
    result: Result | None = None
    error: SojournError | None = None

    @property
    def passes(self) -> bool:
        """Whether it meets every target."""
        return all(self.met)

    @property
    def judged(self) -> bool:
        """Whether it is known to pass or to miss. An unstable system misses; one that is too large is unknown."""
        return self.error is None or isinstance(self.error, UnstableError)

    @property
    def unsolved(self) -> bool:
        """Whether the model takes the value, but no method reaches an answer."""
        return not self.judged and not isinstance(self.error, InvalidModelError)


class Trials:
    """Solves each value once. `start` is the model's own value, and `whole` tells a count from a real number."""

    def __init__(self, model: Model[Any], path: str, targets: Sequence[Target]) -> None:
        self._model, self.path, self.targets = model, path, targets
        self.done: dict[float, Trial] = {}
        present = model.offered_load() if path == "load" else value_at(model, path)
        self.start: float = float(present) if isinstance(present, Real) and present else 1.0
        model.replace({path: int(self.start) if self.start.is_integer() else self.start})
        self.whole = self.start.is_integer() and not any(
            self._takes(self.start + step) for step in (0.5, -0.5)
        )
        self.start = int(self.start) if self.whole else self.start

    def _takes(self, value: float) -> bool:
        try:
            self._model.replace({self.path: value})
        except InvalidModelError:
            return False
        return True

    def __call__(self, value: float) -> Trial:
        """The trial of this value."""
        if value not in self.done:
            try:
                result = self._model.replace({self.path: value}).solve()
                measures = tuple(self._measure(result, target) for target in self.targets)
                met = tuple(
                    target.is_met(measure) for target, measure in zip(self.targets, measures, strict=True)
                )
                self.done[value] = Trial(value, measures, met, result)
            except UnknownMeasureError:
                raise
            except SojournError as error:
                self.done[value] = Trial(
                    value, (None,) * len(self.targets), (False,) * len(self.targets), error=error
                )
        return self.done[value]

    @staticmethod
    def _measure(result: Result, target: Target) -> Any:
        value = read(result, target.measure)
        if isinstance(value, str):
            raise UnknownMeasureError("is not a number; name a measure", target.measure)
        return value

    def account(self, trial: Trial) -> str:
        """Why a trial misses."""
        if trial.error is not None:
            return str(trial.error).rstrip(".")
        missed = (at for at, met in enumerate(trial.met) if not met)
        values = {self.targets[at].measure: trial.measures[at] for at in missed}
        return ", ".join(
            f"{name} is {'unbounded' if value is None else figure(value)}" for name, value in values.items()
        )

    def judged(self) -> list[Trial]:
        """The trials that are known to pass or to miss, by rising value."""
        return [trial for _, trial in sorted(self.done.items()) if trial.judged]

    def trend(self, first: Trial, second: Trial, index: int) -> int:
        """1 if the second is nearer to this target, -1 if it is further, and 0 if their errors hide which."""
        before, now = first.measures[index], second.measures[index]
        if before is None or now is None:
            return (now is not None) - (before is not None)
        errors = (trial.result.diagnostics.error_estimate or 0 for trial in (first, second) if trial.result)
        if abs(now - before) <= max(1e-9, 10 * max(errors)) * max(abs(before), abs(now)) + 1e-200:
            return 0
        return 1 if self.targets[index].merit(now) > self.targets[index].merit(before) else -1

    def not_monotone(self) -> list[str]:
        """A sentence for each measure that both rose and fell over the values tried."""
        turning = []
        for at, target in enumerate(self.targets):
            valued = [trial for trial in self.judged() if trial.measures[at] is not None]
            if {1, -1} <= {self.trend(one, other, at) for one, other in pairwise(valued)}:
                turning.append(target.measure)
        return [
            f"{measure} is not monotone in {self.path}, so values that were not tried may meet the target too; sweep it"
            for measure in dict.fromkeys(turning)
        ]
