"""A busy period that holds unlimited classes, as a power series: no cut, and no tree.

A job of an unlimited class that arrives is put off until the rest is done, and then brings a busy
period G of its own. With U the moves of those arrivals, α the start of such a job, and the rest as in
`series.py`,

    X = ends + (A + Σ z_s L_s) X + U X G,          G = α X,
    O = times + (A + Σ z_s L_s + U) O + U X α O.

Where every exponent is 0 or at its cap, a *corner*, the first is quadratic and is solved by Newton's
iteration. Every other coefficient is a convolution and one solve with its corner's Jacobian.
"""

from typing import NamedTuple

import numpy as np

from sojourn.errors import ConvergenceError
from sojourn.numerics.arrays import Array, kron
from sojourn.numerics.block_lu import BlockFactors
from sojourn.numerics.capped_series import NEGLIGIBLE, Face, GrowingProduct, face_of, flushed
from sojourn.numerics.neumann import neumann_sum
from sojourn.queues.buffers.series import Marks, Recent
from sojourn.queues.buffers.upper import UpperChain

_MOST_STEPS = 100
_NEARLY_CRITICAL = 30.0


class Returning(NamedTuple):
    """The inverse of M - V α, for a sparse M and few columns V: `spread` is M⁻¹ V (I - α M⁻¹ V)⁻¹."""

    factors: BlockFactors
    spread: Array
    alpha: Array

    def solve(self, constant: Array) -> Array:
        """The inverse times `constant`."""
        direct = self.factors.solve(constant)
        total: Array = direct + self.spread @ (self.alpha @ direct)
        return total


class Corner(NamedTuple):
    """The solution X of a corner's own coefficient, and what the other coefficients of its face need."""

    X: Array
    pushed: Array
    """U X, with the capped variables at 1 and the others at 0."""
    jacobian: Returning | None
    times: Returning
    amplification: float


