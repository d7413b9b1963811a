"""How jumps of a phase-type size travel across a cell, exactly, when they start at a polynomial rate."""

from functools import cache
from math import factorial
from typing import NamedTuple

import numpy as np

from sojourn.numerics.arrays import Array
from sojourn.numerics.gauss_cells import gauss_rule
from sojourn.processes.phase_type import PhaseType

_TERMS = 18
_FIRST_STEP = 0.5


class Travel(NamedTuple):
    """By cell and by point: the points are a cell's nodes and then its right edge."""

    moves: Array
    """exp(T y), from the left edge to the point."""
    ends: Array
    """1 - exp(T y) 1, with its own digits."""
    started: Array
    """By node j and size phase: the jumps that pass the point, if they start at a rate of 1 at node j
    and of 0 at the others."""


class Sizes:
    """The travel of one size distribution."""

    def __init__(self, size: PhaseType) -> None:
        self._alpha, self._fastest = size.alpha, float(-size.T.diagonal().min())
        step = np.zeros((size.phases + 1, size.phases + 1))
        step[:-1, :-1], step[:-1, -1] = size.T / self._fastest, size.exits / self._fastest
        self._series = np.empty((_TERMS, *step.shape))
        self._series[0] = np.eye(len(step))
        for term in range(1, _TERMS):
            self._series[term] = self._series[term - 1] @ step

    def halvings(self, width: float) -> int:
        """How often a width is halved before the series for exp(T y) is summed."""
        return max(int(np.ceil(np.log2(width * self._fastest / _FIRST_STEP))), 0)

    def travel(self, widths: Array, order: int) -> Travel:
        """The travel over cells of these widths, with `order` nodes."""
        points, moments, halves, restrictions = _tables(order)
        lengths = widths[:, None] * points
        halvings = self.halvings(widths.max())
        powers = (lengths * (self._fastest / 2.0**halvings))[..., None] ** np.arange(_TERMS)
        moves = np.tensordot(powers / [float(factorial(term)) for term in range(_TERMS)], self._series, 1)
        started = moments @ (powers[..., None] * (self._alpha @ self._series[:, :-1, :-1]))
        for _ in range(halvings):
            started = halves[0] @ started @ moves[..., :-1, :-1] + halves[1] @ started
            moves = moves @ moves
            moves /= moves.sum(axis=-1, keepdims=True)  # Or a slow phase beside a fast one would drift.
        started = restrictions @ started * lengths[..., None, None]
        return Travel(np.maximum(moves[..., :-1, :-1], 0), np.maximum(moves[..., :-1, -1], 0), started)


@cache
def _tables(order: int) -> tuple[Array, Array, Array, Array]:
    """The points; ∫ l_j(s) (1 - s)^k / k! ds; and each l_j on the two halves, and up to each point."""
    rule, fine = gauss_rule(order), gauss_rule(order + _TERMS)
    points = np.append(rule.nodes, 1.0)
    terms = (1 - fine.nodes[:, None]) ** np.arange(_TERMS) / [float(factorial(k)) for k in range(_TERMS)]
    moments = rule.basis(fine.nodes).T * fine.weights @ terms
    halves = rule.basis(np.stack([rule.nodes, 1 + rule.nodes]) / 2).transpose(0, 2, 1) / 2
    return points, moments, halves.copy(), rule.basis(points[:, None] * rule.nodes).transpose(0, 2, 1).copy()


def towards_top(travel: Travel, kinds: np.ndarray, at_top: float) -> Array:
    """By cell and size phase, at left edges and then at the top: the chance to end below it, or to pass it.

    The cells are in order, and cell k has the width `kinds[k]` of `travel`. `at_top` is 0 for the
    chance to end, and 1 for the chance to pass.
    """
    moves, ends = travel.moves[:, -1], travel.ends[:, -1] * (1 - at_top)
    chances = np.full((len(kinds) + 1, ends.shape[1]), at_top)
    for cell, kind in reversed(list(enumerate(kinds.tolist()))):
        chances[cell] = ends[kind] + moves[kind] @ chances[cell + 1]
    return chances
