"""One BLAS thread while a solver runs: small blocks lose time to more."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_users = 0
_earlier: list[tuple[Any, int]] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread. The last user to leave, in any thread, restores the caller's setting."""
    global _users
    with _lock:
        if _users == 0:
            counts = [(library, library.get_num_threads()) for library in _libraries()]
            _earlier[:] = [(library, count) for library, count in counts if count and count > 1]
            for library, _ in _earlier:
                library.set_num_threads(1)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                for library, count in _earlier:
                    library.set_num_threads(count)


@cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be found.)
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)
