"""The building blocks of a model file: the keys present say which form is meant."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sojourn.errors import InvalidModelError, located, suggestion
from sojourn.processes.arrival_process import ArrivalProcess
from sojourn.processes.arrivals import MAP, MMPP, Bernoulli, Poisson, Renewal
from sojourn.processes.base import Process
from sojourn.processes.discrete_phase_type import DiscretePhaseType, Geometric
from sojourn.processes.duration import Duration, Fixed, SciPyDuration
from sojourn.processes.marked import BatchMAP, MarkedMAP
from sojourn.processes.phase_type import Exponential, PhaseType


@dataclass(frozen=True)
class Form:
    """One way to write a block: its keys, and what builds it in continuous time and in slots, if anything."""

    keys: tuple[str, ...]
    continuous: Callable[..., Any] | None
    slotted: Callable[..., Any] | None

    def __str__(self) -> str:
        return "{ " + ", ".join(self.keys) + " }"


def _either_time(keys: tuple[str, ...], build: Callable[..., Process]) -> Form:
    return Form(keys, build, lambda *values: build(*values, slotted=True))


def _renewal(gaps: Any, *, slotted: bool = False) -> Renewal:
    with located("gaps"):
        lengths = duration(gaps, slotted=slotted)
    return Renewal(lengths)


DURATIONS = (
    Form(("mean",), Exponential, Geometric),
    Form(("mean", "scv"), PhaseType.from_scv, None),
    Form(("moments",), PhaseType.from_moments, None),
    Form(("pmf",), None, DiscretePhaseType.from_pmf),
    Form(("alpha", "T"), PhaseType, DiscretePhaseType),
    Form(("values",), Fixed, DiscretePhaseType.from_values),
    Form(("values", "probabilities"), Fixed, DiscretePhaseType.from_values),
)
CORRELATED = (_either_time(("D0", "D1"), MAP),)
ARRIVALS = (
    Form(("rate",), Poisson, Bernoulli),
    _either_time(("rates", "switching"), MMPP),
    _either_time(("gaps",), _renewal),
    *CORRELATED,
)
MARKED = (_either_time(("D0", "marked"), MarkedMAP),)
BATCHES = (Form(("batch_pmf",), None, BatchMAP.from_pmf), Form(("batches",), None, BatchMAP))


def build(block: Any, forms: Sequence[Form], *, slotted: bool) -> Any:
    """What the form with exactly this block's keys makes of it. Keys may be in any letter case."""
    usable = [form for form in forms if (form.slotted if slotted else form.continuous)]
    choices = " or ".join(map(str, usable))
    if not isinstance(block, Mapping):
        raise InvalidModelError(f"must be a table with the keys {choices}, not {block!r:.40}")
    keys = known_keys(block, dict.fromkeys(key for form in forms for key in form.keys), f"; write {choices}")
    for form in forms:
        if keys.keys() == set(form.keys):
            if (builder := form.slotted if slotted else form.continuous) is None:
                raise InvalidModelError(f"{form} is not for {_time(slotted)}; write {choices}")
            return builder(*(keys[key] for key in form.keys))
    for form in usable:
        if keys and keys.keys() < set(form.keys):
            raise InvalidModelError(
                f"is missing; write {form}", next(key for key in form.keys if key not in keys)
            )
    raise InvalidModelError(f"has the keys {{ {', '.join(keys)} }}; write {choices}")


def known_keys(table: Mapping[Any, Any], known: Iterable[str], otherwise: str = "") -> dict[str, Any]:
    """The table with its keys spelt as in `known`, whatever their letter case. Others are refused."""
    spelling = {key.lower(): key for key in known}
    tidy: dict[str, Any] = {}
    for key, value in table.items():
        proper = spelling.get(str(key).strip().lower())
        if proper is None:
            mend = suggestion(key, spelling.values())
            raise InvalidModelError(
                f"unknown key{otherwise if otherwise and '?' not in mend else '; ' + mend}", str(key)
            )
        if proper in tidy:
            raise InvalidModelError("is given twice, in different letter case; keep one", proper)
        tidy[proper] = value
    return tidy


def duration(block: Any, *, slotted: bool) -> Duration:
    """A duration from its block, from a `scipy.stats` distribution, or as it is."""
    if isinstance(block, Fixed) and slotted:
        block = block.to_dict()
    made = block
    if not isinstance(block, Process):
        scipy = SciPyDuration.accepts(block)
        made = SciPyDuration(block, slotted=slotted) if scipy else build(block, DURATIONS, slotted=slotted)
    if not isinstance(made, Duration):
        raise InvalidModelError(
            f"must be a duration, such as sj.Exponential(mean=1), not a {type(made).__name__}"
        )
    require_time(made, slotted)
    return made


def arrivals(block: Any, *, slotted: bool, marked: bool = False, batches: bool = False) -> ArrivalProcess:
    """An arrival process from its block, or as it is. It is a MAP, unless the other kinds are allowed."""
    forms = ARRIVALS + MARKED * marked + BATCHES * batches
    made = block if isinstance(block, Process) else build(block, forms, slotted=slotted)
    kinds = (MAP, *[MarkedMAP] * marked, *[BatchMAP] * batches)
    if not isinstance(made, ArrivalProcess) or not isinstance(made, kinds):
        names = " or ".join(f"sj.{kind.__name__}" for kind in kinds)
        raise InvalidModelError(f"must be an arrival process ({names}), not a {type(made).__name__}")
    require_time(made, slotted)
    return made


def require_time(process: Process, slotted: bool) -> None:
    """Refuse a process of the other kind of time than its model's."""
    if process.slotted != slotted:
        durations = "sj.Geometric or sj.DiscretePhaseType" if slotted else "sj.Exponential or sj.PhaseType"
        streams = "sj.Bernoulli, or slotted=True" if slotted else "sj.Poisson, or slotted=False"
        mend = durations if isinstance(process, Duration) else streams
        raise InvalidModelError(
            f"is for {_time(process.slotted)}, but the model runs in {_time(slotted)}; use {mend}"
        )


def _time(slotted: bool) -> str:
    return "slots" if slotted else "continuous time"
