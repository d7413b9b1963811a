"""Sylvester equations of the form X = C + A X B, by doubling."""

from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.errors import ConvergenceError

_MOST_DOUBLINGS = 64


class SteinEquation:
    """X = C + A X B, for fixed A and B whose spectral radii multiply to less than 1.

    The series Σ Aⁿ C Bⁿ is summed by doubling its length, and the powers are kept for the next C.
    If nothing is negative there is no subtraction, and every entry of X has a small relative error.
    A, B and C may be complex, and stacks of matrices that broadcast. `solve` raises
    `ConvergenceError` if the series diverges.

    >>> SteinEquation(np.array([[0.5]]), np.eye(2)).solve(np.array([[1.0, 3.0]]))
    array([[2., 6.]])
    """

    def __init__(self, left: NDArray[Any], right: NDArray[Any]) -> None:
        self._powers = [(left, right)]
        self._small = [False]

    def solve(self, constant: NDArray[Any]) -> NDArray[Any]:
        """X for this C."""
        total = constant
        with np.errstate(over="ignore", invalid="ignore"):
            for step in count():
                left, right = self._power(step)
                term = left @ total @ right
                total = total + term
                if self._small[step] and (abs(term) <= 1e-10 * abs(total) + 1e-300).all():
                    break
        if not np.isfinite(total).all():
            raise ConvergenceError("a Sylvester equation overflowed; use a larger unit of time")
        return total

    def _power(self, step: int) -> tuple[NDArray[Any], NDArray[Any]]:
        if step == _MOST_DOUBLINGS:
            raise ConvergenceError(
                "a Sylvester equation has no convergent series: the chain is unstable, or too nearly so "
                "for floating point. Lower the load."
            )
        if step == len(self._powers):
            left, right = self._powers[-1]
            left, right = left @ left, right @ right
            self._powers.append((left, right))
            self._small.append(bool(_norm(left) * _norm(right) < 1e-6))
        return self._powers[step]


def _norm(matrix: NDArray[Any]) -> float:
    return float(abs(matrix).sum(axis=-1).max())
