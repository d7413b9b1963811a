"""One server, marked arrivals and phase-type service (MMAP[K]/PH[K]/1), under three disciplines."""

from sojourn.queues.marked.queue import MarkedQueue

__all__ = ["MarkedQueue"]
