"""The exact wait at one memoryless server under a fitted MAP, in mean service times.

Tuning asks for it thousands of times, so it is one compiled call with nothing checked.
"""

import numpy as np

from sojourn.fitting.branches import Branches
from sojourn.fitting.replay import TAIL
from sojourn.numerics.arrays import Array
from sojourn.numerics.mmatrix import invert_in_place
from sojourn.numerics.products import multiply
from sojourn.runtime.compiled import compiled, step


def model_waits(branches: Branches, services: Array) -> tuple[Array, Array]:
    """The exact mean and 99th percentile of the wait, for each mean service time.

    With θ the long-run phase, d = D1 1 / λ, and R the queue's rate matrix, an arrival finds at
    least n jobs with probability θ Rⁿ d. In slots the percentile is interpolated, to be smooth.
    """
    matrices = branches.matrices()
    mean, stages = branches.mean(), np.repeat(branches.weights / branches.rates, branches.orders)
    hidden, arriving = matrices[0], matrices[1:].sum(axis=0)
    means, tails = np.empty(len(services)), np.empty(len(services))
    _solve(hidden, arriving, stages / mean, mean, services, branches.slotted, means, tails)
    return means, tails


@compiled
def _solve(
    hidden: Array,
    arriving: Array,
    phases: Array,
    gap: float,
    services: Array,
    slotted: bool,
    means: Array,
    tails: Array,
) -> None:
    size = len(phases)
    work, seen = np.empty((11, size, size)), np.zeros(size)
    down, local, up, R = work[0], work[1], work[2], work[3]
    for load in range(len(services)):
        speed = 1 / services[load]
        for i in range(size):
            seen[i] = 0.0
            for j in range(size):
                seen[i] += arriving[i, j] * gap
                down[i, j] = speed * (hidden[i, j] if slotted else 1.0 * (i == j))
                local[i, j] = hidden[i, j] + (speed * (arriving[i, j] - hidden[i, j]) if slotted else 0.0)
                up[i, j] = arriving[i, j] * (1 - speed if slotted else 1.0)
        _rate_matrix(work)
        means[load], tails[load] = _wait(R, phases, seen, speed if slotted else 0.0)


@compiled
def _rate_matrix(work: Array) -> None:
    """Cyclic reduction, from down, local and up in `work[:3]` to R in `work[3]`. Diagonals are ignored."""
    down, local, up, R, rising, censored = work[0], work[1], work[2], work[3], work[4], work[5]
    stay, fall, rise, product, other = work[6], work[7], work[8], work[9], work[10]
    size = len(R)
    slack, falling = np.zeros(size), np.zeros(size)
    for i in range(size):
        for j in range(size):
            rising[i, j], censored[i, j] = up[i, j], local[i, j]
            falling[i] += down[i, j]
    for _ in range(64):
        left = 0.0
        for i in range(size):
            slack[i] = 0.0
            for j in range(size):
                slack[i] += down[i, j] + up[i, j]
                stay[i, j] = local[i, j]
                left += up[i, j] / (falling[i] + slack[i])
        if not left > 1e-15:
            break
        invert_in_place(stay, slack)
        multiply(stay, down, fall)
        multiply(stay, up, rise)
        multiply(up, fall, product)
        multiply(down, rise, other)
        multiply(down, fall, stay)
        multiply(up, rise, R)
        for i in range(size):
            for j in range(size):
                censored[i, j] += product[i, j]
                local[i, j] += product[i, j] + other[i, j]
                down[i, j], up[i, j] = stay[i, j], R[i, j]
    invert_in_place(censored, falling)
    multiply(rising, censored, R)


@compiled
def _wait(R: Array, phases: Array, seen: Array, slot: float) -> tuple[float, float]:
    """The mean Σ θ Rⁿ d over n ≥ 1, and the t at which θ R exp(-(I - R) t) d falls to `TAIL`.

    Both come from the powers 1, 2, 4, ... of one short step, I - (I - R) `slot` in slots.
    """
    size, tick = len(R), slot if slot else 2.0**-10
    powers, ahead, moved = np.empty((64, size, size)), np.zeros(size), np.empty(size)
    multiply(R, R, powers[1])
    for i in range(size):
        for j in range(size):
            ahead[j] += phases[i] * R[i, j]
            powers[0, i, j] = (i == j) * (1 - tick) + tick * R[i, j]
            if not slot:
                powers[0, i, j] += tick * tick / 2 * ((i == j) - 2 * R[i, j] + powers[1, i, j])
    area, top = ahead.copy(), 0
    for top in range(63):
        if not _advance(ahead, powers[top], moved, seen) > 1e-16:
            break
        _advance(area, powers[top], moved, seen)
        for j in range(size):
            area[j] += moved[j]
        multiply(powers[top], powers[top], powers[top + 1])
    mean = above = ticks = 0.0
    for j in range(size):
        mean += area[j] * seen[j] * tick
        above += ahead[j] * seen[j]
    if not slot:
        mean -= above * tick / 2
    if above <= TAIL:
        return mean, 0.0
    for power in range(top, -1, -1):
        then = _advance(ahead, powers[power], moved, seen)
        if then > TAIL:
            above, ticks = then, ticks + 2.0**power
            for j in range(size):
                ahead[j] = moved[j]
    return mean, (ticks + (above - TAIL) / (above - _advance(ahead, powers[0], moved, seen))) * tick


@step
def _advance(vector: Array, matrix: Array, moved: Array, seen: Array) -> float:
    total = 0.0
    for j in range(len(vector)):
        flow = 0.0
        for i in range(len(vector)):
            flow += vector[i] * matrix[i, j]
        moved[j] = flow
        total += flow * seen[j]
    return total
