"""One BLAS thread for small matrices.

BLAS threads spin while they wait for each other. With small matrices they gain nothing, and on a
busy machine they can multiply the cost of a fit by eighty.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import scipy.linalg  # noqa: F401 (SciPy has its own BLAS, which must be loaded to be found)
from threadpoolctl import ThreadpoolController

LARGEST_SMALL_ORDER = 2000
_owner = threading.RLock()


@cache
def _libraries() -> ThreadpoolController:
    """Found once, because the search takes longer than a small fit."""
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread(order: int = 0) -> Iterator[None]:
    """Limit BLAS to one thread in a ``with`` block, or as the decorator ``@one_blas_thread()``.

    ``order`` is that of the largest matrix to be factorised; a large one keeps the caller's
    threads. Blocks may nest. If they overlap in several threads, the first to enter sets the limit
    for the whole process, and lifts it when it leaves.
    """
    # threadpoolctl ignores a restore from any thread but the one that set the limit.
    if order > LARGEST_SMALL_ORDER or not _owner.acquire(blocking=False):
        yield
        return
    try:
        with _libraries().limit(limits=1):
            yield
    finally:
        _owner.release()
