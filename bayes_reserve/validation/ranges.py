"""Findings about the stated range: the model's record, its challenger and the benchmarks."""

from collections.abc import Iterator, Mapping

import pandas as pd

from bayes_reserve.common.display import amount
from bayes_reserve.errors import listed, or_reason
from bayes_reserve.results.base import Result
from bayes_reserve.validation.benchmarks import STANDARD, left_out
from bayes_reserve.validation.challenger import CHALLENGER, CHOSEN
from bayes_reserve.validation.finding import Finding
from bayes_reserve.validation.record import HELD, Record


def find(own: Result, tables: Mapping[str, pd.DataFrame]) -> Iterator[Finding]:
    yield _record(own)
    if "challenger" in tables:
        yield _challenger(tables["challenger"])
    yield from _benchmarks(own, tables["benchmarks"])


def _record(own: Result) -> Finding:
    record = or_reason(lambda: Record.of(own))
    if isinstance(record, str):
        return Finding("note", "back-test record", record)
    severity = "warning" if record.outcome != HELD else "note" if record.differences else "pass"
    return Finding(severity, "back-test record", str(record))


def _challenger(table: pd.DataFrame) -> Finding:
    own, other = table.loc[CHOSEN], table.loc[CHALLENGER]
    apart = not any(a["5%"] <= b["reserve"] <= a["95%"] for a, b in ((own, other), (other, own)))
    change = f" ({other['reserve'] / own['reserve'] - 1:+.1%})" if own["reserve"] > 0 else ""
    text = (
        f"The challenger, {other['model']}, gives a reserve of {amount(other['reserve'])}{change} "
        f"with an error of {amount(other['prediction_error'], other['reserve'])}."
    )
    text += " Each model's reserve is outside the other's 90% range." * apart
    if other["warnings"]:
        text += f" It has a warning of its own: {other['warnings']}"
    return Finding("warning" if apart else "note", "challenger", text)


def _benchmarks(own: Result, table: pd.DataFrame) -> Iterator[Finding]:
    reserves = table["reserve"].dropna()
    # The model under test would stretch the range to itself.
    reserves = reserves[[type(STANDARD[name]) is not type(own.model) for name in reserves.index]]
    if len(reserves):
        outside = (
            not reserves.min() - own.prediction_error
            <= own.reserve
            <= reserves.max() + own.prediction_error
        )
        text = (
            f"The {len(reserves)} other methods range from {amount(reserves.min())} "
            f"({reserves.idxmin()}) to {amount(reserves.max())} ({reserves.idxmax()})"
            + ("; this reserve is well outside that." if outside else ".")
        )
        lacking = {k: what for k in reserves.index if (what := left_out(STANDARD[k], own.model))}
        if lacking:
            text += f" These leave out {next(iter(lacking.values()))}: {listed(lacking, 12)}."
        yield Finding("warning" if outside else "note", "benchmarks", text)
