"""Plays impatient jobs one by one, in order of arrival: no job's fate depends on a later one."""

from typing import Any

import numpy as np

from sojourn.errors import TooLargeError
from sojourn.models.impatient.model import ImpatientQueue
from sojourn.numerics.arrays import Array
from sojourn.runtime.compiled import compiled, step
from sojourn.simulation.heap import pop, push
from sojourn.simulation.streams import Streams, draw, open_streams
from sojourn.simulation.tallies import Histogram, Ratio, Stability, histograms, record

_WAITING, _SOJOURN, _AWARE = range(3)
_SENSES = {"waiting": _WAITING, "sojourn": _SOJOURN, "aware": _AWARE}
_GAPS, _SERVICE, _PATIENCE = range(3)
_ABANDONED, _DELAYED, _PROMPT, _WAITED, _WORKED, _ELAPSED = range(6)
_RESPONSES, _LINE = range(2)
_LONGEST_LINE = 2**24
_MANY, _SLOWEST_FILLING = 2e4, 5e7


def play(model: ImpatientQueue, rng: np.random.Generator, warmup: int, length: int) -> dict[str, Any]:
    """One replication."""
    slotted, typical = model.time == "slotted", model.service.mean()
    warmup += _filling(model, length)
    laws, counts = histograms(2, None if slotted else typical), np.zeros(6)
    free = np.zeros((model.servers, 1))
    line = np.empty((min(warmup + length + 1, _LONGEST_LINE) if slotted else 0, 1))
    rules = _SENSES[model.impatience], model.answer_within or 0.0
    with open_streams([model.arrivals, model.service, model.patience], rng) as streams:
        overflowed = _run(streams, *rules, warmup, length, free, line, laws, counts)
    responses, elapsed = Histogram(laws[_RESPONSES]), counts[_ELAPSED]
    measures = {
        "stable": Stability(True, overflowed, backlog="mean_waiting_jobs"),
        "abandonment_probability": Ratio(counts[_ABANDONED], length, unseen=1),
        "wait_probability": None if slotted else Ratio(counts[_DELAYED], length, unseen=1),
        "service_level": None if model.answer_within is None else Ratio(counts[_PROMPT], length, unseen=1),
        "mean_waiting_time": None if slotted else Ratio(counts[_WAITED], length, unseen=typical),
        "mean_response_time": responses.mean(),
        "mean_waiting_jobs": Ratio(counts[_WAITED], elapsed, unseen=typical),
        "utilization": Ratio(counts[_WORKED], elapsed * model.servers, unseen=typical),
        "response_time": responses if slotted else None,
        "waiting_jobs": Histogram(laws[_LINE]) if slotted else None,
    }
    return {name: tally for name, tally in measures.items() if tally is not None}


def _filling(model: ImpatientQueue, length: int) -> int:
    """The further arrivals that many servers, and in overload their line, need to forget the empty start.

    A short run would otherwise end before anybody waits, and look precise. The line's part grows with
    `length`, so that a backlog which still grows from round to round is seen to.
    """
    spread, load = model.service.scv(), model.offered_load()
    servers = 5 * (1 + (spread if spread < 20 else 20)) * min(load, 10) * (model.servers - 1)
    line = 6 * model.arrivals.rate * model.patience.iccdf(1 / load) / (load - 1) if load > 1 else 0.0
    if servers > _MANY and line > _SLOWEST_FILLING:
        raise TooLargeError(
            f"the line would take some {line:.0e} arrivals in each run to reach its steady length. "
            "Shorten the patience, or scale the servers and the rate down together."
        )
    return int(servers + min(line, servers * max(length / 4096, 1)))


@step
def _fate(sense: int, wait: float, service: float, patience: float) -> tuple[float, bool]:
    """How long a job holds a server that would come to it after `wait`, and whether it completes."""
    if wait > 0 and patience <= wait:
        return 0.0, False
    if sense == _WAITING or wait + service <= patience:
        return service, True
    return (patience - wait if sense == _SOJOURN else 0.0), False


@step
def _promised(free: Array, now: float) -> float:
    """The work that the servers still owe to the jobs that have arrived."""
    total = 0.0
    for server in range(len(free)):
        total += max(free[server, 0] - now, 0.0)
    return total


@step
def _watch(line: Array, waiting: int, since: float, now: float, weight: float, laws: Array) -> int:
    """Record the length of the line up to `now`, and return it."""
    while waiting and line[0, 0] <= now:
        record(laws, _LINE, float(waiting), weight * (line[0, 0] - since))
        since = line[0, 0]
        pop(line, waiting)
        waiting -= 1
    record(laws, _LINE, float(waiting), weight * (now - since))
    return waiting


@compiled
def _run(
    streams: Streams,
    sense: int,
    prompt: float,
    warmup: int,
    length: int,
    free: Array,
    line: Array,
    laws: Array,
    counts: Array,
) -> bool:
    """`free` heaps the times at which servers come free, and `line` (in slots) those at which waits end."""
    now, waiting = 0.0, 0
    for job in range(warmup + length):
        if job == warmup:
            counts[_WORKED], counts[_ELAPSED] = _promised(free, now), -now
        wait, patience = max(free[0, 0] - now, 0.0), draw(streams, _PATIENCE)
        held, completes = _fate(sense, wait, draw(streams, _SERVICE), patience)
        if held > 0:
            pop(free, len(free))
            push(free, len(free) - 1, now + wait + held)
        if job >= warmup:
            counts[_ABANDONED] += not completes
            counts[_DELAYED] += wait > 0
            counts[_PROMPT] += completes and wait <= prompt
            counts[_WAITED] += min(wait, patience)
            counts[_WORKED] += held
            if completes:
                record(laws, _RESPONSES, wait + held, 1.0)
        later = now + draw(streams, _GAPS)
        if len(line):
            if waiting == len(line):
                return True
            push(line, waiting, now + min(wait, patience))
            waiting = _watch(line, waiting + 1, now, later, 1.0 if job >= warmup else 0.0, laws)
        now = later
    counts[_WORKED] -= _promised(free, now)
    counts[_ELAPSED] += now
    return False
