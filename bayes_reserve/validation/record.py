"""How a model's ranges fared on real outcomes. ``benchmarks.backtest`` writes record.json."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import pandas as pd
from scipy import special

from bayes_reserve.common.words import in_words
from bayes_reserve.errors import ReservingError, listed
from bayes_reserve.models.base import Model
from bayes_reserve.results.base import Result
from bayes_reserve.sensitivities.outliers import SIGNIFICANCE

NARROW, WIDE, UNEVEN, HELD = "narrow", "wide", "uneven", "held"
_ENGINES = {"closed": "closed form", "bayes": "posterior", "bootstrap": "bootstrap"}
_PAID, _INCURRED, _MARKET = "paid", "paid and incurred", "paid, incurred and market"
_COLUMNS = {
    "cases": "triangles",
    "cover_50": "in_the_50%_range",
    "cover_90": "in_the_90%_range",
    "above_99.5": "above_the_99.5%_quantile",
    "next_year_cover_90": "next_year_in_the_90%_range",
    "ks": "ks",
    "crps": "crps",
}
_READINGS = {
    "outstanding": "A closed result was read as a lognormal for the outstanding amount, as here.",
    "ultimate": (
        "A closed result was read as a lognormal for the ultimate, and here it is read as one for "
        "the outstanding amount. The mean and error are the same, but the tails differ."
    ),
}
_YEARS = 10  # the side of the triangles scored
_ALIKE = 1.5  # a side within this ratio of it is near enough
_SIZES = ("smallest", "middle", "largest")


@cache
def _packaged() -> dict[str, Any]:
    return json.loads(files(__package__).joinpath("record.json").read_text("utf-8"))


def source() -> str:
    return str(_packaged()["source"])


def reading(model: Model) -> str:
    """How its closed results were made into ranges, if any were scored."""
    used = {row["lognormal"] for row in _scored(model).values()} - {None}
    return " ".join(_READINGS[each] for each in sorted(used))


def table(model: Model) -> pd.DataFrame:
    """A row for each way in which the model was scored; all but the counts are percentages."""
    rows = {}
    for label, row in _scored(model).items():
        by_size = zip(_SIZES, row["cover_90_by_size"] or (), strict=False)
        rows[label] = (
            {"engine": _ENGINES[row["engine"]], "data": row["data"]}
            | {name: row[key] for key, name in _COLUMNS.items() if row[key] is not None}
            | {f"{size}_third_in_the_90%_range": cover for size, cover in by_size}
        )
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("scored_as")


def _scored(model: Model) -> Mapping[str, Mapping[str, Any]]:
    if not (rows := _packaged()["models"].get(model.name)):
        raise ReservingError(
            f"{model.title} has no back-test record, so how often its ranges hold is not known. "
            "Score it on your own data with backtest."
        )
    return rows


@dataclass(frozen=True)
class Record:
    """The ``scores`` that come nearest to a result, and each way in which that result differs."""

    title: str
    scores: Mapping[str, Any]
    differences: tuple[str, ...]

    @classmethod
    def of(cls, result: Result) -> "Record":
        model, rows = result.model, list(_scored(result.model).values())
        data = _PAID
        if any(each.topic == "case reserves" for each in {*result.notes} - {*result.warnings}):
            data = _INCURRED
        if getattr(model, "market", None) is not None:
            data = _MARKET if data == _INCURRED else "paid and market"
        row = min(rows, key=lambda r: (r["data"] != data, _ENGINES[r["engine"]] != result.engine))
        differences = []
        if changed := _changed(model):
            differences.append(f"default settings, and these differ ({listed(changed)})")
        if (engine := _ENGINES[row["engine"]]) != result.engine:
            differences.append(f"the {engine}, and this is the {result.engine}")
        elif getattr(result, "method", None) not in (None, *list(model.bootstrap_methods)[:1]):
            differences.append("the default bootstrap method")
        if row["data"] != data:
            differences.append(f"{row['data']} data, and these are {data}")
        if result.triangle.grain != "annual":
            differences.append(f"annual triangles, and this one is {result.triangle.grain}")
        elif not all(_YEARS / _ALIKE <= size <= _YEARS * _ALIKE for size in result.triangle.shape):
            shape = "{} by {}".format(*result.triangle.shape)
            differences.append(f"{_YEARS} years by {_YEARS}, and this triangle is {shape}")
        has_volumes = not (result.triangle.exposure is result.triangle.prior_ultimate is None)
        if getattr(model, "psi_origin", "unused") is None and not has_volumes:
            differences.append("triangles with premiums, and this one has no volumes")
        if result.triangle.exclusions:
            differences.append("whole triangles, and this one has exclusions")
        return cls(model.title, row, tuple(differences))

    @property
    def outcome(self) -> str:
        """Whether the 90% ranges missed their mark by more than chance explains."""
        cases = self.scores["cases"]
        if missed := _missed(self.scores["cover_90"], cases):
            return missed
        thirds = self.scores["cover_90_by_size"] or ()
        return UNEVEN if any(_missed(cover, cases // 3) for cover in thirds) else HELD

    @property
    def brief(self) -> str:
        return (
            f"In a back-test on {self.scores['cases']:,} real triangles, the 90% ranges of "
            f"{self.title} held {self.scores['cover_90']:.1f}% of outcomes"
        )

    def __str__(self) -> str:
        text = f"{self.brief}, and {self.scores['above_99.5']:.1f}% lay above its 99.5% quantile."
        if thirds := self.scores["cover_90_by_size"]:
            shares = listed(f"{cover:.0f}%" for cover in thirds)
            text += f" They held {shares} in the smallest, middle and largest third of insurers."
        if self.differences:
            text += f" That record may not carry over: it is for {'; for '.join(self.differences)}."
        return text


def _changed(model: Model) -> list[str]:
    """The settings that are not the defaults. Those that choose the data have rows of their own."""
    own, scored = model.settings(), type(model)().settings()
    return [
        in_words(name)
        for name in dict.fromkeys([*own, *scored])
        if name not in ("market", "case_reserves") and own.get(name) != scored.get(name)
    ]


def _missed(cover: float, cases: int) -> str:
    """A two-sided binomial test of a 90% range."""
    held = round(cover / 100 * cases)
    if special.bdtr(held, cases, 0.9) < SIGNIFICANCE / 2:
        return NARROW
    return WIDE if special.bdtrc(held - 1, cases, 0.9) < SIGNIFICANCE / 2 else ""
