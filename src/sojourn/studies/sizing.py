"""How many servers, how large a buffer, how much more traffic."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from sojourn.display.neutral import Chart, Curve, Table, figure
from sojourn.display.shown import Shown
from sojourn.errors import InvalidModelError, UnreachableTargetError
from sojourn.models.base.model import Model
from sojourn.models.base.result import FORMAT, Result
from sojourn.studies.edge_search import find_edge, find_passing, less_is_better
from sojourn.studies.measures import overloaded
from sojourn.studies.targets import Target
from sojourn.studies.trials import Trial, Trials

_RATES = {"rate", "rates", "load"}


@dataclass(frozen=True, eq=False)
class Sizing(Shown):
    """What `size` finds: the `value`, the `result` at that value, and the neighbour that fails."""

    vary: str
    value: float
    greatest: bool
    result: Result = field(repr=False)
    failing_value: float | None
    """The neighbouring value that misses a target, or None if the model takes no value past `value`."""
    failing_reason: str | None
    solves: int
    warnings: tuple[str, ...]
    _trials: Trials = field(repr=False)

    def to_dict(self, **options: Any) -> dict[str, Any]:
        """What `sojourn size --json` prints. `options` go to the result's `to_dict`."""
        failing = None
        if self.failing_value is not None:
            failing = {
                "value": self.failing_value,
                "measures": self._measures(self.failing_value),
                "reason": self.failing_reason,
            }
        return {
            "format": FORMAT,
            "vary": self.vary,
            "value": self.value,
            "greatest": self.greatest,
            "targets": [str(target) for target in self._trials.targets],
            "measures": self._measures(self.value),
            "failing": failing,
            "solves": self.solves,
            "warnings": list(self.warnings),
            "result": self.result.to_dict(**options),
        }

    def _measures(self, value: float) -> dict[str, Any]:
        pairs = zip(self._trials.targets, self._trials.done[value].measures, strict=True)
        return {target.measure: measure for target, measure in pairs}

    def _page(self) -> tuple[str, list[Table], list[str]]:
        shown = [self._trials.done[value] for value in (self.value, self.failing_value) if value is not None]
        rows = [
            [f"{trial.value:.10g}", "meets" if trial.passes else "fails", *self._cells(trial)]
            for trial in shown
        ]
        table = Table("", [self.vary, "", *map(str, self._trials.targets)], rows, labels=2)
        heading = f"{self.vary} = {self.value:.10g} is the {'greatest' if self.greatest else 'least'} value that meets"
        notes = [f"At {trial.value:.10g}: {trial.error}" for trial in shown if trial.error]
        if self.failing_value is None:
            other = "--least" if self.greatest else "--greatest"
            notes.append(f"The model takes no value past it. For the other end, add {other}.")
        notes += [f"Warning: {warning}" for warning in (*self.warnings, *self.result.diagnostics.warnings)]
        notes.append(f"Method {self.result.method}: {self.result._accuracy()}.")
        return f"{heading} {'the target' if len(table.columns) == 3 else 'all targets'}.", [table], notes

    def _cells(self, trial: Trial) -> list[str]:
        precise = not self._trials.whole
        return [
            "unbounded" if value is None else f"{value:.10g}" if precise else figure(value)
            for value in trial.measures
        ]

    def _charts(self) -> list[Chart]:
        charts = []
        for index, target in enumerate(self._trials.targets):
            tried = {value: trial.measures[index] for value, trial in sorted(self._trials.done.items())}
            x = [value for value in tried if tried[value] is not None]
            curves = [
                Curve("tried", x, [tried[value] for value in x], "marked"),
                Curve("target", [x[0], x[-1]], [target.bound] * 2),
            ]
            charts.append(Chart(str(target), self.vary, target.measure, curves, log_y=True))
        return charts


def size(
    model: Model[Any], vary: str, targets: str | Iterable[str], *, greatest: bool | None = None
) -> Sizing:
    """The least value at the dotted path `vary` that meets all `targets`; for a rate or a load, the greatest.

    A target reads "classes.users.mean_delay <= 0.5". An unstable point is a miss. A real number is
    found to 8 digits, and if it has no least value (a service time has none), the greatest is given.
    `greatest` settles the direction. The number of solves is logarithmic in the answer. Raises
    `UnreachableTargetError` if no value meets the targets.

    >>> from sojourn import FcfsQueue
    >>> queue = FcfsQueue(arrivals={"rate": 8}, service={"mean": 1})
    >>> size(queue, "servers", "mean_waiting_time <= 0.1").value
    11
    """
    goals = [Target.parse(text) for text in ([targets] if isinstance(targets, str) else targets)]
    if not goals:
        raise InvalidModelError('needs at least one, such as "mean_jobs <= 0.5"', "target")
    if "=" in vary and not vary.rpartition("=")[2].strip("0123456789.,:"):
        raise InvalidModelError(
            f"takes a path alone, as in {vary.rpartition('=')[0]}; it finds its own range", "vary"
        )
    trials = Trials(model, vary.strip(), goals)
    is_rate = bool(_RATES & set(trials.path.lower().split(".")[-2:]))
    passing = find_passing(trials, -1 if is_rate else 1)
    if greatest is None:
        greatest = is_rate or (not trials.whole and less_is_better(trials, passing))
    edge = find_edge(trials, passing, 1 if greatest else -1)
    if edge is None or edge[0].result is None:
        raise UnreachableTargetError(
            f"every value of {trials.path} that was tried meets the targets, from {figure(min(trials.done))} to "
            f"{figure(max(trials.done))}, so none is the {'greatest' if greatest else 'least'}. Tighten them."
        )
    best, neighbour = edge
    return Sizing(
        vary=trials.path,
        value=best.value,
        greatest=greatest,
        result=edge[0].result,
        failing_value=neighbour.value if neighbour.judged else None,
        failing_reason=trials.account(neighbour) if neighbour.judged else None,
        solves=sum(not isinstance(trial.error, InvalidModelError) for trial in trials.done.values()),
        warnings=(*trials.not_monotone(), *_islands(trials), *_left_overloaded(edge[0].result)),
        _trials=trials,
    )


def _islands(trials: Trials) -> list[str]:
    """A warning if some value misses between two that pass."""
    passing = [trial.value for trial in trials.judged() if trial.passes]
    inside = [
        trial for trial in trials.judged() if not trial.passes and passing[0] < trial.value < passing[-1]
    ]
    return [
        f"{figure(passing[0])} and {figure(passing[-1])} both pass, but at {figure(miss.value)} {trials.account(miss)}"
        for miss in inside[len(inside) // 2 :][:1]
    ]


def _left_overloaded(result: Result) -> list[str]:
    """Only the measures in the targets decide, so a class that none of them names may have no steady state."""
    return [f"{path} is overloaded at this value; give it a target too" for path in overloaded(result)]
