"""Recursive dimensionality reduction as first published: each busy period keeps three moments."""

import numpy as np
from scipy.linalg import block_diag

from sojourn.errors import InvalidModelError
from sojourn.models.base.result import Diagnostics
from sojourn.models.priority.model import PriorityQueue
from sojourn.models.priority.reduction.chain import Environment
from sojourn.models.priority.reduction.periods import BusyPeriods
from sojourn.models.priority.reduction.recursion import (
    assemble,
    descend,
    refusal,
    stable_streams,
    top_periods,
)
from sojourn.models.priority.result import PriorityResult
from sojourn.numerics.arrays import Array
from sojourn.processes.phase_type import PhaseType

__all__ = ["refusal", "solve"]

_NEGLIGIBLE = 1e-12


def solve(model: PriorityQueue) -> PriorityResult:
    """Means and the distribution of jobs for each class."""
    streams = stable_streams(model)
    top = top_periods(streams, model.servers, lambda ends: 2 * ends**2, 2)
    chains = [top.chain, *descend(streams, model.servers, top, _three_moments)]
    delays = [chain.mean_waiting_jobs() / stream.rate for chain, stream in zip(chains, streams, strict=True)]
    diagnostics = Diagnostics(
        error_estimate=None, residual=max(chain.stationary.residual for chain in chains)
    )
    return assemble(model, delays, diagnostics, [chain.jobs() for chain in chains])


def _three_moments(periods: BusyPeriods, _rate_below: float) -> Environment:
    """One phase-type for each pair of a start and an end."""
    rates, basis = periods.moments[0], np.eye(len(periods.ends))
    pairs = np.argwhere(rates > _NEGLIGIBLE * rates.sum(axis=1, keepdims=True))
    laws = [_matched(periods.moments[1:, start, end] / rates[start, end]) for start, end in pairs]
    entries = [
        np.outer(basis[start], rates[start, end] * law.alpha)
        for (start, end), law in zip(pairs, laws, strict=True)
    ]
    exits = [np.outer(law.exits, basis[end]) for (_, end), law in zip(pairs, laws, strict=True)]
    return periods.environment(
        0 * rates, np.hstack(entries), block_diag(*(law.T for law in laws)), np.vstack(exits)
    )


def _matched(moments: Array) -> PhaseType:
    try:
        return PhaseType.from_moments(moments)
    except InvalidModelError:
        return PhaseType.from_scv(moments[0], max(moments[1] / moments[0] ** 2 - 1, 0.05))
