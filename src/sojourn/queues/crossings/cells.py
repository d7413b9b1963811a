"""What each cell does to the crossings that enter it: u at its left edge, and z at its right."""

from typing import NamedTuple

import numpy as np

from sojourn.numerics.arrays import Array
from sojourn.numerics.gauss_cells import GaussRule
from sojourn.queues.crossings.problem import Crossings
from sojourn.queues.crossings.sizes import Travel
from sojourn.runtime.compiled import compiled

_STIFF = 1e3


class Cells(NamedTuple):
    """By cell. The inputs are the entries of u, by arrival phase and then size phase, and those of z."""

    through: Array
    """From the inputs to u at the right edge and z at the left."""
    inside: Array
    """From the inputs to d, by node and phase."""
    jumping: Array
    """D1 1 / c, by node and phase."""
    speeds: Array
    refused: Array


def solve_cells(problem: Crossings, rule: GaussRule, lefts: Array, widths: Array, travel: Travel) -> Cells:
    """Solve each cell by itself."""
    count, order, phases = len(lefts), len(rule.nodes), problem.phases
    switching, jumping, speeds = _per_level(problem, lefts[:, None] + widths[:, None] * rule.nodes)
    entering, arising = travel.entering[..., :-1].copy(), travel.arising
    rising = phases * problem.size.phases
    system = np.empty((count, order * phases, order * phases))
    sources = np.zeros((count, rising + phases, order * phases))
    _assemble(switching, jumping, arising, entering, widths, rule.downward, system, sources)
    solved = np.linalg.solve(system.transpose(0, 2, 1), sources.transpose(0, 2, 1))
    inside = solved.reshape(count, order, phases, -1)
    started = (jumping.transpose(0, 1, 3, 2) @ inside).reshape(count, order, -1)
    through = np.empty((count, rising + phases, rising + phases))
    onward = (travel.started[..., :-1].transpose(0, 2, 1) @ started).reshape(
        count, -1, phases, rising + phases
    )
    through[..., :rising] = onward.transpose(0, 3, 2, 1).reshape(count, -1, rising)
    back = rule.at_left @ inside.reshape(count, order, -1) - (rule.at_left[None] @ arising @ started)[:, 0]
    through[..., rising:] = back.reshape(count, phases, -1).transpose(0, 2, 1)
    passing = rule.at_left @ entering
    for phase in range(phases):
        rows = slice(phase * problem.size.phases, (phase + 1) * problem.size.phases)
        through[:, rows, rows] += travel.moves[:, :-1, :-1]
        through[:, rows, rising + phase] -= passing
    return Cells(through, solved, jumping.sum(axis=3), speeds, travel.refused)


def _per_level(problem: Crossings, nodes: Array) -> tuple[Array, Array, Array]:
    """D / c, D1 / c and c, by cell and node."""
    switching, jumping, speeds = problem.rates(nodes.ravel())
    speeds = np.broadcast_to(speeds, nodes.size).reshape(nodes.shape)
    shape, slowness = (nodes.size, problem.phases, problem.phases), 1 / speeds.reshape(-1, 1, 1)
    switching, jumping = (
        np.multiply(rates, slowness, out=np.empty(shape)).reshape(*nodes.shape, *shape[1:])
        for rates in (switching, jumping)
    )
    return switching, jumping, speeds


@compiled
def _assemble(
    switching: Array,
    jumping: Array,
    arising: Array,
    entering: Array,
    widths: Array,
    downward: Array,
    system: Array,
    sources: Array,
) -> None:
    """Write d `system` = inputs `sources`, where d runs over nodes and then phases.

    Where switching is fast, rounding would let crossings leak. There the equation of the fastest phase
    gives way to the sum of all phases' equations, in which the switching cancels exactly.
    """
    count, order, phases, _ = switching.shape
    sizes = entering.shape[2]
    for cell in range(count):
        summed, fastest = -1, _STIFF / widths[cell]
        for j in range(order):
            for a in range(phases):
                rates, jumps = switching[cell, j, a], jumping[cell, j, a]
                rates[a] = leaving = 0.0
                for b in range(phases):
                    leaving += rates[b]
                rates[a] = -leaving
                if leaving > fastest:
                    summed, fastest = a, leaving
                row = system[cell, j * phases + a]
                for i in range(order):
                    by_jump, by_switch = arising[cell, i, j], widths[cell] * downward[i, j]
                    for b in range(phases):
                        row[i * phases + b] = -by_jump * jumps[b] - by_switch * rates[b]
                row[j * phases + a] += 1.0
        for i in range(order):
            for a in range(phases):
                for k in range(sizes):
                    sources[cell, a * sizes + k, i * phases + a] = entering[cell, i, k]
                    if summed >= 0:
                        sources[cell, a * sizes + k, i * phases + summed] = entering[cell, i, k]
                sources[cell, phases * sizes + a, i * phases + a] = 0.0 if a == summed else 1.0
        if summed >= 0:
            for j in range(order):
                for a in range(phases):
                    total = 0.0
                    for b in range(phases):
                        total += jumping[cell, j, a, b]
                    for i in range(order):
                        own = 1.0 if i == j else 0.0
                        system[cell, j * phases + a, i * phases + summed] = own - arising[cell, i, j] * total
