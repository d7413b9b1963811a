"""The work of the first classes at one server, as a fluid.

Work falls at rate 1 in the arrival phases. An arrival is drawn as a rise at rate 1 through its service
phases, during which the arrival phase stands still. With Ψ the phase in which a rise first comes back
to its level, exp(U x) is the change of phase while x units of work are cleared, for U = Q + C Ψ. The
work has an atom p, with p U = 0, and the density p C exp(K x) Ψ, with K = A + Ψ C.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sojourn.chains.fluid.riccati import first_return
from sojourn.numerics.arrays import Array, ComplexArray, kron, off_diagonal
from sojourn.numerics.gth import stationary
from sojourn.processes.marked import MarkedMAP
from sojourn.processes.phase_type import PhaseType
from sojourn.queues.marked.stages import Stages, joined, solve_stages
from sojourn.queues.marked.transforms import factors, slack_of, through


class Phases:
    """The arrival phases, in the basis whose first column is 1 and whose first row is stationary.

    Row sums are then the first column. They can be small without being the difference of large
    entries, which is what keeps the digits near a load of 1. Time is measured in `unit`.
    """

    def __init__(self, arrivals: MarkedMAP, unit: float) -> None:
        weights = arrivals.phase_probabilities
        kept = np.flatnonzero(weights)
        kept = kept[np.argsort(-arrivals.D0[kept, kept], kind="stable")]
        self.matrices: Array = arrivals.matrices[:, kept[:, None], kept] * unit
        self.unit, self.size = unit, len(kept)
        self.columns, self._rows = np.eye(self.size) - weights[kept], np.eye(self.size)
        self.columns[:, 0], self._rows[:, 0] = 1.0, -1.0
        self._rows[0] = weights[kept]
        self.marks = self.moved(self.matrices[1:])
        self.D = self.generator(self.matrices.sum(axis=0))
        self.D[0] = 0.0

    def moved(self, matrices: Array) -> ComplexArray:
        """Matrices over the phases, in this basis."""
        return (self._rows @ matrices @ self.columns).astype(np.complex128)

    def generator(self, rates: Array) -> ComplexArray:
        """The generator with these off-diagonal rates, in this basis."""
        rates = off_diagonal(rates)
        moved = self.moved(rates - np.diag(rates.sum(axis=1)))
        moved[:, 0] = 0.0
        return moved


class Work:
    """The fluid of the first `len(services)` classes, whose load is below 1. With no class, U is D."""

    def __init__(self, phases: Phases, services: Sequence[PhaseType], parts: Sequence[Stages], load: float):
        self.phases, self.parts = phases, parts
        self.stages = joined(parts, phases.marks[: len(parts)])
        rates = _clearing_rates(phases, services)
        self.U = phases.generator(rates)
        self.idle = ((1 - load) * stationary(rates) @ phases.columns).astype(np.complex128)
        self._S, self._into, self._back = factors(self.U)

    def returns(self, stages: Stages) -> ComplexArray:
        """Ψ for a rise through `stages`, which need not be this fluid's own."""
        return self._back @ through(stages, self._S, self._into)

    @cached_property
    def Psi(self) -> ComplexArray:
        """Ψ."""
        return self.returns(self.stages)

    @cached_property
    def slack(self) -> ComplexArray:
        """See `solve_stages`. The small row is known: it is the atom."""
        slack = slack_of(self.stages, self.Psi)
        slack[:, 0] = self.idle
        return slack

    def solve(self, stages: Stages, E: ComplexArray, Psi: ComplexArray, slack: ComplexArray) -> ComplexArray:
        """X with (A + Ψ C) X + X U + E = 0, for this fluid's U and any A, Ψ and C."""
        X = self._into @ E
        solve_stages(stages, self._S, X, Psi, slack)
        return self._back @ X


def _clearing_rates(phases: Phases, services: Sequence[PhaseType]) -> Array:
    """The off-diagonal rates of U."""
    matrices, size = phases.matrices, phases.size
    hidden: Array = matrices[0] + matrices[1 + len(services) :].sum(axis=0)
    if size == 1 or not services:
        return hidden
    rising = size * sum(service.phases for service in services)
    rates, still, start = np.zeros((rising + size, rising + size)), np.eye(size), 0
    for service, marks in zip(services, matrices[1:], strict=False):
        span = slice(start, start := start + size * service.phases)
        rates[span, span] = kron(service.T * phases.unit, still)
        rates[span, rising:] = kron(service.exits[:, None] * phases.unit, still)
        rates[rising:, span] = kron(service.alpha[None, :], marks)
    rates[rising:, rising:] = hidden
    return hidden + rates[rising:, :rising] @ first_return(rates, rising)[0]
