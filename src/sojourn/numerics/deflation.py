"""Linear systems that are nearly singular in a known direction."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def deflated_solve(
    matrices: NDArray[Any],
    right: NDArray[Any],
    vectors: NDArray[Any],
    images: NDArray[Any],
    known: NDArray[Any],
) -> NDArray[Any]:
    """`np.linalg.solve` for a stack. Where `known`, a matrix maps its row of `vectors` to that of `images`.

    If the image is tiny, the matrix holds it only as a difference. A change of basis to that vector
    puts the image itself, with all its digits, in place of one column.

    >>> matrix = np.array([[[1.0, -1.0], [-1.0, 1.0]]])  # To rounding, with row sums of 1e-30.
    >>> deflated_solve(matrix, np.ones((1, 2, 1)), np.ones((1, 2)), np.full((1, 2), 1e-30), np.array([True])).ravel()
    array([1.e+30, 1.e+30])
    """
    if not len(points := np.flatnonzero(known)):
        return np.linalg.solve(matrices, right)
    pivots, changed = abs(vectors[points]).argmax(axis=1), matrices.copy()
    changed[points, :, pivots] = images[points]
    solutions: NDArray[Any] = np.linalg.solve(changed, right)
    multiples = solutions[points, pivots]
    solutions[points, pivots] = 0.0
    solutions[points] += vectors[points, :, None] * multiples[:, None, :]
    return solutions
