"""How a job's service advances: one description for both kinds of time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sojourn.numerics.arrays import Array, off_diagonal
from sojourn.queues.buffers.system import Phased


class Progress(NamedTuple):
    """Service moves together with the arrival chain (`stay`, `finish`) or by itself (`own_stay`, `own_finish`).

    In slots it does only the first. In continuous time a move of the arrival chain leaves it in its phase.
    `starts` has a row for each kind of job.
    """

    starts: Array
    stay: Array
    finish: Array
    own_stay: Array
    own_finish: Array


def progress_of(services: Sequence[Phased], slotted: bool) -> Progress:
    """The phases of these services side by side. Each runs backwards, which keeps sparse factors sparse."""
    ends = np.cumsum([service.phases for service in services])
    size = int(ends[-1])
    starts, moves, exits = np.zeros((len(services), size)), np.zeros((size, size)), np.zeros(size)
    for kind, (service, end) in enumerate(zip(services, ends, strict=True)):
        own = slice(end - service.phases, end)
        starts[kind, own], exits[own] = service.alpha[::-1], service.exits[::-1]
        moves[own, own] = service.T[::-1, ::-1]
    if slotted:
        return Progress(starts, moves, exits, np.zeros((size, size)), np.zeros(size))
    return Progress(starts, np.eye(size), np.zeros(size), off_diagonal(moves), exits)
