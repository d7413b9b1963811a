"""The measures in continuous time, from the law of V, the wait that a job of endless patience would have."""

from typing import NamedTuple

import numpy as np

from sojourn.display.neutral import Curve
from sojourn.models.base.result import Diagnostics
from sojourn.models.impatient.model import ImpatientQueue
from sojourn.models.impatient.result import ImpatientResult
from sojourn.numerics.arrays import Array
from sojourn.numerics.gauss_cells import gauss_rule

_CHART_POINTS = 100


class Grid(NamedTuple):
    """Gauss nodes x, by cell and node, with what the patience X does at each."""

    widths: Array
    x: Array
    gone: Array
    """P[X <= x]."""
    lasting: Array
    """P[X > x]."""

    @property
    def weights(self) -> Array:
        """The weight of each node in an integral."""
        return self.widths[:, None] * gauss_rule(self.x.shape[1]).weights

    def rises(self, slope: Array) -> tuple[Array, Array]:
        """The integral of `slope` over each cell, and from a cell's left edge to each of its nodes."""
        rule = gauss_rule(self.x.shape[1])
        return self.widths * (slope @ rule.weights), self.widths[:, None] * (slope @ rule.upward.T)

    def waits(self, before: float = 0.0) -> Array:
        """E[min(X, x)], given its value at the first edge."""
        whole, partial = self.rises(self.lasting)
        return np.cumsum(np.append(before, whole[:-1]))[:, None] + partial


class OfferedWait(NamedTuple):
    """V as arrivals see it, up to a factor: `atom` at 0, and `masses` at the nodes of a grid."""

    atom: float
    masses: Array
    grid: Grid
    waits: Array
    """E[min(X, x)] at each node."""

    def measures(self, model: ImpatientQueue) -> dict[str, float]:
        """Each is an integral of its own, so that none is a difference."""
        atom, masses, grid = self.atom, self.masses, self.grid
        total, answered = atom + masses.sum(), masses * grid.lasting
        served, waited = atom + answered.sum(), np.vdot(masses, self.waits) / total
        measures = {
            "abandonment_probability": np.vdot(masses, grid.gone) / total,
            "wait_probability": masses.sum() / total,
            "mean_waiting_time": waited,
            "mean_response_time": model.service.mean() + np.vdot(answered, grid.x) / served,
            "mean_waiting_jobs": model.arrivals.rate * waited,
            "utilization": model.offered_load() * served / total,
        }
        if model.answer_within is not None:
            measures["service_level"] = (atom + answered[grid.x <= model.answer_within].sum()) / total
        return measures

    def result(self, model: ImpatientQueue, error: float, warnings: tuple[str, ...] = ()) -> ImpatientResult:
        """The measures, with their estimated relative error."""
        return ImpatientResult(
            exact=True,
            diagnostics=Diagnostics(error_estimate=error, warnings=warnings),
            _outcomes=self._outcomes(),
            **self.measures(model),  # type: ignore[arg-type]
        )

    def _outcomes(self) -> tuple[Curve, ...]:
        """The shares answered and gone by each time, to the accuracy of a chart."""
        x, masses, gone, lasting = map(
            np.ravel, (self.grid.x, self.masses, self.grid.gone, self.grid.lasting)
        )
        total = self.atom + masses.sum()
        later = np.cumsum(masses[::-1])[::-1] - masses / 2
        answered = self.atom + np.cumsum(masses * lasting) - masses * lasting / 2
        left = np.cumsum(masses * gone) + gone * (later - masses / 2)
        last = x[max(np.count_nonzero(later * lasting > 1e-3 * later[0] * lasting[0]) - 1, 0)]
        times = np.linspace(0, 1.1 * last, _CHART_POINTS)
        return tuple(
            Curve(label, times.tolist(), np.interp(times, x, shares / total).tolist())
            for label, shares in (("answered", answered), ("given up", left))
        )
