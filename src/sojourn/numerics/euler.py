"""Euler summation, which speeds up alternating series such as those that invert a transform."""

from __future__ import annotations

from functools import cache
from itertools import accumulate
from math import comb

import numpy as np

from sojourn.numerics.arrays import Array


@cache
def euler_weights(kept: int, tapered: int) -> Array:
    """Return the ``kept + tapered`` weights by which to multiply an alternating series' terms.

    The weighted sum is the binomial average of the partial sums of ``kept`` to ``kept + tapered``
    terms: the first ``kept`` weights are 1, and the rest are P[Binomial(tapered, 1/2) >= j] for
    j = 1, ..., ``tapered``. The array is shared between callers, so it is read-only.

    >>> weights = euler_weights(15, 15)
    >>> terms = (-1.0) ** np.arange(30) / np.arange(1, 31)
    >>> bool(abs(weights @ terms - np.log(2)) < 1e-13)
    True
    """
    tails = list(accumulate(comb(tapered, j) for j in range(tapered)))
    weights = np.array([1.0] * kept + [tail / 2**tapered for tail in reversed(tails)])
    weights.flags.writeable = False
    return weights
