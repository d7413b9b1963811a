"""The moment that is asked about, and the points at which its transform is needed.

A transform is a function of `killing`: 1 - z for the generating function Σ fₙ zⁿ over marked epochs,
and s for the Laplace transform over time. Either way it is the rate at which a clock stops the chain.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.numerics.arrays import ComplexArray

DAMPING = 28.0
"""The rule adds exp(-DAMPING) of the value at five times the horizon, and magnifies rounding by its fourth root."""


@dataclass(frozen=True)
class Horizon:
    """The coefficient of z^`length`, or if `continuous` the value at time `length`, of p F(p `killing`).

    p is the `thinning`, which is 1 but for Erlangization.
    """

    length: float
    continuous: bool = False
    thinning: float = 1.0

    @staticmethod
    def at_epoch(number: int, phases: int | None = None) -> "Horizon":
        """The `number`-th marked epoch, from 1; or a negative binomial one of that mean, with `phases` stages."""
        stages = min(phases or number, number)
        return Horizon(stages - 1, thinning=stages / number)

    @staticmethod
    def at_time(time: float, phases: int | None = None) -> "Horizon":
        """A time above 0; or an Erlang one of that mean, with `phases` stages."""
        return Horizon(phases - 1, thinning=phases / time) if phases else Horizon(time, continuous=True)

    @property
    def spacing(self) -> float:
        """The angle, or the frequency, between two neighbouring points."""
        return math.pi / (2 * self.length)

    @property
    def last(self) -> float:
        """The index of the point opposite z = 1. Those beyond it mirror those before."""
        return math.inf if self.continuous else 2 * self.length

    def killing(self, index: NDArray[Any], damping: float = DAMPING / 4) -> ComplexArray:
        """The points with these indices, which need not be whole."""
        return self.killing_at(damping - 0.5j * math.pi * index)

    def killing_at(self, exponent: NDArray[Any]) -> ComplexArray:
        """The points at which the horizon's own term is damped by exp(-`exponent`)."""
        rate = exponent / (self.length or 1) + 0j
        points: ComplexArray = self.thinning * (rate if self.continuous else -np.expm1(-rate))
        return points

    def weights(self, index: NDArray[Any]) -> ComplexArray:
        """The trapezoidal rule: the answer is the real part of the weighted sum over all whole indices."""
        both_sides = np.where((index == 0) | (index == self.last), 1, 2)
        turns = np.array([1, -1j, -1, 1j])[index % 4]
        weights: ComplexArray = (
            both_sides * turns * (self.thinning * math.exp(DAMPING / 4) / (4 * self.length))
        )
        return weights
