"""Worker processes that do not outlive their parent."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

_SECONDS_BETWEEN_LOOKS = 0.5


def in_workers[T](
    work: Callable[..., T], jobs: Iterable[tuple[Any, ...]], workers: int | None
) -> Iterator[T]:
    """``work(*job)`` for each job, in the order in which they finish."""
    from joblib import Parallel, delayed

    # Only joblib's own processes run the initializer: a cluster's workers are not ours to end.
    pool = Parallel(
        n_jobs=workers,
        return_as="generator_unordered",
        initializer=_follow,
        initargs=(os.getpid(),),
    )
    return pool([delayed(work)(*job) for job in jobs])


def _follow(parent: int) -> None:
    # Ctrl-C reaches every process of the terminal. The parent answers it, and ends the workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    import psutil

    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
    os._exit(1)
