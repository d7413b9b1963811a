"""The measures of a packet buffer with two priorities."""

from dataclasses import dataclass

from sojourn.distributions import DiscreteDistribution
from sojourn.models.base.result import Measures, Result, distribution


@dataclass(frozen=True, kw_only=True, eq=False)
class PacketClassResult(Measures):
    """One class's measures. `loss_rate` is per slot, and `loss_probability` per packet.

    `waiting_jobs` leaves out the packet in service. `stable` is False for a class with unlimited room
    whose backlog grows without end; what is then unbounded is None.
    """

    name: str | None = None
    stable: bool = True
    loss_rate: float = 0.0
    loss_probability: float = 0.0
    mean_waiting_jobs: float | None = None
    waiting_jobs: DiscreteDistribution | None = distribution(optional=True)


@dataclass(frozen=True, kw_only=True, eq=False)
class PacketPriorityResult(Result):
    """The measures of the high class, and of the low one."""

    classes: tuple[PacketClassResult, PacketClassResult]
