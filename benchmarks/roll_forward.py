"""Are a roll-forward's percentiles uniform when the data come from the model?"""

import argparse

import numpy as np
import pandas as pd
from scipy import stats

import bayes_reserve as br
from benchmarks import markdown

TRIANGLES = 1000
SIZE = 11  # so the previous valuation is ten by ten
PATTERN = np.exp(-0.4 * np.arange(SIZE)) / np.exp(-0.4 * np.arange(SIZE)).sum()
PRIOR = np.full(SIZE, 1e7)
CALENDAR = np.add.outer(np.arange(SIZE), np.arange(SIZE))


def mack(rng):
    developed, amounts = PATTERN.cumsum(), [rng.gamma(400, PRIOR * PATTERN[0] / 400)]
    for factor in developed[1:] / developed[:-1]:
        amounts.append(rng.normal(factor * amounts[-1], np.sqrt(5000 * (factor - 1) * amounts[-1])))
    return np.diff(np.column_stack(amounts), prepend=0.0)


def over_dispersed(rng, cv=1e-4):
    effects = rng.gamma(cv**-2, cv**2, 3 * SIZE)
    mean = np.outer(PRIOR * effects[:SIZE], PATTERN) * effects[SIZE:][CALENDAR]
    return 5000.0 * rng.poisson(mean / 5000)


def additive(rng):
    weights, effects = np.outer(PRIOR, PATTERN), rng.normal(0, 0.05, 3 * SIZE)
    mean = weights * (1 + effects[:SIZE, None] + effects[SIZE:][CALENDAR])
    return rng.normal(mean, np.sqrt(5000 * weights))


CASES = {
    "Chain ladder": (br.ChainLadder(), mack),
    "ODP": (br.ODP(), over_dispersed),
    "Poisson-gamma": (br.PoissonGamma(), lambda rng: over_dispersed(rng, 0.05)),
    "Poisson-gamma, true dispersions": (
        br.PoissonGamma(phi=5000, cv_origin=0.05, cv_calendar=0.05),
        lambda rng: over_dispersed(rng, 0.05),
    ),
    "ADR": (br.ADR(), additive),
    "ADR, true pattern": (br.ADR(pattern=PATTERN), additive),
}


def percentiles(case, n, seed=1):
    """Of the total's payments and of its result, a row for each simulated triangle."""
    (model, simulate), rng, rows = CASES[case], np.random.default_rng(seed), []
    for _ in range(n):
        paid = np.where(CALENDAR < SIZE, simulate(rng), np.nan)
        rolled = br.roll_forward(model, br.Triangle.from_array(paid, False, prior_ultimate=PRIOR))
        rows.append(rolled.summary().loc["Total", ["paid_percentile", "percentile"]])
    return np.array(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/year-end.md")
    write, rows = parser.parse_args().write, {}
    for case in CASES:
        rows[case] = {}
        for name, values in zip(
            ("Payments", "Result"), percentiles(case, TRIANGLES).T, strict=True
        ):
            rows[case][f"{name}: KS"] = f"{stats.kstest(values, 'uniform').statistic:.3f}"
            rows[case][f"{name}: in the 90% range"] = f"{np.mean(abs(values - 0.5) < 0.45):.1%}"
    table = markdown.table(pd.DataFrame(rows).T.rename_axis("Model"))
    markdown.publish("year-end.md", "uniformity", table, write)


if __name__ == "__main__":
    main()
