"""Two unlimited classes that are never preempted, as one QBD.

The level is the number of low jobs waiting. The phase holds the jobs in service and the high jobs
waiting, whose line is cut deeper until that no longer matters. This is `chain`'s own chain for them.
"""

from sojourn.models.priority.chain import solve
from sojourn.models.priority.model import PriorityQueue

__all__ = ["refusal", "solve"]


def refusal(model: PriorityQueue) -> str | None:
    """Why this method does not cover the system, if it does not."""
    if model.preemption != "none" or len(model.classes) != 2:
        return 'needs two classes and preemption = "none"'
    return "takes no capacity" if model._limited else None
