"""Score the models on the Schedule P cohort: python -m benchmarks.backtest [--write]."""

import argparse
import json
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import bayes_reserve as br
from benchmarks import markdown, schedule_p
from benchmarks.csr import CSR

PAID, INCURRED, MARKET = "paid", "paid and incurred", "paid, incurred and market"
RECORD = Path(br.__file__).parent / "validation" / "record.json"
SOURCE = (
    "The Casualty Actuarial Society's Schedule P database of US insurers, accident years 1998 to "
    "2007: annual triangles of four lines, cut at the end of 2007 and scored on what was then paid "
    "up to development year 10 (docs/backtest.md)."
)


class Entry(NamedTuple):
    candidate: br.Candidate
    data: str = PAID
    lognormal: str = "ultimate"


_DYNAMIC = {"paid": PAID, "incurred": INCURRED, "market": MARKET}
MODELS = {
    "Mack": Entry(br.Candidate(br.ChainLadder())),
    "ODP bootstrap": Entry(br.Candidate(br.ODP(), "bootstrap", {"n": 4000})),
    "Poisson-gamma, closed": Entry(br.Candidate(br.PoissonGamma())),
    "Poisson-gamma, posterior": Entry(br.Candidate(br.PoissonGamma(), "bayes", {"draws": 1000})),
    "ADR": Entry(br.Candidate(br.ADR())),
    "CSR": Entry(br.Candidate(CSR())),
    "Drift": Entry(br.Candidate(br.Drift(), "bayes", {"draws": 1000})),
    **{
        f"Dynamic, {name}{suffix}": Entry(br.Candidate(br.Dynamic(), engine), data, "outstanding")
        for suffix, engine in (("", "closed"), (", posterior", "bayes"))
        for name, data in _DYNAMIC.items()
    },
}
CLOSED_DYNAMIC = [f"Dynamic, {name}" for name in _DYNAMIC]
COLUMNS = {
    "cases": "Cases", "refused": "Refused", "ks": "KS", "cover_50": "50% cover",
    "cover_90": "90% cover", "above_99.5": "Above 99.5%", "crps": "CRPS", "bias": "Bias",
    "next_year_cover_90": "Next year's 90% cover",
}  # fmt: skip
_DECIMALS = {"cases": 0, "refused": 0, "crps": 2, "bias": 2}


def scored(name: str, entry: Entry, rows: pd.DataFrame, checkpoint: str | None) -> br.Backtest:
    """Line by line, since each has its own market. That is fitted to what was known in 2007."""
    results = []
    for _, line in rows.groupby("LOB"):
        candidate = entry.candidate
        if entry.data == MARKET:
            market = br.Market.fit(schedule_p.segments(line, 2007))
            candidate = replace(candidate, model=candidate.model.replace(market=market))
        results.append(
            br.backtest(
                {name: candidate},
                schedule_p.segments(line, incurred=entry.data != PAID),
                valuation=2007,
                lognormal=entry.lognormal,
                seed=1,
                workers=None if candidate.engine == "closed" else -1,
                checkpoint=checkpoint,
            )
        )
    return together(results)


def together(results: list[br.Backtest]) -> br.Backtest:
    cases = pd.concat([each.table for each in results], ignore_index=True)
    cases["common"] = cases.groupby(schedule_p.KEYS)["common"].transform("all")
    cases["codes"] = cases["GRCODE"].mod(2).map({0: "even", 1: "odd"})
    return replace(results[0], table=cases, notes=results[0].notes[:1])


def scores(result: br.Backtest, by: str | None = None) -> pd.DataFrame:
    table = result.summary(by)[list(COLUMNS)]
    texts = table.apply(lambda column: column.map(f"{{:.{_DECIMALS.get(column.name, 1)}f}}".format))
    is_csr = texts.index.get_level_values("model") == "CSR"  # which predicts ultimates alone
    texts.loc[is_csr, "next_year_cover_90"] = ""
    return texts.rename(columns=COLUMNS)


def by_size(result: br.Backtest) -> pd.DataFrame:
    thirds = scores(result, "size")
    columns = {
        f"{measure}, {size}": thirds.loc[size, measure]
        for measure in ("90% cover", "Above 99.5%")
        for size in ("small", "middle", "large")
    }
    return pd.DataFrame(columns)


def record(result: br.Backtest) -> str:
    """What the report quotes: the same text as the manual's tables."""
    whole, thirds, models = scores(result), by_size(result), {}
    for name, (candidate, data, lognormal) in MODELS.items():
        if name != "CSR":
            figures = {key: float(whole.loc[name, column]) for key, column in COLUMNS.items()}
            models.setdefault(candidate.model.name, {})[name] = {
                "engine": candidate.engine,
                "data": data,
                "lognormal": lognormal if candidate.engine == "closed" else None,
                "cases": int(figures.pop("cases")),
                **{key: value for key, value in figures.items() if key not in ("refused", "bias")},
                "cover_90_by_size": [float(text) for text in thirds.loc[name].iloc[:3]],
            }
    return json.dumps({"source": SOURCE, "models": models}, indent=2) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update the manual and the record")
    parser.add_argument("--checkpoint", help="a folder that lets a rerun resume")
    parser.add_argument("--html", help="also write the report with its P-P plots")
    arguments = parser.parse_args()
    rows = schedule_p.cohort(schedule_p.complete(schedule_p.rows()))
    parts, runs = [], {}
    for name, entry in MODELS.items():
        parts.append(scored(name, entry, rows, arguments.checkpoint))
        if entry.candidate.engine == "bayes":
            cases = parts[-1].table
            runs[name] = {
                "Reserve's R-hat ≤ 1.01": f"{(cases['reserve_rhat'] <= 1.01).mean():.1%}",
                "Every sampler check passed": f"{cases['converged'].eq(True).mean():.1%}",
            }
    result = together(parts)
    others = [
        scored(name, MODELS[name]._replace(lognormal="ultimate"), rows, arguments.checkpoint)
        for name in CLOSED_DYNAMIC
    ]
    shown = f"model in {['Mack', 'Drift', *CLOSED_DYNAMIC]}"
    tables = {
        "whole": scores(result),
        "sizes": by_size(result),
        "halves": scores(result, "codes").query(shown),
        "lines": scores(result, "LOB").query(shown),
        "ultimate": scores(together(others)),
        "runs": pd.DataFrame(runs).T.rename_axis("model"),
    }
    for name, table in tables.items():
        markdown.publish("backtest.md", name, markdown.table(table), arguments.write)
    if arguments.write:
        RECORD.write_text(record(result), "utf-8")
    if arguments.html:
        result.to_html(arguments.html)


if __name__ == "__main__":
    main()
