"""One server with limited room, as a tree-like process.

Van Velthoven, Analyzing queues with customer differentiation using matrix analytic methods, 2008, chapter 5.
"""

from sojourn.models.priority.buffers import refusal, result_of, system_of
from sojourn.models.priority.model import PriorityQueue
from sojourn.models.priority.result import PriorityResult
from sojourn.queues.buffers.stack import solve_by_stack

__all__ = ["refusal", "solve"]


def solve(model: PriorityQueue) -> PriorityResult:
    """Every class's loss, jobs and mean times, exactly."""
    return result_of(model, solve_by_stack(system_of(model)))
