"""Inverses of M-matrices, computed without a subtraction.

An M-matrix is held as its off-diagonal `rates` N >= 0 and its row `slack` v >= 0, so that
M = diag(v + N 1) - N. The diagonal of `rates` is ignored. Every entry of the inverse then has a
small relative error, however close M is to singular.
"""

import numpy as np

from sojourn.errors import ConvergenceError
from sojourn.numerics.arrays import Array
from sojourn.runtime.compiled import compiled

_LEAF = 32


def m_inverse(rates: Array, slack: Array) -> Array:
    """M⁻¹: the mean time spent in each state (column) from each start (row), before leaving by `slack`.

    Raises `ConvergenceError` if some state can never leave.

    >>> m_inverse(np.array([[0.0, 1.0], [1.0, 0.0]]), np.array([0.0, 1.0]))
    array([[2., 1.],
           [1., 1.]])
    """
    if len(slack) == 1 and slack[0] > 1e-300:
        return np.array([[1.0 / slack[0]]])
    inverse = np.array(rates, dtype=np.float64, order="C")
    _invert_by_halves(inverse, np.array(slack, dtype=np.float64))
    return inverse


def _invert_by_halves(matrix: Array, slack: Array) -> None:
    size = len(slack)
    if size <= _LEAF:
        leaf = np.ascontiguousarray(matrix)
        if not invert_in_place(leaf, slack):
            raise ConvergenceError(
                "a linear system is singular: some states can never be left, or only at a rate too "
                "small for floating point. Look for a state that nothing leads out of."
            )
        matrix[:] = leaf
        return
    half = size // 2
    first, across = matrix[:half, :half], matrix[:half, half:]
    back, second = matrix[half:, :half], matrix[half:, half:]
    _invert_by_halves(first, slack[:half] + across.sum(axis=1))
    returning, leaving = back @ first, first @ across
    second += returning @ across
    _invert_by_halves(second, slack[half:] + returning @ slack[:half])
    across[:] = leaving @ second
    back[:] = second @ returning
    first += across @ returning


@compiled(fastmath={"reassoc", "contract"})
def invert_in_place(matrix: Array, slack: Array) -> bool:
    """Turn the rates in `matrix` into M⁻¹ by Gauss-Jordan, spoiling `slack`. False if M is singular.

    This is the form for use inside other kernels. Each pivot is the slack plus the remaining rates
    of its row.
    """
    size = len(slack)
    row = np.empty(size, slack.dtype)
    for k in range(size):
        pivot = slack[k]
        for j in range(k + 1, size):
            pivot += matrix[k, j]
        if not pivot.real > 1e-300:
            return False
        matrix[k, k] = 1.0
        scale = 1.0 / pivot
        for j in range(size):
            row[j] = matrix[k, j] * scale
        leak = slack[k] * scale
        for i in range(size):
            weight = matrix[i, k]
            if i != k and weight != 0.0:
                matrix[i, k] = 0.0
                for j in range(size):
                    matrix[i, j] += weight * row[j]
                slack[i] += weight * leak
        for j in range(size):
            matrix[k, j] = row[j]
    return True
