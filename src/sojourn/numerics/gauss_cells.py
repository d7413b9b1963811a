"""Polynomials on a cell [0, 1], held as their values at the Gauss nodes."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from sojourn.numerics.arrays import Array


class GaussRule(NamedTuple):
    """The nodes and weights of one order, and the matrices that act on a column of values at the nodes."""

    nodes: Array
    weights: Array
    coefficients: Array
    """Gives the coefficients of the Legendre polynomials P_k(2s - 1)."""
    at_left: Array
    """Gives the value at 0."""
    highest: Array
    """The values of the Legendre polynomial of the highest degree, signed to be 1 at 0."""
    derivative: Array
    upward: Array
    """Gives y - y(0) from y', by the discontinuous Galerkin rule. Unlike the plain integral, it damps
    the modes that are too fast for the cell."""
    downward: Array
    """Gives y - y(1) from -y', likewise."""

    def basis(self, points: Array) -> Array:
        """The matrix that gives the values at `points` of [0, 1], with one more axis than they have."""
        matrix: Array = legendre.legvander(2 * points - 1, len(self.nodes) - 1) @ self.coefficients
        return matrix

    def roughness(self, values: Array) -> Array:
        """The size of the last two coefficients of values shaped (cells, nodes, columns), for each column."""
        tail: Array = abs(self.coefficients[-2:] @ values).sum(axis=1)
        return tail


@cache
def gauss_rule(order: int) -> GaussRule:
    """The rule with `order` nodes.

    >>> rule = gauss_rule(4)
    >>> bool(np.allclose(rule.upward @ (2 * rule.nodes), rule.nodes**2))
    True
    """
    roots, weights = legendre.leggauss(order)
    degrees = np.arange(order)
    values = np.asarray(legendre.legvander(roots, order - 1), np.float64)
    coefficients = (degrees + 0.5)[:, None] * values.T * weights
    integral = legendre.legint(np.eye(order), lbnd=-1)[:order] / 2
    integral[-1, -1] += 1 / (4 * order - 2)
    upward = values @ integral @ coefficients
    at_left = (-1.0) ** degrees @ coefficients
    derivative = values[:, :-1] @ legendre.legder(np.eye(order), scl=2) @ coefficients
    downward = upward[::-1, ::-1].copy()
    return GaussRule(
        (roots + 1) / 2, weights / 2, coefficients, at_left, values[::-1, -1], derivative, upward, downward
    )


def split_cells(lefts: Array, widths: Array, parts: np.ndarray) -> tuple[Array, Array]:
    """The left edges and the widths of the cells that come of cutting cell k into `parts[k]` equal ones."""
    narrow = np.repeat(widths / parts, parts)
    places = np.arange(len(narrow)) - np.repeat(np.cumsum(parts) - parts, parts)
    return np.repeat(lefts, parts) + places * narrow, narrow
