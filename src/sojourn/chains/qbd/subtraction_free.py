"""G and R by cyclic reduction without a subtraction, so that every entry has a small relative error."""

import numpy as np

from sojourn.chains.qbd.drift import MARGIN, worst_drift
from sojourn.chains.qbd.reduction import reduce_levels, reduce_small
from sojourn.chains.qbd.screening import screen
from sojourn.numerics.arrays import Array
from sojourn.numerics.products import multiply
from sojourn.runtime.compiled import compiled


def solve_subtraction_free(blocks: Array, *, stable: bool) -> tuple[Array, Array, int]:
    """The minimal G and R of checked, stacked, nonnegative blocks, and the number of steps."""
    never = np.zeros((1, blocks.shape[1]))
    stack, steps = reduce_levels(
        blocks[:1], blocks[1:2], blocks[2:], never, never if stable else None, signed=False
    )
    times = stack[0]
    return times.dot(blocks[0]), blocks[2].dot(times), steps


@compiled
def solve_small(blocks: Array, G: Array, R: Array) -> int:
    """The common case in one call: write G and R of unchecked, stacked blocks, and give the number of steps.

    Gives 0 if the blocks are faulty, signed or unstable, and leaves the reason to the general route.
    """
    sound, _, signed = screen(blocks)
    _, rises, falls = worst_drift(blocks)
    stable = rises < (1 - MARGIN) * falls
    if signed or not sound or not stable:
        return 0
    never, times = np.zeros((1, len(G))), np.empty((1, len(G), len(G)))
    steps = reduce_small(blocks[:1], blocks[1:2], blocks[2:], never, never, stable, signed, times)
    multiply(times[0], blocks[0], G)
    multiply(blocks[2], times[0], R)
    return steps
