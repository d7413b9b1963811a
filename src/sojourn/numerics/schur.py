"""The complex Schur form and a linear solve, for small matrices inside kernels."""

import cmath
import math

import numpy as np

from sojourn.numerics.arrays import Array, ComplexArray
from sojourn.runtime.compiled import compiled, step

_ROUNDING, _UNDERFLOWING = 2e-16, 1e-150

inner = compiled(fastmath={"contract"}, no_cpython_wrapper=True, no_cfunc_wrapper=True)
"""For a kernel that only kernels call: it compiles sooner without a way in from Python."""


@inner
def balance_in_place(matrix: ComplexArray) -> Array:
    """Bring each row and its column to a like size, so that a fast phase does not drown a slow one.

    Returns the powers of two d for which the matrix was diag(d) `matrix` diag(d)⁻¹.
    """
    size, scales = len(matrix), np.empty(len(matrix))
    for i in range(size):
        scales[i] = 1.0
    for _ in range(3):
        for i in range(size):
            row = column = 0.0
            for j in range(size):
                row += _magnitude(matrix[i, j])
                column += _magnitude(matrix[j, i])
            if column > 16 * row > 0:
                scale = 2.0 ** -min(math.floor(math.log2(column / row) / 2), 20)
                scales[i] *= scale
                for j in range(size):
                    matrix[i, j] *= 1 / scale
                    matrix[j, i] *= scale
    return scales


@inner
def schur_in_place(S: ComplexArray, W: ComplexArray) -> bool:
    """Turn a matrix into its upper triangular S, and write the unitary W, so that it was W S Wᴴ.

    The implicit QR algorithm, by plane rotations. An entry is dropped only when it is negligible
    beside both of its neighbours on the diagonal, so a small first column gives a small eigenvalue
    with all its digits. Among equal eigenvalues rounding can stall that, so the test then loosens.
    Returns False if the iteration does not settle.
    """
    size, largest = len(S), 0.0
    for i in range(size):
        for j in range(size):
            W[i, j] = 1.0 if i == j else 0.0
            largest = max(largest, _magnitude(S[i, j]))
    for column in range(size - 2):
        for row in range(size - 2, column, -1):
            _rotate(S, W, row, S[row, column], S[row + 1, column])
            S[row + 1, column] = 0.0
    last, sweeps = size - 1, 0
    while last > 0:
        first, floor = last, largest * (1e-32 if sweeps < 12 else _ROUNDING * (sweeps - 10))
        while first > 0:
            beside = min(_magnitude(S[first, first]), _magnitude(S[first - 1, first - 1]))
            if _magnitude(S[first, first - 1]) <= _ROUNDING * beside + floor:
                S[first, first - 1] = 0.0
                break
            first -= 1
        if first == last:
            last, sweeps = last - 1, 0
            continue
        sweeps += 1
        if sweeps > 300:
            return False
        shift = _shift(S, last) + (0.75 * abs(S[last, last - 1]) if sweeps % 10 == 0 else 0.0)
        _rotate(S, W, first, S[first, first] - shift, S[first + 1, first])
        for row in range(first + 1, last):
            _rotate(S, W, row, S[row, row - 1], S[row + 1, row - 1])
            S[row + 1, row - 1] = 0.0
    return True


@step
def _magnitude(value: complex) -> float:
    return abs(value.real) + abs(value.imag)


@inner
def _shift(S: ComplexArray, last: int) -> complex:
    """The eigenvalue of the trailing 2 by 2 block that is nearer its last entry."""
    half = (S[last - 1, last - 1] - S[last, last]) * 0.5
    across = S[last - 1, last] * S[last, last - 1]
    root = cmath.sqrt(half * half + across)
    divisor = half + root if (half.conjugate() * root).real >= 0 else half - root
    shift: complex = S[last, last] - (across / divisor if _magnitude(divisor) > _UNDERFLOWING else 0)
    return shift


@inner
def _rotate(S: ComplexArray, W: ComplexArray, i: int, top: complex, bottom: complex) -> None:
    """Apply, on both sides, the rotation of rows i and i + 1 that would turn `bottom` into 0."""
    if _magnitude(bottom) < _UNDERFLOWING:
        return
    scale = 1.0 / (_magnitude(top) + _magnitude(bottom))
    a, b = top * scale, bottom * scale
    scale = 1.0 / math.sqrt((a * a.conjugate() + b * b.conjugate()).real)
    a, b = a * scale, b * scale
    c, d = a.conjugate(), b.conjugate()
    for j in range(len(S)):
        S[i, j], S[i + 1, j] = c * S[i, j] + d * S[i + 1, j], a * S[i + 1, j] - b * S[i, j]
    for j in range(len(S)):
        S[j, i], S[j, i + 1] = a * S[j, i] + b * S[j, i + 1], c * S[j, i + 1] - d * S[j, i]
        W[j, i], W[j, i + 1] = a * W[j, i] + b * W[j, i + 1], c * W[j, i + 1] - d * W[j, i]


@inner
def solve_row(matrix: ComplexArray, row: ComplexArray) -> None:
    """Turn `row` into x with x `matrix` = `row`, spoiling `matrix`. A singular one gives NaN."""
    size = len(row)
    for k in range(size):
        best = k
        for j in range(k + 1, size):
            if _magnitude(matrix[k, j]) > _magnitude(matrix[k, best]):
                best = j
        for i in range(size):
            matrix[i, k], matrix[i, best] = matrix[i, best], matrix[i, k]
        row[k], row[best] = row[best], row[k]
        scale = reciprocal(matrix[k, k])
        matrix[k, k] = scale
        for j in range(k + 1, size):
            matrix[k, j] *= scale
            row[j] -= row[k] * matrix[k, j]
        for i in range(k + 1, size):
            weight = matrix[i, k]
            for j in range(k + 1, size):
                matrix[i, j] -= weight * matrix[k, j]
    for k in range(size - 1, -1, -1):
        row[k] *= matrix[k, k]
        for j in range(k):
            row[j] -= row[k] * matrix[k, j]


@step
def reciprocal(value: complex) -> complex:
    """1 / `value`, which is NaN at 0: a complex division there would raise."""
    return value.conjugate() * (1.0 / (value.real * value.real + value.imag * value.imag))
