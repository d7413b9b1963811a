"""Running independent tasks on any `concurrent.futures` executor."""

import os
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from itertools import islice
from typing import TypeVar

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def as_finished(
    function: Callable[[Task], Outcome], tasks: Iterable[Task], executor: Executor | None, window: int
) -> Generator[tuple[Task, Outcome], None, None]:
    """Each task with its outcome, as they finish. At most `window` are under way, so memory stays flat.

    Without an executor they run here, in order. Closing the generator cancels those not yet started.
    """
    if executor is None:
        yield from ((task, function(task)) for task in tasks)
        return
    waiting = iter(tasks)
    running: dict[Future[Outcome], Task] = {}
    try:
        while True:
            for task in islice(waiting, window - len(running)):
                running[executor.submit(function, task)] = task
            if not running:
                return
            for future in wait(running, timeout=0.2, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()
