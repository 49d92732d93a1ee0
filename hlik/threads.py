"""One BLAS thread for small matrices.

BLAS threads spin while they wait for each other. With small matrices they gain nothing, and on a
busy machine they can multiply the cost of a fit by eighty.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import scipy.linalg  # noqa: F401 (SciPy has its own BLAS, which must be loaded to be found)
from threadpoolctl import ThreadpoolController

LARGEST_SMALL_ORDER = 2000


@cache
def _libraries() -> ThreadpoolController:
    """Found once, because the search takes longer than a small fit."""
    return ThreadpoolController().select(user_api="blas")


class _SharedLimit:
    """The setting belongs to the process: the first to enter sets it, and the last restores it."""

    def __init__(self) -> None:
        self.lock, self.users, self.restore = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                self.restore.enter_context(_libraries().limit(limits=1))
            self.users += 1

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.restore.close()


_limit = _SharedLimit()


@contextmanager
def one_blas_thread(order: int = 0) -> Iterator[None]:
    """Limit BLAS to one thread in a ``with`` block, or as the decorator ``@one_blas_thread()``.

    ``order`` is that of the largest matrix to be factorised; a large one keeps the caller's
    threads. Blocks may nest, and may overlap in several threads.
    """
    if order > LARGEST_SMALL_ORDER:
        yield
        return
    with _limit:
        yield
