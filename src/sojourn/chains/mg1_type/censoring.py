"""What finite chains of both shapes share: climbing back from level 0, within the closed class.

Censoring the levels from the top down leaves the rates within level 0 and, for each level above it,
a matrix that gives its vector from the states just below it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sojourn.chains.closed_class import barely_linked, closed_class
from sojourn.chains.level_dependent import LevelStationary
from sojourn.chains.mg1_type.rows import BlockRows
from sojourn.errors import ConvergenceError, InvalidModelError
from sojourn.numerics.arrays import Array
from sojourn.numerics.gth import stationary
from sojourn.runtime.threads import one_blas_thread

Censor = Callable[[BlockRows], tuple[Array, list[Array]]]
"""Gives the censored rates of level 0, and the matrices of levels 1, 2, ..."""

_UNDERFLOW = -1013


@dataclass(frozen=True, eq=False)
class RowsStationary(LevelStationary):
    """The stationary distribution of a finite chain that is held as `BlockRows`."""

    _chain: Any = field(repr=False)

    @cached_property
    def residual(self) -> float:
        """The sum over states of |flow in - flow out|, as a share of all the flow."""
        return float(self._chain.residual(self.vector))


def stationary_vector(chain: BlockRows, censor: Censor) -> Array:
    """The probabilities of all states, level after level. Transient states get 0."""
    with one_blas_thread(), np.errstate(all="ignore"):
        vector = _by_censoring(chain, censor)
        if vector is not None:
            return vector
        moves = [np.argwhere(row) + np.array([start, first]) for row, start, first in chain]
        recurrent = closed_class(np.concatenate(moves), chain.sizes)
        part = None if recurrent.all() else _by_censoring(_restricted(chain, recurrent), censor)
    if part is None:
        raise barely_linked()
    vector = np.zeros(len(recurrent))
    vector[recurrent] = part
    return vector


def _by_censoring(chain: BlockRows, censor: Censor) -> Array | None:
    """None if level 0 cannot be reached from every state, or if underflow may have spoilt the answer."""
    try:
        bottom, ratios = censor(chain)
        return _climb(stationary(bottom), ratios, chain.edges)
    except (ConvergenceError, InvalidModelError):
        return None


def _climb(bottom: Array, ratios: list[Array], edges: list[int]) -> Array | None:
    """Row 1 carries what underflow could have hidden from row 0. Each has a power of two for each level."""
    values, powers = np.ones((2, edges[-1])), np.zeros((2, edges[-1]), np.int64)
    values[0, : edges[1]], powers[1, : edges[1]] = bottom, _UNDERFLOW
    for ratio, start, end in zip(ratios, edges[1:], edges[2:], strict=False):
        sources = slice(start - len(ratio), start)
        power = powers[:, sources].max(axis=1, keepdims=True)
        unseen = power[0, 0] + _UNDERFLOW
        power[1] = max(power[1, 0], unseen)
        weights = np.ldexp(values[:, sources], powers[:, sources] - power)
        weights[1] += math.ldexp(1.0, int(unseen - power[1, 0]))
        level = weights @ ratio
        shift = np.frexp(level.sum(axis=1, keepdims=True))[1]
        values[:, start:end], powers[:, start:end] = np.ldexp(level, -shift), power + shift
    vector, doubt = np.ldexp(values, powers - powers[0].max())
    return vector / vector.sum() if doubt.max() < 1e-20 and vector.max() < np.inf else None


def _restricted(chain: BlockRows, kept: np.ndarray) -> BlockRows:
    before = np.concatenate([[0], np.cumsum(kept)])
    rows, firsts = [], []
    for row, start, first in chain:
        if (own := kept[start : start + len(row)]).any():
            rows.append(row[own][:, kept[first : first + row.shape[1]]])
            firsts.append(int(before[first]))
    return BlockRows(rows, firsts)
