"""Finds the edge of the values that meet some targets, by galloping to a bracket and bisecting it."""

import math
from collections.abc import Callable, Iterator
from itertools import islice

from sojourn.display.neutral import figure
from sojourn.errors import InvalidModelError, UnreachableTargetError
from sojourn.studies.trials import Trial, Trials

_RESOLUTION = 1e-8
_WIDEST = 1e15
_FLAT = 1e-9
_PROBES = 3
_BRIEF, _PATIENT = 3, 24
_COSTLY = 50_000


def find_passing(trials: Trials, generous: int) -> Trial:
    """Some value that meets all targets. `generous` is the direction, 1 or -1, that is likelier to help.

    Each target that is missed is chased to its own edge. If that breaks one that was met, they conflict.
    """
    trial, chased = trials(trials.start), set[int]()
    while not trial.passes:
        if not trial.judged and trial.error:
            trial = next((other for other in islice(gallop(trials, trial, -1), 40) if other.judged), trial)
            if not trial.judged and trial.error:
                raise trial.error
            continue
        index = trial.met.index(False)
        if index in chased:
            raise UnreachableTargetError(
                f"no value of {trials.path} meets all the targets at once: at {figure(trial.value)}, the nearest "
                f"that meets the others, {trials.account(trial)}. Relax one, or vary something else."
            )
        chased.add(index)
        trial = _chase(trials, trial, index, generous)
    return trial


def less_is_better(trials: Trials, passing: Trial) -> bool:
    """Whether lowering the value harms no target, so that the edge can only lie above."""
    missed_below = any(
        trial.judged and not trial.passes for value, trial in trials.done.items() if value < passing.value
    )
    lower = next(gallop(trials, passing, -1), passing)
    if missed_below or not lower.passes:
        return not missed_below and not lower.judged
    parts = zip(trials.targets, lower.measures, passing.measures, strict=True)
    return all(target.merit(low) >= target.merit(high) - _FLAT * abs(high) for target, low, high in parts)


def find_edge(trials: Trials, passing: Trial, direction: int) -> tuple[Trial, Trial] | None:
    """The furthest value in this direction that passes, and its neighbour; None if there is no end to them.

    A few values past the edge are tried too, in case the measure turns and passes again.
    """
    while True:
        beyond = [trial for trial in trials.done.values() if (trial.value - passing.value) * direction >= 0]
        passing = max((trial for trial in beyond if trial.passes), key=lambda trial: trial.value * direction)
        for trial in gallop(trials, passing, direction):
            if not trial.passes:
                break
            passing = trial
        else:
            return None
        passing, failing = bisect(trials, passing, trial, lambda trial: trial.passes)
        if not failing.judged or not any(trial.passes for trial in _probes(trials, failing, direction)):
            return passing, failing


