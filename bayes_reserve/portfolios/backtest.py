"""Cut the data at an earlier valuation, predict, and score against what followed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_reserve.common import checks
from bayes_reserve.common.arrays import Array
from bayes_reserve.common.atomic import PathLike
from bayes_reserve.common.notes import Note, as_notes, note, warning
from bayes_reserve.common.tables import Noted
from bayes_reserve.engines.running import resolve_seed
from bayes_reserve.errors import ReservingError, unknown
from bayes_reserve.models.base import Model
from bayes_reserve.models.resizing import for_part
from bayes_reserve.portfolios import jobs, portfolio
from bayes_reserve.portfolios.jobs import Candidate, Candidates, Rows
from bayes_reserve.results.accounts import Distribution, Empirical, Matched
from bayes_reserve.results.base import Result
from bayes_reserve.results.simulation import Posterior
from bayes_reserve.triangle import Triangle

COVERAGE = (0.5, 0.8, 0.9, 0.95)
_MOST_GROUPS = 12
_GRID = (np.arange(4000) + 0.5) / 4000
_SCORES = [
    "valuation",
    "periods",
    "actual",
    "predicted",
    "prediction_error",
    "percentile",
    "crps",
    "volume",
]
RESULTS = ["status", *_SCORES, "converged", "reserve_rhat", "common", "cause"]
RESULTS += portfolio.WARNING_COLUMNS
_COMPARED = note(
    "backtest",
    "Models are compared on the cases for which all of them gave a result. Exposure and priors "
    "are used as they stand in the data, so any hindsight in them flatters the scores.",
)


def crps(draws: Array, actual: float) -> float:
    """The continuous ranked probability score, ``E|X - actual| - E|X - X'| / 2``."""
    ordered, n = np.sort(draws), len(draws)
    return float(np.abs(ordered - actual).mean() - ordered @ (2 * np.arange(n) + 1 - n) / n**2)


def percentile_among(draws: Array, actual: float) -> float:
    """A draw that equals the outcome counts half."""
    return float(np.mean((draws < actual) + (draws == actual) / 2))


def ks_distance(percentiles: Array) -> float:
    """The Kolmogorov-Smirnov distance from uniform."""
    ordered, steps = np.sort(percentiles), np.arange(len(percentiles) + 1) / len(percentiles)
    return float(max((steps[1:] - ordered).max(), (ordered - steps[:-1]).max()))


def for_cut(model: Model, cut: Triangle, whole: Triangle) -> Model:
    """The model with its lists shortened to the cut triangle, and no tail: outcomes have none."""
    if not getattr(model, "is_scale_free", True) and cut.shape[1] < whole.shape[1]:
        raise ReservingError(
            "This model takes its level from the prior ultimates, which include development that "
            "the cut triangle has not reached."
        )
    # What was paid after the cut includes the accidents that came after it.
    return for_part(model, cut, whole).replace(tail=None, latest_origin="whole")


class Forecast(NamedTuple):
    """What a model predicted at a cut for so many ``periods``, and what was paid in them."""

    result: Result
    predicted: Distribution
    periods: int
    actual: float
    volume: float


def forecast(
    candidate: Candidate, triangle: Triangle, seed: int, settings: Mapping[str, Any]
) -> Forecast:
    back = settings["periods_back"]
    cut = (
        triangle.as_of(settings["valuation"]) if back is None else triangle.as_of(periods_back=back)
    )
    (origins, periods), grid = cut.shape, cut.grid
    horizon = min(
        triangle.valuation_period - cut.valuation_period,
        grid.n_future_periods,
        settings["horizon"] or np.inf,
    )
    if horizon < 1:
        raise ReservingError(f"No payment after {cut.valuation} is known that could be predicted.")
    scored = cut.future & (cut.calendar <= cut.valuation_period + horizon)
    actual = float(triangle.incremental[:origins, :periods][scored].sum())
    if np.isnan(actual):
        raise ReservingError(f"Some payments after {cut.valuation} are unknown, so the outcome is.")

    model = for_cut(candidate.model, cut, triangle)
    result = jobs.run_quietly(replace(candidate, model=model), cut, seed)
    weights = np.zeros(origins + grid.n_future_periods)
    weights[origins : origins + int(horizon)] = 1
    volume = next(
        (v for v in (cut.exposure, cut.prior_ultimate) if v is not None and v.sum() > 0), cut.paid
    )
    predicted = result.weighted_distribution(weights)
    return Forecast(result, predicted, int(horizon), actual, abs(float(volume.sum())))


