"""Any rooms, through power series of the busy periods."""

from sojourn.models.slotted_priority.buffers import result_of, system_of
from sojourn.models.slotted_priority.model import SlottedPriorityQueue
from sojourn.models.slotted_priority.result import SlottedPriorityResult
from sojourn.queues.buffers.busy_periods import solve_by_busy_periods


def solve(model: SlottedPriorityQueue) -> SlottedPriorityResult:
    """Every class's loss and waiting jobs, exactly."""
    return result_of(model, solve_by_busy_periods(system_of(model)))
