"""Roots that are found by a yes-or-no test, to the last bit and at any scale."""

import math
from collections.abc import Callable

import numpy as np

from sojourn.numerics.arrays import Array
from sojourn.runtime.compiled import compiled


def last_true(holds: Callable[[float], bool], upper: float = 1e300) -> float:
    """The largest x in [0, `upper`) at which `holds`, for a test that holds up to a point and not beyond.

    It bisects the floating-point numbers themselves, so it takes at most 63 steps. The test may overflow.

    >>> round(last_true(lambda x: x * x < 1e-200) * 1e100, 12)
    1.0
    """
    low, high = 0, int(np.float64(upper).view(np.int64))
    with np.errstate(all="ignore"):
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if holds(float(np.int64(middle).view(np.float64))) else (low, middle)
    return float(np.int64(low).view(np.float64))


def decay_rate(ratios: Array) -> float:
    """The rate η at which x_n = Σ_k x_(n-k-1) `ratios`[k] decays, for a nonnegative stack that lets it.

    Σ_k `ratios`[k] / η^(k+1) then has spectral radius 1. Unlike an eigensolver, the test by pivots is
    not upset by entries of very different sizes.

    >>> round(decay_rate(np.array([[[0.0]], [[0.25]]])), 12)
    0.5
    """
    largest = ratios.max(axis=(1, 2))
    used = np.flatnonzero(largest)
    scaled, logs = ratios[used] / largest[used, None, None], np.log(largest[used])

    def too_small(rate: float) -> bool:
        weights = np.exp(np.minimum(logs - (used + 1) * math.log(rate), 700))
        return not is_contraction(np.tensordot(weights, scaled, 1))

    rate = last_true(too_small, 1.0)
    return rate if rate > 1e-290 else 0.0


@compiled(fastmath={"contract"})
def is_contraction(matrix: Array) -> bool:
    """Whether a nonnegative matrix, which is spoilt, has spectral radius under 1: I less it has positive pivots."""
    for k in range(len(matrix) - 1, -1, -1):
        pivot, row = 1.0 - matrix[k, k], matrix[k]
        if not pivot > 0.0:
            return False
        for i in range(k):
            weight, target = matrix[i, k] / pivot, matrix[i]
            if weight != 0.0:
                for j in range(k):
                    target[j] += weight * row[j]
    return True
