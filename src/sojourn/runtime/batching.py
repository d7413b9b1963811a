"""Many small tasks, in order: here, or in batches on other processes when the work is worth it."""

import pickle
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from typing import TypeVar

from sojourn.errors import TooLargeError
from sojourn.runtime.executors import cores
from sojourn.runtime.pools import can_fork, local_processes

Outcome = TypeVar("Outcome")

_BATCH_SECONDS = 0.05
_WORTH_FORKING, _WORTH_SPAWNING = 0.5, 5.0
_CLUSTER_WINDOW = 64


def in_order(
    function: Callable[[int], Outcome], indices: range, executor: Executor | None, workers: int | None
) -> Generator[Outcome, None, None]:
    """`function` of each index. Memory does not grow with their number.

    Without an `executor` the first run here, and are timed. The rest go to `workers` local processes
    (by default, one for each core) if they would take long enough to repay starting those.
    """
    if executor is not None:
        yield from _in_batches(function, indices, executor, _CLUSTER_WINDOW)
        return
    count, earlier = workers or cores(), 0.0
    for position, index in enumerate(indices):
        (outcome,), taken = _batch(function, range(index, index + 1))
        yield outcome
        rest = indices[position + 1 :]
        worth = len(rest) * min(taken, earlier) > (_WORTH_FORKING if can_fork() else _WORTH_SPAWNING)
        if worth and min(count, len(rest)) > 1:
            if _can_be_sent(function):
                with local_processes(min(count, len(rest))) as pool:
                    yield from _in_batches(function, rest, pool, 4 * count)
                return
            count = 1
        earlier = taken


def _in_batches(
    function: Callable[[int], Outcome], indices: range, executor: Executor, window: int
) -> Iterator[Outcome]:
    running: deque[Future[tuple[list[Outcome], float]]] = deque()
    size = 1
    try:
        while indices or running:
            while indices and len(running) < window:
                running.append(executor.submit(_batch, function, indices[:size]))
                indices = indices[size:]
            outcomes, taken = running[0].result()
            running.popleft()
            size = max(
                1,
                min(int(_BATCH_SECONDS * len(outcomes) / max(taken, 1e-6)), 2 * size, len(indices) // window),
            )
            yield from outcomes
    except BrokenExecutor:
        raise TooLargeError(
            "a worker died, perhaps for lack of memory. Go on with --resume --workers 1."
        ) from None
    finally:
        for future in running:
            future.cancel()


def _batch(function: Callable[[int], Outcome], indices: range) -> tuple[list[Outcome], float]:
    start = time.perf_counter()
    return [function(index) for index in indices], time.perf_counter() - start


def _can_be_sent(function: object) -> bool:
    """A lambda cannot be pickled, and a spawned worker cannot see what the user's script defines."""
    try:
        pickled = pickle.dumps(function)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return b"__main__" not in pickled