def _score(
    candidate: Candidate, triangle: Triangle, seed: int, settings: Mapping[str, Any]
) -> Rows:
    result, predicted, periods, actual, volume = forecast(candidate, triangle, seed, settings)
    cut = result.triangle
    if isinstance(predicted, Empirical):
        draws = predicted.draws
        percentile = percentile_among(draws, actual)
    else:
        paid = float(cut.paid.sum()) if settings["lognormal"] == "ultimate" else 0.0
        matched = Matched(predicted.mean + paid, predicted.std)
        draws, percentile = matched.quantiles(_GRID) - paid, matched.cdf(actual + paid)
    values = [cut.valuation, periods, actual, predicted.mean, predicted.std, percentile]
    row = dict(zip(_SCORES, [*values, crps(draws, actual), volume], strict=True))
    row |= portfolio.warning_cell(result.warnings)
    if isinstance(result, Posterior):
        return [
            row | {"converged": result.converged, "reserve_rhat": result.diagnostics.reserve_rhat}
        ]
    return [row | {"converged": True}]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Noted):
    """``table`` has a row per model and case: the prediction, outcome, scores and warnings.

    ``common`` marks the cases for which every model gave a result; only those are compared.
    """

    table: pd.DataFrame
    by: tuple[str, ...]
    seed: int
    notes: tuple[Note, ...]

    def summary(self, by: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Scores by model, and by any columns of ``table``; all but the counts are percentages.

        CRPS and bias are relative to each triangle's exposure, else prior ultimates, else paid.
        """
        groups = [] if by is None else [by] if isinstance(by, str) else list(by)
        for name in groups:
            if name not in self.table:
                raise unknown("column", name, self.by)
        keys = [*groups, "model"]
        rows = {
            key: _scores(part) for key, part in self.table.groupby(keys, sort=False, dropna=False)
        }
        index = pd.MultiIndex.from_tuples(list(rows), names=keys)
        table = pd.DataFrame(
            list(rows.values()), index=index if groups else index.get_level_values(0)
        )
        return table.sort_index(level=groups, sort_remaining=False) if groups else table

    def to_html(self, path: PathLike | None = None) -> str:
        """A self-contained page with scores and P-P plots; also written to ``path`` if given."""
        from bayes_reserve.report import backtest_html

        groups = [k for k in self.by if 1 < self.table[k].nunique() <= _MOST_GROUPS]
        scores = {"Scores": self.summary()} | {f"By {k}": self.summary(k) for k in groups}
        return backtest_html(self.table, self.by, scores, self.notes, self.seed, path)

    def exported(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        return {"seed": self.seed, "notes": list(self.notes)}, {
            "summary": self.summary(),
            "cases": self.table,
        }

    def _shown(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        return "Back-test", self.summary(), self.notes


def _scores(rows: pd.DataFrame) -> dict[str, float]:
    scored = rows[rows["common"]]
    counts = {"cases": len(scored), "refused": int((rows["status"] != "ok").sum())}
    if scored.empty:
        return dict(counts)
    percentiles = scored["percentile"].to_numpy(dtype=float)
    shares = {
        "ks": ks_distance(percentiles),
        **{f"cover_{100 * c:.0f}": np.mean(np.abs(percentiles - 0.5) <= c / 2) for c in COVERAGE},
        "above_99.5": np.mean(percentiles > 0.995),
        "crps": (scored["crps"] / scored["volume"]).mean(),
        "bias": ((scored["predicted"] - scored["actual"]) / scored["volume"]).mean(),
    }
    return counts | {name: 100 * float(value) for name, value in shares.items()}


def backtest(
    models: Candidates,
    data: Triangle | Mapping[Any, Triangle],
    *,
    valuation: Any = None,
    periods_back: int | Sequence[int] | None = None,
    horizon: int | None = None,
    engine: str | None = None,
    lognormal: str = "outstanding",
    seed: int | None = None,
    workers: int | None = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Backtest:
    """Predict from ``valuation``, or from ``periods_back`` diagonals ago, what was paid since.

    The outcome is the total paid in the cut triangle's future cells, within ``horizon`` periods.
    With neither cut given, each of the last three diagonals is predicted from the one before.
    A closed result is read as a lognormal for the "outstanding" amount, or for the "ultimate".
    The other arguments are those of ``fit_portfolio``.
    """
    every = cuts(valuation, periods_back, horizon, lognormal)
    seed, segments = resolve_seed(seed), jobs.as_segments(data)
    chosen, parts, notes = jobs.candidates(models, engine, options), [], []
    jobs.check_segment_columns(segments, ["periods_back", *RESULTS])
    for settings in every:
        part, run_notes = jobs.run_all(
            _score, settings, chosen, segments, seed, workers, checkpoint, progress
        )
        notes += run_notes
        parts.append((settings["periods_back"], part))
    return concluded(parts, segments.by, seed, notes)


def cuts(
    valuation: Any, periods_back: int | Sequence[int] | None, horizon: int | None, lognormal: str
) -> list[dict[str, Any]]:
    """The settings of ``forecast`` for each cut."""
    if valuation is not None and periods_back is not None:
        raise ReservingError("Give either a valuation or periods_back.")
    if valuation is None and periods_back is None:
        periods_back, horizon = (1, 2, 3), horizon or 1
    backs: list[Any] = [None]
    if periods_back is not None:
        steps = periods_back if isinstance(periods_back, Sequence) else [periods_back]
        backs = list(dict.fromkeys(checks.whole("periods_back", step, 1) for step in steps))
    shared = {
        "valuation": valuation,
        "horizon": horizon and checks.whole("horizon", horizon, 1),
        "lognormal": checks.choice("lognormal", lognormal, ("outstanding", "ultimate")),
    }
    return [shared | {"periods_back": back} for back in backs]


def concluded(
    parts: Sequence[tuple[int | None, pd.DataFrame]],
    by: tuple[str, ...],
    seed: int,
    run_notes: Sequence[Note],
) -> Backtest:
    """From each cut's ``periods_back`` and its scored cases."""
    marked = []
    for back, part in parts:
        works = (part["status"] == "ok").groupby([part[name] for name in by], dropna=False)
        marked.append(part.assign(periods_back=back, common=works.transform("all")))
    columns = [*by, "model", "engine", *([] if parts[0][0] is None else ["periods_back"])]
    table = portfolio.with_warnings(pd.concat(marked, ignore_index=True))
    table = table.reindex(columns=columns + RESULTS)
    if not (table["status"] == "ok").any():
        raise ReservingError(f"No case could be scored. The first cause: {table['cause'].iloc[0]}")
    notes = [_COMPARED, *run_notes, *portfolio.failure_notes(table)]
    for name, rows in table.groupby("model", sort=False):
        if doubted := int(rows["warnings"].ne("").sum()):
            text = f"{doubted} of {len(rows)} predictions carry warnings; the cases table has them."
            notes.append(warning("segments", f"{name}: {text}"))
    if (cases := int(table["common"].sum()) // table["model"].nunique()) < 30:
        text = f"With {cases} cases, coverage and the KS distance say little: read the cases."
        notes.append(warning("backtest", text))
    return Backtest(table, by, seed, as_notes(notes))
