"""How many threads LAPACK gets.

NumPy, SciPy and XLA each have a pool, whose threads spin after their work on the cores that
the next one needs. So the host works on one thread.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
# One entry for each block that is open, in any thread, and the process-wide limits to restore.
_open: list[None] = []
_shared: list[tuple[Any, int]] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Most libraries have one limit for the process, which the last block to end restores."""
    with _lock:
        _open.append(None)
        counts = [(library, library.num_threads) for library in _controllers()[0].lib_controllers]
        several = [(library, count) for library, count in counts if count != 1]
        _set([(library, 1) for library, _ in several])
        # The user may hold the limit in another thread, and then it stays as it is.
        changed = [(library, count) for library, count in several if library.num_threads == 1]
        _shared.extend(pair for pair in changed if not _is_per_thread(pair[0]))
    try:
        yield
    finally:
        with _lock:
            _open.pop()
            _set([pair for pair in changed if _is_per_thread(pair[0])])
            if not _open:
                _set(_shared)
                _shared.clear()


@cache
def _controllers() -> tuple[ThreadpoolController, ThreadpoolController]:
    """One for the BLAS libraries, and one for no library."""
    everything = ThreadpoolController()
    return everything.select(user_api="blas"), everything.select(user_api=[])


def _set(limits: list[tuple[Any, int]]) -> None:
    # From version 3.8, threadpoolctl ignores all other threads once one has set a limit, until
    # that thread leaves a `with` block. This one restores nothing, and only frees the limit.
    if limits:
        with _controllers()[1].limit():
            for library, count in limits:
                library.set_num_threads(count)


def _is_per_thread(library: Any) -> bool:
    return library.internal_api == "mkl" or getattr(library, "threading_layer", "") == "openmp"
