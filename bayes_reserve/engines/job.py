"""A piece of work in another thread: how far it is, and whether it should stop."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, wait

from bayes_reserve.engines import memory

_SECONDS_BETWEEN_LOOKS = 0.1
_here = threading.local()


class Job[T]:
    """It records ``share_done``, and leaves showing that to whoever waits for it."""

    def __init__(self, work: Callable[[], T], pool: Executor, stop: threading.Event) -> None:
        self.stop, self.share_done = stop, 0.0
        self._future = pool.submit(self._run, work)

    def result(self, report: Callable[[float], None] = lambda share: None) -> T:
        while wait([self._future], _SECONDS_BETWEEN_LOOKS).not_done:
            report(self.share_done)
        return self._future.result()

    def _run(self, work: Callable[[], T]) -> T:
        _here.job = self
        try:
            return work()
        finally:
            memory.release()


def current_job() -> Job | None:
    return getattr(_here, "job", None)


def carry_on() -> None:
    """Long loops call this, so that a job ends soon after Ctrl-C or an error elsewhere."""
    if (job := current_job()) is not None and job.stop.is_set():
        raise CancelledError
