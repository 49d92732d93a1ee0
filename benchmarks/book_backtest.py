"""Score company totals on the Schedule P cohort: python -m benchmarks.book_backtest [--write]."""

import argparse
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

import bayes_reserve as br
from benchmarks import markdown, schedule_p
from benchmarks.backtest import scores

MODELS = {
    "Mack": br.ChainLadder(),
    "Poisson-gamma, closed": br.PoissonGamma(),
    "ODP, closed": br.ODP(),
}
CORRELATIONS = (0, 0.25, "residuals", 1)
PUBLISHED_LIAB = 505_376  # the Merz-Wüthrich method in R's ChainLadder 0.2.21
SETTINGS = {"valuation": 2007, "lognormal": "ultimate", "seed": 1}


def between_lines(squares: br.Segments) -> pd.DataFrame:
    """What the residuals said at the cut, beside how the lines' outcomes then moved together."""
    cases, rows = br.backtest(MODELS, squares, **SETTINGS).table, {}
    for name, model in MODELS.items():
        own = cases[cases["model"] == name]
        # Ranks, because many outcomes lie so far out that their percentile is 0 or 1.
        own = own.assign(score=stats.norm.ppf(own["percentile"].rank() / (len(own) + 1)))
        estimates, outcomes = [], []
        for code, lines in own.groupby("GRCODE"):
            fits = {k: model.fit(squares[k, code].as_of(2007)) for k in lines["LOB"]}
            estimates += (
                br.combine(fits, "residuals", seed=1).correlations()["correlation"].tolist()
            )
            outcomes += combinations(lines["score"], 2)
        rows[name] = {
            "Pairs of lines": len(estimates),
            "Mean estimate": f"{np.mean(estimates):.2f}",
            "Spread of the estimates": f"{np.std(estimates, ddof=1):.2f}",
            "Correlation of the outcomes": f"{np.corrcoef(np.transpose(outcomes))[0, 1]:.2f}",
        }
    return pd.DataFrame(rows).T.rename_axis("model")


def liab() -> pd.DataFrame:
    lines = br.read_segments(schedule_p.rows("liab.csv"), "lob", cumulative=True)
    book = br.fit_book(br.ChainLadder(), lines, "residuals", seed=1)
    pair, error = book.correlations().iloc[0], book.prediction_error
    row = {
        "Estimate": f"{pair['correlation']:.2f}",
        "90% interval": f"{pair['5%']:.2f} to {pair['95%']:.2f}",
        "The total's error": f"{error:,.0f}",
        "Published": f"{PUBLISHED_LIAB:,}",
        "Difference": f"{error / PUBLISHED_LIAB - 1:+.1%}",
    }
    return pd.DataFrame([row])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update the docs")
    arguments = parser.parse_args()
    cohort = schedule_p.cohort(schedule_p.complete(schedule_p.rows()))
    squares = schedule_p.segments(cohort[cohort.groupby("GRCODE")["LOB"].transform("nunique") > 1])
    parts = []
    for correlation in CORRELATIONS:
        result = br.backtest_book(MODELS, squares, correlation, total_by="GRCODE", **SETTINGS)
        parts.append(result.table.assign(correlation=str(correlation)))
    cases = pd.concat(parts, ignore_index=True)
    cases["common"] = cases.groupby("GRCODE")["common"].transform("all")
    table = scores(replace(result, table=cases), "correlation").swaplevel()
    table = table.loc[[(name, str(each)) for name in MODELS for each in CORRELATIONS]]
    for name, each in {"totals": table, "between": between_lines(squares)}.items():
        markdown.publish("backtest.md", name, markdown.table(each), arguments.write)
    markdown.publish("book.md", "liab", markdown.table(liab()), arguments.write)


if __name__ == "__main__":
    main()
