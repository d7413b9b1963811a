"""The distributions of one class, or of several together, from their transforms."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from sojourn.distributions import ContinuousDistribution, DiscreteDistribution
from sojourn.distributions.generating import FromGeneratingFunction
from sojourn.distributions.laplace import FromLaplaceTransform
from sojourn.numerics.arrays import Array, ComplexArray
from sojourn.queues.marked.tagged import Tagged


class Jobs:
    """The jobs of some classes that leave in order of arrival. `noise` is the rounding in their transforms."""

    def __init__(self, classes: Sequence[Tagged], noise: float) -> None:
        self._classes, self._noise = classes, noise
        self._phases = classes[0].overtaking.phases
        self._marks: ComplexArray = np.sum([entry.marks for entry in classes], axis=0)
        self._still = np.eye(self._phases.size, dtype=np.complex128)

    @cached_property
    def _rate(self) -> float:
        return float(sum(entry.starting[0].real for entry in self._classes))

    @property
    def imbalance(self) -> float:
        """By what share the rate of starts, as computed, misses the rate of arrivals."""
        return float(abs(self._rate / self._marks[0, 0].real - 1))

    @cached_property
    def mean_delay(self) -> float:
        """The mean time spent waiting or preempted."""
        return sum(entry.mean_delayed for entry in self._classes) / self._rate * self._phases.unit

    def waiting_time(self) -> ContinuousDistribution:
        """The time until the first start of service."""
        atom = float(sum(entry.at_once[0].real for entry in self._classes)) / self._rate
        return FromLaplaceTransform(
            partial(self._laplace, False), partial(self._time_series, False), atom=atom, noise=self._noise
        )

    def response_time(self) -> ContinuousDistribution:
        """The time from arrival to departure."""
        return FromLaplaceTransform(
            partial(self._laplace, True), partial(self._time_series, True), noise=self._noise
        )

    def jobs(self) -> DiscreteDistribution:
        """The number present. Its generating function is ε x (D + Z)⁻¹ 1 at Z = ε D_k, for ε = z - 1."""
        return FromGeneratingFunction(self._generating, self._count_series, noise=self._noise)

    def _values(self, direction: ComplexArray, points: ComplexArray, served: bool) -> ComplexArray:
        return np.sum([entry.transform(direction, points, served=served) for entry in self._classes], axis=0)

    def _series(self, direction: ComplexArray, order: int, served: bool) -> ComplexArray:
        return np.sum([entry.series(direction, order, served=served) for entry in self._classes], axis=0)

    def _laplace(self, served: bool, s: ComplexArray) -> ComplexArray:
        return self._values(self._still, -s * self._phases.unit, served)[:, 0] / self._rate

    def _time_series(self, served: bool, order: int, scale: float) -> Array:
        return self._series(self._still * (self._phases.unit / scale), order, served)[:, 0].real / self._rate

    def _closing(self, points: ComplexArray) -> ComplexArray:
        """D + ε D_k with its first column divided by ε, which leaves it regular at ε = 0."""
        matrices = self._phases.D + points[:, None, None] * self._marks
        matrices[:, :, 0] = self._marks[:, 0] * (self._rate / self._marks[0, 0])
        return matrices

    def _generating(self, points: ComplexArray) -> ComplexArray:
        ends = np.linalg.solve(self._closing(points), self._still[None, :, :1])[:, :, 0]
        ends[:, 1:] *= points[:, None]
        values: ComplexArray = (self._values(self._marks, points, True) * ends).sum(axis=1)
        return values

    def _count_series(self, order: int) -> Array:
        inverse = np.linalg.inv(self._closing(np.zeros(1, np.complex128))[0])
        onward = -inverse @ self._marks[:, 1:]
        ends = np.zeros((order + 2, self._phases.size), np.complex128)
        end = inverse[:, 0]
        for n in range(order + 1):
            ends[n, 0], ends[n + 1, 1:] = end[0], end[1:]
            end = onward @ end[1:]
        rows = self._series(self._marks, order, True)
        return np.array([(rows[: n + 1] * ends[n::-1]).sum().real for n in range(order + 1)])
