"""The powers of a matrix R, and the series I + R + R² + ..."""

import numpy as np

from sojourn.numerics.arrays import Array
from sojourn.numerics.mmatrix import m_inverse

MARGIN = 1e-14
"""A spectral radius closer to 1 than this counts as 1."""


def contracted_vector(R: Array) -> Array | None:
    """A vector w > 0 with R w < w, which proves that the spectral radius is under 1; or else None."""
    from scipy.linalg.lapack import dgetrf, dgetrs

    factors, pivots, singular = dgetrf(np.eye(len(R)) - R, overwrite_a=True)
    vector: Array = np.ones(len(R))
    with np.errstate(all="ignore"):
        for _ in range(0 if singular else 4):
            vector = np.asarray(dgetrs(factors, pivots, vector)[0])
            if (vector > 0).all() and (R @ vector < (1 - MARGIN) * vector).all():
                return vector
            vector = abs(vector)
    return None


def neumann_sum(R: Array) -> Array | None:
    """(I - R)⁻¹ for R >= 0, or None unless the series converges. Tiny entries keep their digits.

    >>> neumann_sum(np.array([[0.5]])), neumann_sum(np.array([[1.0]]))
    (array([[2.]]), None)
    """
    if (vector := contracted_vector(R)) is None:
        return None
    total: Array = vector[:, None] * m_inverse(R * vector, vector - R @ vector)
    return total


def times_power(vector: Array, R: Array, steps: int) -> Array:
    """`vector` R^`steps`, as a fresh array. R is squared while that is cheaper than stepping.

    >>> times_power(np.ones(1), np.array([[0.5]]), 5)
    array([0.03125])
    """
    while steps > len(R):
        if steps % 2:
            vector = vector @ R
        R, steps = R @ R, steps // 2
    for _ in range(steps):
        vector = vector @ R
    return vector.copy()
