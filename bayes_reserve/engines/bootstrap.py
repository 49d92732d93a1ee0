"""Collect a solution's replicates into a bootstrap or a re-reserving result."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_reserve import _checks
from bayes_reserve.engines.running import (
    check_room,
    extreme_draws,
    generator,
    in_chunks,
    resolve_seed,
    tail_width,
)
from bayes_reserve.errors import ReservingError
from bayes_reserve.models.solution import Replicates, Solution
from bayes_reserve.notes import Note, note, warning
from bayes_reserve.results.base import and_total, with_total
from bayes_reserve.results.simulation import Bootstrap, ReReserving
from hlik.base import Array, Index
from hlik.refit import RefitStatus

if TYPE_CHECKING:
    from bayes_reserve.models.base import Model


def bootstrap(
    model: "Model", solution: Solution, n: int, seed: int | None, method: str, **running: Any
) -> Bootstrap:
    seed = resolve_seed(seed)
    done, notes = _run(
        model,
        solution,
        lambda rng, size: solution.replicates(rng, size, method),
        n,
        seed,
        "Bootstrap",
        running,
    )
    assert done.actual is not None and done.predicted is not None
    kept = len(done.status)
    if kept < n:
        left_out = f"As this method asks, {n - kept:,} of {n:,} replicates were left out."
        notes.append(warning("replicates", left_out))
    if kept < 2:
        raise ReservingError(f'The method "{method}" kept fewer than two replicates. Use another.')
    notes[:0] = [note("method", model.bootstrap_methods[method]), *solution.method_notes(method)]
    shared, tail = model._shared(solution, notes)
    closed = model._fit(solution, with_tail=False).summary()["prediction_error"].to_numpy()
    actual, predicted = and_total(done.actual), and_total(done.predicted)
    origins = solution.triangle.origins
    tables = {"msep": lambda: _msep_table(origins, closed, actual, predicted, done.msep)}
    if done.msep is not None and (done.msep[:, -1] > 0).any() and (actual != predicted).any():
        msep = done.msep[:, -1]
        tables["msep_statistics"] = lambda: _statistics(actual[:, -1], predicted[:, -1], msep)
    factors = None if tail is None else tail.draw(generator(seed, 1), len(done.sums))
    return Bootstrap(
        **shared, seed=seed, method=method, _sums=done.sums, _tail_factors=factors, _tables=tables
    )


def re_reserve(
    model: "Model", solution: Solution, n: int, seed: int | None, dispersions: str, **running: Any
) -> ReReserving:
    seed = resolve_seed(seed)
    hold = _checks.choice("dispersions", dispersions, ("fixed", "estimated")) == "fixed"
    done, notes = _run(
        model,
        solution,
        lambda rng, size: solution.next_year(rng, size, hold),
        n,
        seed,
        "Re-reserving",
        running,
    )
    how = "held at today's estimates" if hold else "estimated again"
    steps = f"Each draw simulates one year's payments and refits, with dispersions {how}."
    notes.insert(0, note("method", steps))
    shared, tail = model._shared(solution, notes)
    share = 0.0 if tail is None else tail.revealed(solution.triangle)
    return ReReserving(
        **shared,
        seed=seed,
        dispersions=dispersions,
        _sums=done.sums,
        _tail_factors=None if tail is None else tail.draw(generator(seed, 1), n, share),
        _opening=model._fit(solution).summary()["reserve"].to_numpy()[:-1],
    )


def _run(
    model: "Model",
    solution: Solution,
    work: Callable[[np.random.Generator, int], Replicates],
    n: int,
    seed: int,
    title: str,
    running: dict[str, Any],
) -> tuple[Replicates, list[str]]:
    grid = solution.grid
    # A replicate keeps its sums, three numbers for each origin, and a few for the total.
    width = grid.sums.shape[1] + tail_width(model.tail, solution.triangle) + 3 * (grid.shape[0] + 2)
    check_room(_checks.whole("The number of replicates", n, 2), width)
    if not len(grid.future):
        raise ReservingError("Nothing is outstanding: the triangle has no future cells.")
    chunks = in_chunks(work, n, len(grid.origin), seed, title=title, **running)
    parts = zip(*chunks, strict=True)
    done = Replicates._make(None if part[0] is None else np.concatenate(part) for part in parts)
    notes = _refit_notes(done.status)
    totals = done.sums[:, : grid.shape[0]].sum(axis=1)
    return done, [*notes, *extreme_draws(totals, title.lower())]


def _refit_notes(status: Index) -> list[Note]:
    notes, n = [], len(status)
    if held := int((status == RefitStatus.DISPERSIONS_HELD).sum()):
        text = (
            f"{held:,} of {n:,} replicates had no usable estimate of their dispersions, and were "
            "refitted with the original ones."
        )
        notes.append(note("replicates", text))
    if failed := int((status == RefitStatus.FAILED).sum()):
        text = (
            f"{failed:,} of {n:,} replicates had no finite estimate at all. They keep the original "
            "estimate, so the error is understated."
        )
        notes.append(warning("replicates", text))
    return notes


def _msep_table(
    origins: Any, closed: Array, actual: Array, predicted: Array, msep: Array | None
) -> pd.DataFrame:
    squares = (actual - predicted) ** 2
    simulated = np.sqrt(squares.mean(axis=0))
    columns = {"closed": closed}
    if msep is not None and np.isfinite(msep).any():
        columns["estimated"] = np.sqrt(np.nanmean(msep, axis=0))
    columns["simulated"] = simulated
    noise = squares.std(axis=0, ddof=1) / np.sqrt(len(squares))
    columns["simulated_monte_carlo_error"] = noise / np.where(simulated > 0, 2 * simulated, 1.0)
    columns["bias"] = (predicted - actual).mean(axis=0)
    return pd.DataFrame(columns, index=with_total(origins, "origin"))


def _statistics(actual: Array, predicted: Array, msep: Array) -> pd.DataFrame:
    """How well the total's MSEP is estimated: the statistics of Gigante, Picech and Sigalotti."""
    simulated, usable = np.mean((actual - predicted) ** 2), msep > 0
    standardized = pd.Series((actual - predicted)[usable] / np.sqrt(msep[usable]))
    estimated, unit = np.nanmean(msep), simulated or np.nan
    values = {
        "mean simulated claims": actual.mean(),
        "mean estimated reserve": predicted.mean(),
        "simulated root MSEP": np.sqrt(simulated),
        "estimated root MSEP": np.sqrt(estimated),
        "relative bias of the MSEP": estimated / unit - 1,
        "relative root mean square error of the MSEP": np.sqrt(np.nanmean((msep / unit - 1) ** 2)),
        "standardized error: mean": standardized.mean(),
        "standardized error: standard deviation": standardized.std(),
        "standardized error: skewness": standardized.skew(),
        "standardized error: lower quartile": standardized.quantile(0.25),
        "standardized error: median": standardized.median(),
        "standardized error: upper quartile": standardized.quantile(0.75),
    }
    return pd.Series(values, name="value").rename_axis("measure").to_frame()
