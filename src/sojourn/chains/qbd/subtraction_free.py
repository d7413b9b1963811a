"""G and R by cyclic reduction without a subtraction, so that every entry has a small relative error."""

import numpy as np

from sojourn.chains.blocks import ROW_TOLERANCE
from sojourn.chains.qbd.drift import MARGIN, worst_drift
from sojourn.chains.qbd.reduction import reduce_levels, reduce_small
from sojourn.numerics.arrays import Array
from sojourn.numerics.inverse import rates_inverse
from sojourn.numerics.mmatrix import invert_in_place
from sojourn.numerics.products import multiply
from sojourn.runtime.compiled import compiled


def solve_unshifted(blocks: Array, *, stable: bool, signed: bool = False) -> tuple[Array, Array, int]:
    """The minimal G and R of checked, stacked blocks, and the number of steps."""
    down, local, up = blocks
    returns, escape, steps = reduce_levels(down, local, up, np.zeros(len(local)), signed)
    slack = down.sum(axis=1)
    times = rates_inverse(local + returns, slack if stable else slack + escape, signed)
    return times @ down, up @ times, steps


@compiled(fastmath={"reassoc", "contract"})
def check_and_solve(blocks: Array, G: Array, R: Array) -> int:
    """The common case in one call: write G and R of unchecked blocks, and give the number of steps.

    Gives 0 if the blocks are faulty, signed or unstable, and leaves the reason to the general route.
    """
    size = len(G)
    vectors = np.empty((3, size))
    slack, killing, escape = vectors[0], vectors[1], vectors[2]
    rate_rows = probability_rows = negative = 0
    for i in range(size):
        falling = others = 0.0
        for j in range(size):
            within = blocks[1, i, j] if j != i else 0.0
            falling += blocks[0, i, j]
            others += within + blocks[2, i, j]
            negative += (blocks[0, i, j] < 0) | (within < 0) | (blocks[2, i, j] < 0)
        total = falling + others + blocks[1, i, i]
        allowed = ROW_TOLERANCE * (falling + others + abs(blocks[1, i, i]))
        rate_rows += abs(total) <= allowed < np.inf
        probability_rows += abs(total - 1) <= allowed < np.inf
        slack[i], killing[i] = falling, 0.0
    if negative or (rate_rows < size and probability_rows < size):
        return 0
    _, rises, falls = worst_drift(blocks)
    if not rises < (1 - MARGIN) * falls:
        return 0
    down, local, up = blocks[0], blocks[1], blocks[2]
    times = np.empty((size, size))
    steps = reduce_small(down, local, up, killing, negative > 0, times, escape)
    for i in range(size):
        for j in range(size):
            times[i, j] += local[i, j]
    if not invert_in_place(times, slack):
        return 0
    multiply(times, down, G)
    multiply(up, times, R)
    return steps
