"""What a job of one class goes through: the work that it finds, the classes that overtake it, its service.

A matrix Z marks real time: Z = -sI discounts it, and Z = (z - 1) D_k counts the arrivals of class k.
With (p, u, K, Ψ) those of the work found and U(Z) that of the overtaking classes, the marked rates of
first starts and of departures, by phase, are

    v = p D_k + u X,  K X + X U + Ψ D_k = 0        x = α Y,  T Y + Y V + t v = 0

where V is U if the service too is interrupted, and otherwise D + Z.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.errors import ConvergenceError
from sojourn.numerics.arrays import ComplexArray
from sojourn.queues.marked.stages import Stages, gather, joined
from sojourn.queues.marked.transforms import clearing, serve, starts
from sojourn.queues.marked.work import Work
from sojourn.runtime.limits import require_size


class Found:
    """The work that an arrival finds: `work`, and the rest of a lower job in service.

    The server is idle with the probabilities `idle`, and starts the jobs of `lower` at their rates.
    """

    def __init__(
        self, work: Work, idle: ComplexArray, lower: Sequence[tuple[ComplexArray, Stages]] = ()
    ) -> None:
        marks = work.phases.marks[: len(work.parts)]
        self.idle, self.slack, self.stages, self.Psi = idle, work.slack, work.stages, work.Psi
        if lower:
            self.stages = joined([*work.parts, *(part for _, part in lower)], marks)
            self.Psi = work.returns(self.stages)
        entering = np.vstack([idle @ marks, *(rates for rates, _ in lower)])
        self.density = (self.stages.alpha[:, None] * entering[self.stages.owner]).reshape(-1, 1)


@dataclass(frozen=True, eq=False)
class Tagged:
    """The jobs that arrive by `marks` and are served by `own`. Rows are in the basis of `Phases`."""

    marks: ComplexArray
    own: Stages
    found: Found
    overtaking: Work
    serving: Work
    """The classes that interrupt a service: `overtaking`, or none."""

    @cached_property
    def at_once(self) -> ComplexArray:
        """The rates of the arrivals that do not wait."""
        return self.found.idle @ self.marks

    @cached_property
    def _met(self) -> ComplexArray:
        return self.marks.T @ self.found.Psi

    @cached_property
    def _by_time(self) -> tuple[ComplexArray, ComplexArray]:
        """The first-order terms of CΨ, and u X to the first order, for Z = εI."""
        direction = np.eye(len(self.marks), dtype=np.complex128)
        Us = self._clearing_series(direction, 1)
        return Us[1] - direction, self._waits(Us)

    @property
    def starting(self) -> ComplexArray:
        """The rates of first starts, v(0)."""
        rates: ComplexArray = self.at_once + self._by_time[1][0]
        return rates

    @property
    def mean_delayed(self) -> float:
        """The mean number of these jobs that wait or are preempted."""
        interrupting, waits = self._by_time
        delayed = waits[1, 0]
        if self.serving.parts:
            Y = self._serve(np.outer(self.starting, self.own.exits))
            delayed += Y @ self.own.beta @ interrupting[:, 0]
        return float(delayed.real)

    def series(self, direction: ComplexArray, order: int, *, served: bool) -> ComplexArray:
        """The Taylor coefficients in ε, at Z = ε `direction`, of x if `served`, or else of u X."""
        Vs = Us = self._clearing_series(direction, order)
        rows = self._waits(Us)
        if not served:
            return rows
        if not self.serving.parts:
            Vs = np.zeros_like(Us)
            Vs[1:2] = direction
        rows[0] += self.at_once
        Ys = rows[:, :, None] * self.own.exits
        for n in range(order + 1):
            Ys[n] = self._serve(Ys[n] + _convolved(Ys[:n], Vs[1 : n + 1]))
        return Ys @ self.own.alpha

    def _serve(self, E: ComplexArray) -> ComplexArray:
        return self.serving.solve(self.own, E, E[:0], E)

    def _clearing_series(self, direction: ComplexArray, order: int) -> ComplexArray:
        """The coefficients of U, of which the first is left 0."""
        work = self.overtaking
        Us = np.zeros((order + 1, *direction.shape), np.complex128)
        Us[1:2] = direction
        if work.parts:
            Psis = np.empty((order + 1, *work.Psi.shape), np.complex128)
            Psis[0] = work.Psi
            for n in range(1, order + 1):
                Psis[n] = work.solve(work.stages, _convolved(Psis[:n], Us[1 : n + 1]), work.Psi, work.slack)
                Us[n] += gather(work.stages, work.stages.alpha, Psis[n]).T
        return Us

    def _waits(self, Us: ComplexArray) -> ComplexArray:
        found = self.found
        Xs = np.empty((len(Us), *self._met.shape), np.complex128)
        for n in range(len(Us)):
            E = _convolved(Xs[:n], Us[1 : n + 1]) if n else self._met
            Xs[n] = self.overtaking.solve(found.stages, E, found.Psi, found.slack)
        return Xs @ found.density[:, 0]

    def transform(self, direction: ComplexArray, points: ComplexArray, *, served: bool) -> ComplexArray:
        """As `series`, but the values at each ε in `points`. Neighbours in the list should be close."""
        found, size = self.found, len(direction)
        require_size(
            f"a distribution with {size:,} arrival phases, at {len(points):,} points,",
            floats=6.0 * len(points) * size**2,
            operations=400.0 * len(points) * size**3 * (size + 4 * len(found.stages.T)),
            mend="use fewer phases",
        )
        free = self.overtaking.phases.D + points[:, None, None] * direction
        Us = clearing(self.overtaking.stages, free)
        if not np.isfinite(Us).all():
            raise ConvergenceError(
                "the transform of a busy period did not converge: the higher classes' load is too near 1, "
                "or their rates are too far apart. Try `sojourn simulate`."
            )
        rows = starts(found.stages, found.Psi, found.slack, found.density, self._met, Us)
        if served:
            rows += self.at_once
            serve(self.own, rows, Us if self.serving.parts else free)
        return rows


def _convolved(Xs: ComplexArray, Us: ComplexArray) -> ComplexArray:
    """Σ X_i U_(n-i) over i < n, where `Us` starts at U_1, and the X_i are held as `stages` says."""
    count, size, width = Xs.shape
    total: ComplexArray = Us[::-1].reshape(count * size, size).T @ Xs.reshape(count * size, width)
    return total
