"""Are a roll-forward's percentiles uniform when the data come from the model?"""

import argparse
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

import bayes_reserve as br
from bayes_reserve.validation.movement import Movement
from benchmarks import markdown

TRIANGLES = 1000
PRIOR = 1e7


@dataclass(frozen=True)
class Truth:
    size: int  # one more than that of the previous valuation
    decay: float
    phi: float
    cv: float  # of the origin effects, and of the calendar effects

    @property
    def pattern(self):
        shares = np.exp(-self.decay * np.arange(self.size))
        return shares / shares.sum()

    @property
    def calendar(self):
        return np.add.outer(np.arange(self.size), np.arange(self.size))

    def mack(self, rng):
        developed = self.pattern.cumsum()
        amounts = [rng.gamma(400, PRIOR * developed[0] / 400, self.size)]
        for factor in developed[1:] / developed[:-1]:
            spread = np.sqrt(self.phi * (factor - 1) * amounts[-1])
            amounts.append(rng.normal(factor * amounts[-1], spread))
        return np.diff(np.column_stack(amounts), prepend=0.0)

    def over_dispersed(self, rng, cv):
        size, effects = self.size, rng.gamma(cv**-2, cv**2, 3 * self.size)
        mean = np.outer(PRIOR * effects[:size], self.pattern) * effects[size:][self.calendar]
        return self.phi * rng.poisson(mean / self.phi)

    def additive(self, rng):
        size, effects = self.size, rng.normal(0, self.cv, 3 * self.size)
        weights = np.tile(PRIOR * self.pattern, (size, 1))
        mean = weights * (1 + effects[:size, None] + effects[size:][self.calendar])
        return rng.normal(mean, np.sqrt(self.phi * weights))

    def cases(self):
        shares = self.pattern[:-1]
        known = br.PoissonGamma(phi=self.phi, cv_origin=self.cv, cv_calendar=self.cv)
        return {
            "Chain ladder": (br.ChainLadder(), self.mack),
            "ODP": (br.ODP(), lambda rng: self.over_dispersed(rng, 1e-4)),
            "Poisson-gamma": (br.PoissonGamma(), lambda rng: self.over_dispersed(rng, self.cv)),
            "Poisson-gamma, true dispersions": (known, lambda r: self.over_dispersed(r, self.cv)),
            "ADR": (br.ADR(), self.additive),
            "ADR, true pattern": (br.ADR(pattern=shares / shares.sum()), self.additive),
        }

    def percentiles(self, case, n, seed=1):
        """Triangles, by open origins and the total, by payments and result.

        The new origin and period are outside the percentiles, so they and their refits are spared.
        """
        (model, simulate), rng = self.cases()[case], np.random.default_rng(seed)
        prior, rows = np.full(self.size - 1, PRIOR), []
        for _ in range(n):
            paid = np.where(self.calendar < self.size, simulate(rng), np.nan)[:-1, :-1]
            later = br.Triangle.from_array(paid, False, prior_ultimate=prior)
            moved = Movement(model.fit(later.as_of(periods_back=1)), model.fit(later))
            rows.append([table["percentile"] for table in (moved.payments(), moved.development())])
        return np.swapaxes(rows, 1, 2)[:, 1:]


TRUTHS = {
    "10 by 10": Truth(11, 0.4, 5000.0, 0.05),
    "6 by 6": Truth(7, 0.6, 2000.0, 0.1),
    "15 by 15": Truth(16, 0.2, 10000.0, 0.02),
}
MODELS = ("Chain ladder", "ODP", "Poisson-gamma", "ADR")


def scores(values):
    """The KS distance from uniform and the share in the 90% range, of those that there are."""
    values = values[~np.isnan(values)]
    return stats.kstest(values, "uniform").statistic, np.mean(abs(values - 0.5) < 0.45)


def row(values):
    distances, covers = np.apply_along_axis(scores, 0, values)
    cells = {}
    for k, name in enumerate(("Payments", "Result")):
        cells[f"{name}: KS"] = f"{distances[-1, k]:.3f}"
        cells[f"{name}: in range"] = f"{covers[-1, k]:.1%}"
    cells["Origins: largest KS"] = f"{distances[:-1].max():.3f}"
    cells["Origins: in range"] = f"{covers[:-1].min():.0%} to {covers[:-1].max():.0%}"
    return cells


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/year-end.md")
    parser.add_argument("--seed", type=int, default=1)
    options, rows = parser.parse_args(), {}
    for k, (name, truth) in enumerate(TRUTHS.items()):
        for case in MODELS if k else truth.cases():
            rows[name, case] = row(truth.percentiles(case, TRIANGLES, options.seed))
    table = markdown.table(pd.DataFrame(rows).T.rename_axis(["Triangle", "Model"]))
    markdown.publish("year-end.md", "uniformity", table, options.write)


if __name__ == "__main__":
    main()
