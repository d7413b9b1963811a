"""Poisson arrivals in continuous time, M/M/c+G: each measure is one integral over the offered wait V.

Relative to the probability that c - 1 agents are busy, V has the density λ exp(φ(x) - φ(0)) of
`profile`, and at 0 the mass 1 / B, for the Erlang-B probability B of c - 1 agents. Both overflow in a
large centre, so they meet as logarithms.
"""

import math

import numpy as np

from sojourn.models.base.result import rounding_error
from sojourn.models.impatient.model import ImpatientQueue
from sojourn.models.impatient.offered_wait import OfferedWait
from sojourn.models.impatient.patience import Patience
from sojourn.models.impatient.profile import profile_of
from sojourn.models.impatient.result import ImpatientResult


def refusal(model: ImpatientQueue) -> str | None:
    """Why this method does not cover the system, if it does not."""
    if model.time == "slotted":
        return "needs continuous time"
    return None if model.arrivals.phases == 1 else "needs Poisson arrivals"


def solve(model: ImpatientQueue) -> ImpatientResult:
    """Every measure, exactly."""
    rate, mean = model.arrivals.rate, model.service.mean()
    _, grid, at_edges, at_nodes = profile_of(
        Patience(model.patience), rate, model.servers / mean, model.answer_within
    )
    free = _log_free(model.servers, rate * mean) + at_edges[0]
    top = max(free, at_nodes.max())
    wait = OfferedWait(math.exp(free - top), rate * grid.weights * np.exp(at_nodes - top), grid, grid.waits())
    return wait.result(model, rounding_error(30 + math.sqrt(model.servers)))


def _log_free(servers: int, erlangs: float) -> float:
    """The logarithm of 1 / B: P[fewer than c agents are busy] over P[c - 1 are]."""
    logs = np.append(0.0, np.cumsum(np.log(np.arange(servers - 1, 0, -1) / erlangs)))
    top = logs.max()
    return float(top + np.log(np.exp(logs[logs > top - 50] - top).sum()))