def gallop(trials: Trials, origin: Trial, direction: int) -> Iterator[Trial]:
    """Ever further values: counts double or halve, and real numbers move by 2, 4, 16, 256, 256, ..."""
    value, factor = origin.value, 2.0
    while True:
        if trials.whole:
            value = max(2 * value, 1) if direction > 0 else (value // 2 if value else -1)
        else:
            value, factor = (
                _tidy(value * factor**direction, 0.05 * value * factor**direction),
                min(factor**2, 256),
            )
        if (
            abs(value / trials.start) > _WIDEST
            or value < -1
            or (not trials.whole and value * _WIDEST < trials.start)
        ):
            return
        yield trials(value)
        if value < 0:
            return


def bisect(trials: Trials, good: Trial, bad: Trial, is_good: Callable[[Trial], bool]) -> tuple[Trial, Trial]:
    """Narrow a bracket to neighbours. A value that the model refuses is bad; one that cannot be solved raises."""
    while (middle := _middle(trials, good.value, bad.value)) is not None:
        trial = trials(middle)
        good, bad = (trial, bad) if is_good(trial) else (good, trial)
        if not trial.judged and not isinstance(trial.error, InvalidModelError):
            break
    if bad.error and not bad.judged and not isinstance(bad.error, InvalidModelError):
        raise type(bad.error)(f"{trials.path} = {good.value:.9g} passes, but at {bad.value:.9g}: {bad.error}")
    return good, bad


def _probes(trials: Trials, failing: Trial, direction: int) -> Iterator[Trial]:
    if trials.whole and direction > 0:  # Larger counts cost more, so one is enough.
        return islice(gallop(trials, failing, direction), 1)
    return islice(gallop(trials, failing, direction), _PROBES)


def _chase(trials: Trials, origin: Trial, index: int, generous: int) -> Trial:
    """Try both directions briefly; then at length, as a measure can stay flat deep in overload."""
    for direction, patience in ((generous, _BRIEF), (-generous, _BRIEF), (1, _PATIENT), (-1, _PATIENT)):
        last = origin
        for trial in _while_it_helps(trials, origin, index, direction, patience):
            if trial.met[index]:
                return (
                    trial if trial.passes else bisect(trials, trial, last, lambda trial: trial.met[index])[0]
                )
            last = trial
    raise _unreachable(trials, index)


def _while_it_helps(
    trials: Trials, last: Trial, index: int, direction: int, patience: int
) -> Iterator[Trial]:
    """Gallop until the measure gets worse or levels off, and close in on a wall where there are no answers."""
    target, idle, moved = trials.targets[index], 0, False
    for trial in gallop(trials, last, direction):
        before, now = last.measures[index], trial.measures[index]
        if not trial.judged or (now is None and before is not None):
            yield from _towards(trials, last, trial, index)
            return
        yield trial
        last = trial
        if before is not None and now is not None:
            gain = target.merit(now) - target.merit(before)
            flat = abs(gain) <= _FLAT * abs(before)
            idle, moved = (0 if gain > 0 and not flat else idle + 1), moved or not flat
            if idle >= (
                _BRIEF if moved or (trials.whole and trial.value > _COSTLY and direction > 0) else patience
            ):
                return


def _towards(trials: Trials, last: Trial, wall: Trial, index: int) -> Iterator[Trial]:
    """Bisect between the last answer and the wall; briefly, if the wall is one of size."""
    for _ in range(40 if wall.judged or isinstance(wall.error, InvalidModelError) else 2):
        if (middle := _middle(trials, last.value, wall.value)) is None:
            return
        trial = trials(middle)
        if trial.judged and (trial.measures[index] is not None or last.measures[index] is None):
            yield (last := trial)
        else:
            wall = trial


def _unreachable(trials: Trials, index: int) -> UnreachableTargetError:
    target = trials.targets[index]
    judged = sorted((trial for trial in trials.done.values() if trial.judged), key=lambda trial: trial.value)
    valued = [trial for trial in judged if trial.measures[index] is not None]
    sentences = [
        f"no value of {trials.path} meets {target}: from {figure(judged[0].value)} to {figure(judged[-1].value)}"
    ]
    if valued:
        best = max(valued, key=lambda trial: target.merit(trial.measures[index]))
        sentences[0] += f", the nearest is {figure(best.measures[index])}, at {figure(best.value)}"
    else:
        sentences[0] += f", {trials.account(judged[-1])}"
    unknown = [
        trial
        for trial in trials.done.values()
        if not trial.judged and not isinstance(trial.error, InvalidModelError)
    ]
    sentences += [
        f"The search ended at {figure(trial.value)}: {trials.account(trial)}" for trial in unknown[-1:]
    ]
    sentences += [f"Note that {sentence}" for sentence in trials.not_monotone()]
    return UnreachableTargetError(". ".join([*sentences, "Relax the target, or vary something else."]))


def _middle(trials: Trials, one: float, other: float) -> float | None:
    low, high = sorted((one, other))
    if trials.whole:
        return (low + high) // 2 if high - low > 1 else None
    if high - low <= _RESOLUTION * high:
        return None
    return (
        _tidy(math.sqrt(low * high), 0.1 * low)
        if high > 4 * low
        else _tidy((low + high) / 2, (high - low) / 8)
    )


def _tidy(value: float, slack: float) -> float:
    """The shortest decimal within `slack` of the value, so that answers are easy to read."""
    return next(
        short for digits in range(1, 18) if abs((short := float(f"{value:.{digits}g}")) - value) <= slack
    )
