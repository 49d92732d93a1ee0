"""Seeds, progress bars and bounded chunks of work on all cores."""

import secrets
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np

from bayes_reserve.common import checks
from bayes_reserve.common.console import is_command
from bayes_reserve.common.notes import Note, warning
from bayes_reserve.engines.job import Job, carry_on, current_job
from bayes_reserve.engines.waiting import Pace
from bayes_reserve.errors import ReservingError
from bayes_reserve.results.tail import Tail
from bayes_reserve.triangle import Triangle
from hlik.threads import one_blas_thread

_CELLS_PER_CHUNK = 50_000
MEMORY_LIMIT = 4_000_000_000
LEAST_DRAWS = 10
_BYTES_FOR_DRAWS = MEMORY_LIMIT - 1_000_000_000  # the rest is for the libraries and the chunks
_COPIES = 3  # the chunks, the array that joins them, and a working copy
_FITTED_TAIL_YEARS = 100
_QUIET_SECONDS = 1.0


def resolve_seed(seed: int | None) -> int:
    """The user's seed, or a new one that the result will record."""
    return secrets.randbits(31) if seed is None else checks.whole("seed", seed)


def generator(seed: int, *stream: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=stream))


def check_settings(settings: Mapping[str, Any]) -> None:
    """Those of the sampler's and the bootstrap's numbers that ``settings`` gives."""
    given = {name: value for name, value in settings.items() if value is not None}
    for name, least in (("draws", LEAST_DRAWS), ("tune", 10), ("chains", 2)):
        checks.whole(name, given.get(name, least), least)
    checks.whole("The number of replicates", given.get("n", 2), 2)
    checks.number("target_accept", given.get("target_accept", 0.5), above=0, below=1)


def check_room(draws: int, width: int, chains: int = 1, tune: int = 0) -> None:
    """Refuse a run that keeps ``width`` numbers a draw, if it could pass the limit on memory.

    With several ``chains``, ``draws`` and ``tune`` are those of each, and so is the advice.
    """
    most = _BYTES_FOR_DRAWS // (8 * _COPIES * width * chains)
    if draws + tune <= most:
        return
    asked, advice = f"{draws:,} draws", f"at most {most - tune:,}"
    if chains > 1:
        asked = f"{chains:,} chains of {asked} after {tune:,} tuning steps"
        advice += " draws a chain (--draws)"
        if most - tune < LEAST_DRAWS:
            advice = "fewer chains (--chains) or fewer tuning steps (--tune)"
    raise ReservingError(
        f"{asked} of this triangle could take more than {MEMORY_LIMIT / 1e9:g} GB of memory. "
        f"Ask for {advice}."
    )


def tail_width(tail: Tail | None, triangle: Triangle) -> int:
    """The most numbers that a tail adds to a draw: one for each origin and each period it lasts."""
    if tail is None:
        return 0
    years = _FITTED_TAIL_YEARS if tail.factor is None else tail.years
    return triangle.shape[0] + years * triangle.periods_per_year


@contextmanager
def progress_bar(title: str, total: int, show: bool | None) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes the work done so far. The bar goes to standard error.

    With ``show=None`` it appears in a terminal or a notebook, once the work has taken a second.
    In the command's log, which has no bars, long work says once how long it has to go.
    """
    if (job := current_job()) is not None:

        def record(done: int) -> None:
            carry_on()
            job.share_done = done / total

        yield record
        return
    if show is False:
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console, begun = Console(stderr=True), time.monotonic()
    bar = Progress(console=console, transient=not show, redirect_stdout=False)
    task, visible = bar.add_task(title, total=total), console.is_terminal or console.is_jupyter
    pace = Pace(title, total) if is_command() and not (show or visible) else None

    def report(done: int) -> None:
        if pace is not None:
            pace.note(done)
        if not bar.live.is_started and (
            show or (visible and time.monotonic() - begun > _QUIET_SECONDS)
        ):
            bar.start()
        bar.update(task, completed=done)

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()


@contextmanager
def background(threads: int = 1) -> Iterator[Callable[[Callable[[], Any]], Job]]:
    """Yield a function that queues work, to go on while this thread runs Python or compiles.

    No job outlives the block.
    """
    stop, pool = threading.Event(), ThreadPoolExecutor(threads)
    # Set here for every thread: the order of a sum must not depend on which of them is first.
    with one_blas_thread():
        try:
            yield lambda work: Job(work, pool, stop)
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


def awaited[T](job: Job[T], title: str, show: bool | None) -> T:
    """A background job's result, with a bar for what is left of it."""
    with progress_bar(title, 1000, show) as report:
        result = job.result(lambda share: report(int(1000 * share)))
        report(1000)
    return result


def in_chunks[T](
    work: Callable[[np.random.Generator, int], T],
    n: int,
    cells: int,
    seed: int,
    *,
    title: str,
    threads: int | None,
    progress: bool | None,
) -> list[T]:
    """Call ``work(rng, size)`` until ``n`` replicates are done.

    Each chunk has its own stream and the chunks depend on the triangle alone, so the draws are
    the same on any number of threads. Chunks are short, so Ctrl-C is answered promptly.
    """
    from joblib import cpu_count

    size = max(1, _CELLS_PER_CHUNK // cells)
    workers = cpu_count() if threads is None else checks.whole("threads", threads, 1)
    starts = range(0, n, size)

    def chunk(start: int) -> T:
        return work(generator(seed, 0, start), min(size, n - start))

    with (
        progress_bar(title, n, progress) as report,
        one_blas_thread(),
    ):
        report(0)
        # A throwaway call compiles here, because Ctrl-C reaches only this thread.
        work(generator(seed, 0, 0), 1)
        results, pool = [], ThreadPoolExecutor(workers)
        try:
            for result in pool.map(chunk, starts):
                results.append(result)
                report(min(len(results) * size, n))
        finally:
            pool.shutdown(cancel_futures=True)
        report(n)
    return results


def extreme_draws(totals: np.ndarray, engine: str) -> list[Note]:
    """A warning if half the variance comes from 0.5% of the draws; in a normal, 5% does."""
    squares, count = np.sort((totals - totals.mean()) ** 2), len(totals) // 200
    if not count or squares[-count:].sum() <= squares.sum() / 2:
        return []
    text = (
        f"The most extreme {count:,} of {len(totals):,} {engine} draws give "
        f"{squares[-count:].sum() / squares.sum():.0%} of the variance, so their mean and error "
        "are unreliable. Read the quantiles instead."
    )
    return [warning("draws", text)]
