"""G and R by cyclic reduction without a subtraction, so that every entry has a small relative error."""

import numpy as np

from sojourn.chains.qbd.reduction import reduce_levels
from sojourn.numerics.arrays import Array


def solve_subtraction_free(blocks: Array, *, stable: bool) -> tuple[Array, Array, int]:
    """The minimal G and R of checked, stacked, nonnegative blocks, and the number of steps."""
    never = np.zeros((1, blocks.shape[1]))
    stack, steps = reduce_levels(
        blocks[:1], blocks[1:2], blocks[2:], never, never if stable else None, signed=False
    )
    times = stack[0]
    return times.dot(blocks[0]), blocks[2].dot(times), steps
