"""The phases of a pool of identical servers, counted and not labelled."""

import math
from dataclasses import dataclass

import numpy as np

from sojourn.numerics.arrays import Array, off_diagonal
from sojourn.processes.arrivals import MAP
from sojourn.processes.discrete_phase_type import DiscretePhaseType
from sojourn.processes.phase_type import PhaseType


@dataclass(frozen=True)
class ServerPool:
    """Moves between the states of the pool, by the number n of busy servers, from 0 to all.

    `within[n]` keeps n (in continuous time its diagonal is 0), `start[n]` leads to n + 1 and
    `finish[n]` to n - 1. `handover` is a completion, with all busy, that a waiting job follows.
    """

    within: list[Array]
    start: list[Array]
    finish: list[Array]
    handover: Array

    @property
    def servers(self) -> int:
        """The number of servers."""
        return len(self.start)


def pool_states(service: PhaseType | DiscretePhaseType | MAP, busy: int) -> int:
    """The number of ways for `busy` servers to be spread over the service's phases."""
    return math.comb(busy + service.phases - 1, service.phases - 1)


def server_pool(service: PhaseType | DiscretePhaseType | MAP, servers: int) -> ServerPool:
    """The pool. A slotted or a correlated service needs a single server; a correlated one rests while idle."""
    moves = service.D0 if isinstance(service, MAP) else service.T
    moves = moves.copy() if service.slotted else off_diagonal(moves)
    if isinstance(service, MAP):
        resting = np.eye(service.phases)
        return ServerPool(
            [resting * service.slotted, moves], [resting], [resting[:, :0], service.D1], service.D1
        )
    if servers == 1:
        within = [np.full((1, 1), float(service.slotted)), moves]
        start, finish = [service.alpha[None, :]], [np.zeros((1, 0)), service.exits[:, None]]
    elif service.phases == 1:
        within, start = [moves] * (servers + 1), [np.ones((1, 1))] * servers
        finish = list(np.arange(servers + 1.0).reshape(-1, 1, 1) * service.exits[0])
    else:
        within, start, finish = _counted(service.alpha, moves, service.exits, servers)
    return ServerPool(within, start, finish, finish[-1] @ start[-1])


def _counted(alpha: Array, moves: Array, exits: Array, servers: int) -> tuple[list[Array], ...]:
    """Each move takes a server out of one phase, puts one into another, or both."""
    within, start, finish = [np.zeros((1, 1))], [], [np.zeros((1, 0))]
    states = np.zeros((1, len(alpha)), np.int64)
    for _ in range(servers):
        grown = (states[:, None, :] + np.eye(len(alpha), dtype=np.int64)).reshape(-1, len(alpha))
        larger, index = np.unique(grown, axis=0, return_inverse=True)
        joined, rows = index.reshape(states.shape), np.arange(len(states))[:, None]
        start.append(np.zeros((len(states), len(larger))))
        start[-1][rows, joined] = alpha
        finish.append(np.zeros((len(larger), len(states))))
        finish[-1][joined, rows] = (states + 1) * exits
        within.append(np.zeros((len(larger), len(larger))))
        np.add.at(within[-1], (joined[:, :, None], joined[:, None, :]), (states + 1)[:, :, None] * moves)
        states = larger
    return within, start, finish
