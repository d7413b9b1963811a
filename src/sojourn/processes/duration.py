"""Durations in general, and those that are not phase-type."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn.distributions.base import Distribution
from sojourn.distributions.discrete import tail_sums
from sojourn.errors import InvalidModelError, UnsupportedError
from sojourn.numerics.arrays import Array, as_vector, require_nonnegative
from sojourn.processes.base import Process, frozen, positive, probability_vector


class Duration(Process, Distribution):
    """How long something takes: a service, a gap between arrivals, a caller's patience."""

    @abstractmethod
    def scaled(self, factor: float) -> "Duration":
        """The same duration, `factor` times as long."""

    def _sampler(self, rng: np.random.Generator) -> Callable[[int], Array]:
        """A function that gives the next n draws, for a simulation."""
        return partial(self._draw, rng=rng)


class Fixed(Duration):
    """One of a few fixed times, equally likely without `probabilities`.

    It is for patience, and for anything in `simulate`. In a slotted model the values count slots.

    >>> Fixed([30, 120]).mean()
    75.0
    """

    def __init__(self, values: ArrayLike, probabilities: ArrayLike | None = None) -> None:
        listed = as_vector([values] if np.isscalar(values) else values, "values")
        require_nonnegative(listed, "values")
        positive(float(listed.max()), "values", or_zero=True)
        self._block = {"values": listed}
        weights = np.full(len(listed), 1 / len(listed))
        if probabilities is not None:
            weights, self.warnings = probability_vector(probabilities, "probabilities")
            self._block["probabilities"] = weights
        if len(weights) != len(listed):
            raise InvalidModelError(f"needs one entry for each of the {len(listed)} values", "probabilities")
        distinct, index = np.unique(listed[weights > 0], return_inverse=True)
        self.values: Array = frozen(distinct)
        """The distinct times that can occur, in rising order."""
        self.probabilities: Array = frozen(np.bincount(index, weights[weights > 0]).astype(np.float64))
        self._below = np.append(0.0, np.cumsum(self.probabilities))
        self._above = np.append(1.0, tail_sums(self.probabilities))

    def scaled(self, factor: float) -> "Fixed":
        """The same duration, `factor` times as long."""
        return Fixed(self.values * positive(factor, "factor"), self.probabilities)

    def variance(self) -> float:
        """E[(X - E[X])²]."""
        return float((self.values - self.mean()) ** 2 @ self.probabilities)

    def _moment(self, order: int) -> float:
        return float(self.values**order @ self.probabilities)

    def _tails(self, x: Array) -> tuple[Array, Array]:
        passed = np.searchsorted(self.values, x, side="right")
        return self._below[passed], self._above[passed]

    def _quantile(self, below: float, above: float) -> float:
        return float(self.values[np.argmax(self._above[1:] <= above * (1 + 1e-12))])

    def _largest(self) -> float:
        return float(self.values[-1])

    def _draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.values[np.searchsorted(self._below[1:-1], rng.random(count), side="right")]


class SciPyDuration(Duration):
    """A `scipy.stats` distribution, frozen or of the new interface, as a duration for `simulate`."""

    def __init__(self, law: Any, *, slotted: bool = False, factor: float = 1.0) -> None:
        self._law, self.slotted, self._factor = law, slotted, factor
        self._block = {"scipy": law}
        try:
            least, mean = float(law.support()[0]), float(law.mean())
        except TypeError as error:
            raise InvalidModelError(
                "give the distribution its parameters, as in scipy.stats.lognorm(s=1)"
            ) from error
        if not least >= (1 if slotted else 0):
            raise InvalidModelError(f"can be as low as {least:g}; truncate it at {int(slotted)} or above")
        if slotted and not hasattr(law, "pmf"):
            raise InvalidModelError("must count whole slots; use a discrete distribution")
        if not 0 < mean < np.inf:
            raise InvalidModelError(
                f"has a mean of {mean:g}; use a distribution with a finite, positive mean"
            )

    @staticmethod
    def accepts(law: object) -> bool:
        """Whether this looks like a `scipy.stats` distribution."""
        return hasattr(law, "support") and (hasattr(law, "rvs") or hasattr(law, "sample"))

    def scaled(self, factor: float) -> "SciPyDuration":
        """The same duration, `factor` times as long."""
        return SciPyDuration(self._law, slotted=self.slotted, factor=self._factor * factor)

    def to_dict(self) -> dict[str, Any]:
        """No model file can hold it, so this raises `UnsupportedError`."""
        raise UnsupportedError(
            "a scipy.stats distribution cannot be written to a model file. Fit a phase-type to it: "
            "sj.fit_durations(distribution.rvs(100_000))."
        )

    def _either(self, old: str, new: str) -> Any:
        return getattr(self._law, old if hasattr(self._law, "rvs") else new)

    def _moment(self, order: int) -> float:
        return float(self._law.mean() if order == 1 else self._law.moment(order)) * self._factor**order

    def _tails(self, x: Array) -> tuple[Array, Array]:
        return self._law.cdf(x / self._factor), self._either("sf", "ccdf")(x / self._factor)

    def _quantile(self, below: float, above: float) -> float:
        return float(self._either("isf", "iccdf")(above)) * self._factor

    def _draw(self, count: int, rng: np.random.Generator) -> Array:
        old = hasattr(self._law, "rvs")
        draws = self._law.rvs(size=count, random_state=rng) if old else self._law.sample(count, rng=rng)
        return np.asarray(draws, dtype=np.float64) * self._factor

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SciPyDuration) and (self._law, self._factor) == (other._law, other._factor)

    __hash__ = Duration.__hash__

    def __repr__(self) -> str:
        return f"<scipy.stats distribution with mean {self.mean():.6g}>"
