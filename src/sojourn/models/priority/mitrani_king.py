"""Mitrani and King's approximation: the classes above each class become one, and all sizes exponential."""

from sojourn.models.priority.model import PriorityQueue
from sojourn.models.priority.reduction.merging import solve_in_pairs
from sojourn.models.priority.reduction.recursion import refusal
from sojourn.models.priority.result import PriorityResult
from sojourn.processes.phase_type import Exponential, PhaseType

__all__ = ["refusal", "solve"]


def solve(model: PriorityQueue) -> PriorityResult:
    """Means and the distribution of jobs for each class."""
    return solve_in_pairs(model, _same_mean, _same_mean)


def _same_mean(service: PhaseType) -> PhaseType:
    return Exponential(service.mean())
