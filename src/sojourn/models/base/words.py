"""Phrases for `describe`."""

from sojourn.processes.arrival_process import ArrivalProcess
from sojourn.processes.arrivals import Renewal
from sojourn.processes.duration import Duration
from sojourn.processes.marked import BatchMAP


def counted(count: int, noun: str) -> str:
    """A count with its noun: 1 server, 3 servers."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def arrival_words(process: ArrivalProcess) -> str:
    """How jobs arrive, to follow "Jobs arrive"."""
    pace = f"at a rate of {process.rate:.4g}{' a slot' if process.slotted else ''}"
    if isinstance(process, Renewal):
        return f"{pace}, with independent gaps of scv {process.scv():.3g}"
    manner = "at random" if process.phases == 1 else f"driven by a chain of {process.phases} phases"
    return f"{pace}, {'in batches, ' if isinstance(process, BatchMAP) else ''}{manner}"


def duration_words(duration: Duration | ArrivalProcess) -> str:
    """How long something takes, to follow "takes"."""
    linked = ", correlated from job to job" if isinstance(duration, ArrivalProcess) else ""
    unit = " slots" if duration.slotted else ""
    return f"{duration.moment(1):.4g}{unit} on average (scv {duration.scv():.3g}{linked})"
