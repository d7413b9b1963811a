"""The number of jobs of one class. Jobs overtake each other in service, so the servers that it holds matter."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.chains.blocks import Level, generator_block
from sojourn.chains.level_dependent import finite_qbd_stationary
from sojourn.distributions import DiscreteDistribution, FiniteDistribution
from sojourn.errors import ConvergenceError
from sojourn.models.priority.equal_rates.lines import (
    censored,
    chunks,
    contour,
    half_count,
    outer_root,
    stretched,
    under_highest,
)
from sojourn.numerics.arrays import Array, ComplexArray, off_diagonal
from sojourn.numerics.gth import stationary
from sojourn.runtime.limits import require_size

_NEGLIGIBLE = 1e-14
_WORST_MEAN = 1e-7


@dataclass(frozen=True)
class Count:
    """A class of the load `own`, between classes of the loads `higher` and `lower`; None is an overload.

    `busy` is the probability that every server is busy, and `mean` is the count's known mean.
    """

    servers: int
    higher: float
    own: float
    lower: float | None
    busy: float
    mean: float

    def require_size(self) -> None:
        """Refuse at once what would take more than about a minute."""
        if self.busy > _NEGLIGIBLE:
            size = self.servers + 1.0
            outer = half_count(self.higher + self.own, self.lower, 0.0, self._depth) if self.lower else 1
            points = self._circle / 2 + 2 * half_count(self.higher, self.own, 0.0, self._depth) * outer
            require_size(
                "the distribution of a class's jobs",
                floats=2 * size**3 + 10.0 * self._circle,
                operations=5 * points * (40 * size**3 + 2000 * size**2 + 1e5),
            )

    def law(self) -> DiscreteDistribution:
        """Probabilities have an absolute error of about 1e-13."""
        if self.busy <= _NEGLIGIBLE:
            return FiniteDistribution(_poisson(self.servers * self.own))
        within = self._under_own(0.0).real
        if self.lower is None:
            resting = stationary(np.maximum(self._others - within, 0)) * (1 - self.higher - self.own)
            pmf = self._crowded(resting, resting @ within)
        else:
            spare, resting = self._around_the_last_server(within, self.lower)
            pmf = self._crowded(resting, resting @ within)
            pmf[: len(spare)] += spare
        law = FiniteDistribution(pmf[: np.flatnonzero(abs(pmf) > 1e-16)[-1] + 1])
        if not max(abs(law.mean() / self.mean - 1) * min(self.mean, 1), abs(pmf.sum() - 1)) < _WORST_MEAN:
            raise ConvergenceError(
                "the distribution of a class's jobs lost its digits: the load is too near 1."
            )
        return law

    @cached_property
    def _others(self) -> Array:
        """A: a completion after which another class takes the server."""
        held = np.arange(self.servers + 1) / self.servers
        return np.diag(1 - held) + np.diag(held[1:], -1)

    @cached_property
    def _ours(self) -> Array:
        """B."""
        return self._others[::-1, ::-1]

    @cached_property
    def _depth(self) -> float:
        return max(math.log(self.busy / _NEGLIGIBLE), 12)

    @cached_property
    def _circle(self) -> int:
        """So many values of the generating function give the pmf."""
        decay = math.log(min(outer_root(self.higher, self.own, 0.0)[1], 3.0))
        return 2 * math.ceil((self.servers + (self._depth + 5) / max(decay, 1e-15)) / 2)

    def _under_highest(self, y: ComplexArray, s: complex = 0.0) -> ComplexArray:
        return under_highest(self.higher, self.servers + 1, self.own * (1 - y) + s)

    def _under_own(self, s: complex) -> ComplexArray:
        """Minus the generator, discounted by s, while no job of this class or a higher one waits."""
        points = contour(self.higher, self.own, s.real, self._depth)
        return censored(self._ours, lambda y: self._under_highest(y, s), *points, real=not s.imag)

    def _around_the_last_server(self, within: Array, lower: float) -> tuple[Array, Array]:
        """By the servers held: the probabilities with a server free, and with only lower jobs waiting."""

        def leaving(points: ComplexArray) -> ComplexArray:
            return np.array([self._under_own(lower * (1 - w)) for w in points.tolist()])

        top, load = within, self.higher + self.own + lower
        if lower:
            points = contour(self.higher + self.own, lower, 0.0, self._depth)
            top = censored(self._others, leaving, *points, real=True).real
        levels = [self._level(count, lower) for count in range(self.servers + 1)]
        down = levels[-1].down
        assert down is not None
        levels[-1] = Level(down, generator_block(np.maximum(-off_diagonal(top), 0), down), None)
        *vectors, full = finite_qbd_stationary(levels).levels
        scale = self.busy * (1 - load) / full.sum()
        spare = np.sum([np.pad(vector, (0, len(full) - len(vector))) for vector in vectors], axis=0)
        net = scale * (vectors[-1] @ levels[-2].up - full @ self._others)
        mass = self.busy * (1 - self.higher - self.own)
        return scale * spare, np.linalg.solve(
            (within - self._others + 1 / len(full)).T, net + mass / len(full)
        )

    def _level(self, count: int, lower: float) -> Level:
        """`count` busy servers, and nobody waiting."""
        held = np.arange(count + 1.0)[:, None]
        down = (
            np.eye(count + 1, count) * (count - held) + np.eye(count + 1, count, -1) * held
        ) / self.servers
        up = (self.higher + lower) * np.eye(count + 1, count + 2) + self.own * np.eye(count + 1, count + 2, 1)
        return Level(down if count else None, -np.diag(down.sum(axis=1) + up.sum(axis=1)), up)

    def _crowded(self, resting: Array, entering: Array) -> Array:
        """The pmf's part in which every server is busy, from its generating function on the unit circle.

        With no higher job waiting, that is F(y) with F (y N - B) = y `entering` - `resting` B. The first
        unknown stands for all phases alike, so that the small row sums near y = 1 keep their digits.
        """
        count, size = self._circle, self.servers + 1
        circle = np.expm1(-1j * np.pi * (2 * np.arange(count // 2) + 1) / count, dtype=np.complex128)
        values = np.empty_like(circle)
        for part in chunks(len(circle), size):
            step = circle[part]
            y = 1 + step[:, None]
            N = self._under_highest(y[:, 0])
            marks = (y ** np.arange(size))[:, :, None]
            marks = marks + self.higher * np.linalg.solve(N - self.higher * np.eye(size), marks)
            K, flows = y[:, :, None] * N - self._ours, y * entering - resting @ self._ours
            K[:, :, 0] = step[:, None] + y * stretched(self.higher, np.asarray(-self.own * step[:, None]))
            flows[:, 0] = step * resting.sum()
            values[part] = (flows * np.linalg.solve(K, marks)[:, :, 0]).sum(axis=1)
        turned = np.fft.ifft(values, count) * np.exp(1j * np.pi * np.arange(count) / count)
        return 2 * turned.real


def _poisson(mean: float) -> Array:
    logs = np.cumsum(np.log(mean / np.arange(1, int(mean + 10 * mean**0.5 + 30))))
    mode = logs[int(mean) - 1] if mean >= 1 else 0.0
    pmf: Array = np.exp(np.append(0.0, logs) - mode)
    pmf /= pmf.sum()
    return pmf
