"""G and R by cyclic reduction, with G's eigenvalue 1 shifted to 0."""

import numpy as np

from sojourn.chains.qbd.reduction import reduce_levels
from sojourn.numerics.arrays import Array
from sojourn.numerics.inverse import rates_inverse


def solve_shifted(blocks: Array, signed: bool) -> tuple[Array, Array, int]:
    """G and R of the checked, stacked blocks of a positive recurrent chain, and the number of steps."""
    down, local, up = blocks
    entered = down.any(axis=0)
    shift = entered / np.count_nonzero(entered)
    falling, rising = down.sum(axis=1), up.sum(axis=1)
    local = local + rising[:, None] * shift
    returns, _, steps = reduce_levels(down - falling[:, None] * shift, local, up, falling - rising, True)
    times = rates_inverse(local + returns, falling, True)
    return times @ down, up @ times, steps
