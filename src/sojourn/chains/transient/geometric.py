"""Sums over the matrix-geometric sequences that make up a transform. The first axis runs over the points."""

import math

import numpy as np

from sojourn.chains.qbd.reduction import not_converged
from sojourn.numerics.arrays import Array, ComplexArray, IntArray

_MOST_DOUBLINGS = 64


def flushed(matrix: ComplexArray) -> ComplexArray:
    """Set to 0, in place, the entries whose products would be subnormal, and slow."""
    parts = matrix.view(np.float64)
    parts[abs(parts) < 1e-150] = 0.0
    return matrix


def raised(rows: ComplexArray, matrix: ComplexArray, powers: IntArray) -> ComplexArray:
    """Row i times `matrix` to the power `powers[i]`."""
    rows = rows.copy()
    for bit in range(int(powers.max(initial=0)).bit_length()):
        matrix = flushed(matrix @ matrix) if bit else matrix
        odd = np.flatnonzero(powers >> bit & 1)
        rows[:, odd] = flushed(rows[:, odd] @ matrix)
    return rows


def two_sided(G: ComplexArray, N: ComplexArray, R: ComplexArray) -> ComplexArray:
    """Σ Gᵏ N Rᵏ: the time spent in the level of the start, if there were no boundary."""
    total = N
    for _ in range(_MOST_DOUBLINGS):
        if (abs(G).max(axis=(1, 2)) * abs(R).max(axis=(1, 2))).max() < 1e-20:
            return total
        total, G, R = total + G @ total @ R, flushed(G @ G), flushed(R @ R)
    raise not_converged()


def scattered_sum(matrix: ComplexArray, columns: ComplexArray, turns: ComplexArray) -> ComplexArray:
    """Σ w_k `matrix`ᵏ `columns` over k < 2^len(`turns`), where w_k is the product of the `turns` of k's bits."""
    for bit, turn in enumerate(turns):
        matrix = flushed(matrix @ matrix) if bit else matrix
        columns = columns + turn * (matrix @ columns)
    return columns


def inverted_terms(left: ComplexArray, matrix: ComplexArray, right: ComplexArray, count: int) -> Array:
    """Re Σ `left` `matrix`ᵏ `right` over the points, for k below `count`: (rows, count, columns).

    With k = a stride + b, it is the product of row a and column b, so one real product sums all points.
    """
    (points, rows, size), width = left.shape, right.shape[2]
    while right.shape[2] < min(math.sqrt(count * rows * width), count * width):
        right, matrix = flushed(np.concatenate([right, matrix @ right], axis=2)), flushed(matrix @ matrix)
    strides = -(-count * width // right.shape[2])
    while left.shape[1] < strides * rows:
        more = left[:, : strides * rows - left.shape[1]] @ matrix
        left, matrix = np.concatenate([left, flushed(more)], axis=1), flushed(matrix @ matrix)
    before = np.ascontiguousarray(left.swapaxes(0, 1)).reshape(-1, points * size).view(np.float64)
    after = np.ascontiguousarray(right.conj().transpose(2, 0, 1)).reshape(-1, points * size).view(np.float64)
    sums = (before @ after.T).reshape(strides, rows, -1, width)
    return np.asarray(sums.swapaxes(0, 1).reshape(rows, -1, width)[:, :count])