class Branching:
    """The upper chain together with the arrival matrices of its unlimited classes."""

    def __init__(self, chain: UpperChain, unlimited: Array) -> None:
        self.chain, self.unlimited, self.phases = chain, unlimited, unlimited.shape[1]
        first = len(chain.marked)
        self.alpha = kron(chain.entries[first : first + len(unlimited)], np.eye(self.phases))
        self.pushes = [chain.along(arriving) for arriving in unlimited]
        self._paired_alpha = kron(self.alpha, np.eye(self.phases))

    def push(self, X: Array) -> Array:
        """U X, with the classes side by side."""
        return np.hstack([moves @ X for moves in self.pushes])

    def kernel(self, marks: Marks, openings: Array) -> tuple[Array, float]:
        """The kernel, and by how much rounding may have grown."""
        m, (inner, rows) = self.phases, self.alpha.shape
        kernel = np.zeros((*marks.shape, len(openings), 2 * m))
        recent, product = Recent(self.chain, marks), GrowingProduct(marks.shape, rows, inner, 2 * m)
        corners: dict[Face, tuple[Corner, Array]] = {}
        for index in np.ndindex(marks.shape):
            W, face = recent.constant(index) + product.at(index), face_of(index, marks.shape)
            if face in corners:
                corner, later = corners[face]
                if corner.jacobian is None:
                    raise _too_critical()
                W[:, :m] = corner.jacobian.solve(W[:, :m].ravel()).reshape(rows, m)
            else:
                pushed, earlier = product.corner(face)
                corner, later = self.corner(*marks.on(face), W[:, :m], pushed, earlier[:, :m]), earlier[:, m:]
                W[:, :m] = corner.X
            pushed = flushed(self.push(W[:, :m]))
            W[:, m:] = corner.times.solve(W[:, m:] + pushed @ later)
            recent.kept[index], kernel[index] = flushed(W), openings @ W
            product.store(index, pushed, started := self.alpha @ W)
            corners.setdefault(face, (corner, later + started[:, m:]))
            if len(index) == 1 and not W.any():
                kernel = kernel[: index[0] + 1]
                break
        return kernel.reshape(*kernel.shape[:-2], -1, m, 2 * m), corner.amplification

    def corner(self, quiet: Array, leaving: Array, residual: Array, pushed: Array, G: Array) -> Corner:
        """Newton's iteration from 0, given U X and G of the earlier coefficients that count at this corner.

        The residual after a step is the quadratic term of that step, so nothing is subtracted.
        """
        X, is_first = np.zeros_like(residual), residual[-1].any()
        for _ in range(_MOST_STEPS):
            factors = self._factor(quiet, leaving, G)
            spread = factors.solve(kron(pushed, np.eye(self.phases)))
            if (gain := neumann_sum(self._paired_alpha @ spread)) is None:
                jacobian, amplification = None, np.inf
                break
            jacobian, amplification = Returning(factors, spread @ gain, self._paired_alpha), gain.max()
            change = jacobian.solve(residual.ravel()).reshape(X.shape)
            more_pushed, more_G = self.push(change), self.alpha @ change
            X, pushed, G, residual = X + change, pushed + more_pushed, G + more_G, more_pushed @ more_G
            if (change <= 1e-15 * X + NEGLIGIBLE).all():
                break
        else:
            raise _too_critical()
        if amplification > _NEARLY_CRITICAL and not leaving.any():
            whole = self._stochastic(quiet, G)
            pushed, X = self.push(whole), whole if is_first else X
        elif jacobian is None:
            raise _too_critical()
        return Corner(X, pushed, jacobian, *self._times(quiet, leaving, pushed))

    def _factor(self, quiet: Array, leaving: Array, G: Array) -> BlockFactors:
        """X → X - A X - U X G, with X read row by row."""
        m = self.phases
        other, slack = kron(quiet, np.eye(m)), np.repeat(leaving, m)
        for arriving, own in zip(self.unlimited, G.reshape(-1, m, m), strict=True):
            other += kron(arriving, own.T)
            slack += np.outer(arriving.sum(axis=1), 1 - own.sum(axis=0)).ravel()
        return self.chain.factor(other, slack)

    def _stochastic(self, quiet: Array, G: Array) -> Array:
        """X(1), by Newton steps that hold the rows of G to a sum of 1, and so stay well conditioned."""
        m = self.phases
        ends, sums = self.chain.rewards(m)[:, :m].ravel(), kron(np.eye(len(G)), np.ones((1, m)))
        for _ in range(12):
            G = G / G.sum(axis=1, keepdims=True)
            factors = self._factor(quiet, np.zeros(m), G)
            X = factors.solve(ends).reshape(-1, m)
            miss = (self.alpha @ X - G).ravel()
            slope = self._paired_alpha @ factors.solve(kron(self.push(X), np.eye(m)))
            system = np.vstack([np.eye(G.size) - slope, sums])
            change = np.linalg.lstsq(system, np.append(miss, np.zeros(len(G))), rcond=None)[0]
            if abs(change).max() < 4e-16:
                break
            G = np.maximum(G + change.reshape(G.shape) * (G > 0), 0)
        if not abs(miss).max() < 1e-11:
            raise _too_critical()
        whole: Array = X / X.sum(axis=1, keepdims=True)
        return whole

    def _times(self, quiet: Array, leaving: Array, pushed: Array) -> tuple[Returning, float]:
        factors = self.chain.factor(quiet + self.unlimited.sum(axis=0), leaving)
        spread = factors.solve(pushed)
        if (gain := neumann_sum(self.alpha @ spread)) is None:
            raise _too_critical()
        return Returning(factors, spread @ gain, self.alpha), float(gain.sum(axis=1).max())


def _too_critical() -> ConvergenceError:
    return ConvergenceError(
        "an unlimited class is too nearly overloaded for floating point. Lower its load, or limit its room."
    )
