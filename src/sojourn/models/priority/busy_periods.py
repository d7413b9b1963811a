"""One server with limited room, through power series of the busy periods."""

from sojourn.models.priority.buffers import refusal, result_of, system_of
from sojourn.models.priority.model import PriorityQueue
from sojourn.models.priority.result import PriorityResult
from sojourn.queues.buffers.busy_periods import solve_by_busy_periods

__all__ = ["refusal", "solve"]


def solve(model: PriorityQueue) -> PriorityResult:
    """Every class's loss, jobs and mean times, exactly."""
    return result_of(model, solve_by_busy_periods(system_of(model)))
