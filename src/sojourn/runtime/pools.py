"""Local worker processes that are safe to start from any script, and that never outlive it."""

import multiprocessing
import os
import signal
import sys
import threading
import types
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager


def can_fork() -> bool:
    """Whether workers can start as copies of this process, with its imports and compiled code."""
    return sys.platform == "linux" and threading.active_count() == 1


@contextmanager
def local_processes(count: int) -> Iterator[Executor]:
    """An executor with `count` processes. Leaving it stops them at once."""
    others = set(multiprocessing.active_children())
    context = multiprocessing.get_context("fork" if can_fork() else "spawn")
    pool = ProcessPoolExecutor(count, context, initializer=_prepare_worker)
    with _script_hidden():
        for _ in range(count):
            pool.submit(int)  # Each of these starts a worker.
    workers = set(multiprocessing.active_children()) - others
    try:
        yield pool
    except BaseException:
        for worker in workers:
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _script_hidden() -> Iterator[None]:
    """A spawned worker would run the user's script again, unless it had a `__main__` guard."""
    script = sys.modules["__main__"]
    sys.modules["__main__"] = types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
