"""RDR-A: the classes above each class become one, with the first three moments of their sizes."""

from sojourn.errors import InvalidModelError
from sojourn.models.priority.model import PriorityQueue
from sojourn.models.priority.reduction.merging import solve_in_pairs
from sojourn.models.priority.reduction.recursion import refusal
from sojourn.models.priority.result import PriorityResult
from sojourn.processes.phase_type import PhaseType

__all__ = ["refusal", "solve"]


def solve(model: PriorityQueue) -> PriorityResult:
    """Means and the distribution of jobs for each class."""
    return solve_in_pairs(model, _three_moments, lambda service: service)


def _three_moments(mixture: PhaseType) -> PhaseType:
    """The fewest phases with these moments; the mixture itself has them too."""
    try:
        matched = PhaseType.from_moments([mixture.moment(order) for order in (1, 2, 3)])
    except InvalidModelError:
        return mixture
    return matched if matched.phases < mixture.phases else mixture
