"""Published figures beside ours: python -m benchmarks.published [--write]."""

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_reserve as br
from benchmarks import markdown

N = 20_000
MODELS = Path(__file__).parents[1] / "models"
WM, SWISS, ITALIAN = map(br.datasets.load, br.datasets.names())
TWEEDIE = br.Study.load(MODELS / "tweedie.toml").model
LINKS = SWISS.cumulative[:, 1:] / SWISS.cumulative[:, :-1]

# fmt: off
TOTALS = {
    "Poisson-gamma at the printed dispersions [1, Table 2]":
        (br.Study.load(MODELS / "poisson_gamma_as_printed.toml").model, WM, 6_733_989, 521_451),
    "The same, converged": (br.PoissonGamma(), WM, 6_733_989, 521_451),
    "Poisson-gamma, origin only [1, Table 3]": (br.PoissonGamma(False), WM, 6_235_487, 419_505),
    "Tweedie [2, Table 3]": (TWEEDIE, SWISS, 1_595_700, 268_149),
    "Tweedie, worst pattern [2, Table 6]":
        (TWEEDIE.replace(link_ratios=np.nanmax(LINKS, 0)), SWISS, 1_542_108, 268_188),
    "Tweedie, best pattern [2, Table 6]":
        (TWEEDIE.replace(link_ratios=np.nanmin(LINKS, 0)), SWISS, 1_361_808, 231_682),
    "Tweedie, power 1.85 [2, Table 7]": (TWEEDIE.replace(power=1.85), SWISS, 1_637_210, 313_871),
    "Double GLM, quoted in [2, Table 3]":
        (br.Tweedie(1.7981, origin="fixed"), SWISS, 1_445_862, 258_926),
    "ADR, inhomogeneous [3, Table 4]": (br.ADR(False), WM, 7_002_087, 407_426),
    "ADR, homogeneous [3, Table 4]": (br.ADR(), WM, 6_416_109, 426_609),
    "Bühlmann-Straub, inhomogeneous [3, Table 5]":
        (br.BuhlmannStraub(False), WM, 6_413_077, 326_040),
    "Bühlmann-Straub, homogeneous [3, Table 5]": (br.BuhlmannStraub(), WM, 6_167_268, 329_031),
    "Time-series chain ladder [3, Table 6]":
        (br.ChainLadder("time-series"), WM, 6_047_064, 462_961),
    "Mack [4]": (br.ChainLadder(), WM, 6_047_061, 462_960),
    "ODP [4]": (br.ODP(), WM, 6_047_061, 429_891),
    "Bornhuetter-Ferguson [4]": (br.BornhuetterFerguson(), WM, 7_356_575, 471_971),
    "The same with Mack's pattern and error, and independent priors [4]":
        (br.BornhuetterFerguson(pattern="mack", prior_correlation=0), WM, 7_505_506, 726_431),
    "Offset GLM [4]": (br.OffsetGLM(), WM, 6_644_050, 489_453),
    "The same with simulated priors [4]": (br.OffsetGLM(prior_cv=0.05), WM, 6_644_573, 539_469),
    "ODP, Italian [5, Table 7]": (br.ODP(), ITALIAN, 845_851, 52_714),
}
CALENDAR = {
    "estimated": [20109, 24550, 27838, 41483, 54937, 74131, 94789, 147944, 355084, 520535],
    "simulated": [20283, 24351, 27538, 40824, 54791, 74267, 95027, 148781, 359460, 525669],
    "mean": [16435, 27654, 38780, 97270, 178220, 334633, 551977, 1226380, 4277567, 6748915],
    "std": [20098, 24493, 27684, 41407, 54934, 74245, 95397, 149904, 360496, 524390],
    "75%": [26586, 41118, 54692, 122705, 212688, 382333, 613718, 1323935, 4510545, 7090591],
    "90%": [44067, 60833, 76143, 151997, 250186, 431396, 675752, 1420112, 4738896, 7421755],
    "95%": [56556, 74295, 90339, 170743, 274024, 461743, 714074, 1478786, 4882555, 7632194],
    "99%": [83371, 103844, 120775, 210091, 322863, 523393, 790420, 1597240, 5169551, 8046769],
}
TWEEDIE_STUDY = [1615962, 1604625, 309403, 320045, .06997, .62571,
                 .07876, 1.02354, .78902, -.63749, -.03048, .67027]
# Negatives, mean and CV, by estimator and parameter in the order of ADR.estimator_study.
ESTIMATORS = {
    None: [(0, .9994591, .1274), (13824, .0495926, .9776), (16152, .057497, 1.0681),
           (20, 83.29557, .5143), (0, 1.0001112, .0256), (7585, .0496043, .8002),
           (3227, .0574661, .6816), (256, 83.32062, .3293), (0, 1.0001122, .0256),
           (979, .0594948, .6124), (0, 104.03776, .2734)],
    0.0: [(0, 1.0016314, .4867), (4954, .0496336, .6967), (45478, .0024269, -452.2),
          (1, 83.284829, .4981), (0, 1.000013, .0177), (1013, .049639, .6099),
          (52653, .0027436, -104.1), (2, 83.296379, .2496), (0, 1.0000119, .0177),
          (842, .0496142, .6016), (0, 83.243255, .2111)],
}
# fmt: on


def totals() -> pd.DataFrame:
    rows = {}
    for name, (model, triangle, reserve, error) in TOTALS.items():
        fit = model.fit(triangle)
        rows[name] = [
            f"{value:,.0f}" for value in (reserve, fit.reserve, error, fit.prediction_error)
        ]
    columns = ["Printed reserve", "Ours", "Printed error", "Ours"]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="Model"), columns)


def repeated(figures: Callable[[int], object], runs: int = 30) -> tuple[np.ndarray, np.ndarray]:
    """The run with seed 1, and the Monte Carlo error of one run, from the spread over seeds."""
    values = np.array([figures(seed) for seed in range(1, runs + 1)], dtype=float)
    return values[0], values.std(axis=0, ddof=1)


def calendar_bootstrap() -> Iterator[pd.DataFrame]:
    def figures(seed: int) -> np.ndarray:
        boot = br.PoissonGamma().bootstrap(WM, N, seed=seed, method="prior-effects")
        parts = boot.msep()[["estimated", "simulated"]], boot.summary().iloc[:, :2]
        return np.hstack([*parts, boot.quantiles([0.75, 0.9, 0.95, 0.99])])[1:]

    (ours, noise), theirs = repeated(figures), pd.DataFrame(CALENDAR).to_numpy()
    cells = [
        [f"{t:,} / {o:,.0f} ± {e:,.0f}" for t, o, e in zip(*row, strict=True)]
        for row in zip(theirs, ours, noise, strict=True)
    ]
    table = pd.DataFrame(cells, pd.Index([*range(1, 10), "Total"], name="Origin"), list(CALENDAR))
    yield from (table.iloc[:, :4], table.iloc[:, 4:])


def tweedie_bootstrap() -> pd.DataFrame:
    def statistics(seed: int) -> pd.Series:
        boot = TWEEDIE.bootstrap(SWISS, N, seed=seed, method="positive-tables")
        return pd.concat(
            [pd.Series({"tables kept": len(boot.draws)}), boot.table("msep_statistics")["value"]]
        )

    ours, noise = repeated(statistics)
    table = pd.DataFrame(
        {"Printed": [15_637, *TWEEDIE_STUDY], "Ours": ours, "Monte Carlo error": noise}
    )
    table = table.set_axis(statistics(1).index.rename("Statistic"))
    return table.map(lambda value: f"{value:,.0f}" if abs(value) > 10 else f"{value:.3f}")


def estimator_studies() -> Iterator[pd.DataFrame]:
    fitted = br.ADR().fit(WM).estimates
    for chi, printed in ESTIMATORS.items():
        model = br.ADR(
            False,
            tau=fitted["tau"],
            sigma=fitted["sigma"],
            chi=fitted["chi"] if chi is None else chi,
        )
        ours = model.estimator_study(WM, 100_000, seed=1)
        pairs = {
            name: [f"{t[k]:{form}} / {o:{form}}" for t, o in zip(printed, ours[name], strict=True)]
            for k, (name, form) in enumerate((("negatives", ","), ("mean", ".4g"), ("cv", ".3g")))
        }
        yield pd.DataFrame(pairs, index=ours.index)


def one_year() -> pd.DataFrame:
    rows = {}
    for model, triangle in (
        (br.ODP(), ITALIAN),
        (br.PoissonGamma(), WM),
        (br.ADR(), WM),
        (br.ADR(False), WM),
        (TWEEDIE, SWISS),
    ):
        closed = model.fit(triangle).one_year()["prediction_error"].iloc[-1]
        runs = [
            model.re_reserve(triangle, 100_000, seed=1, dispersions=d)
            for d in ("fixed", "estimated")
        ]
        name = model.title + ("" if getattr(model, "homogeneous", True) else ", inhomogeneous")
        errors = [
            (f"{r.prediction_error:,.0f} ({r.prediction_error / closed - 1:+.1%})") for r in runs
        ]
        rows[name] = [triangle.name, f"{closed:,.0f}", *errors]
    columns = ["Data", "Closed", "Re-reserving, dispersions held", "Dispersions estimated again"]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="Model"), columns)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--write", action="store_true", help="update docs/published.md and one-year.md"
    )
    write = parser.parse_args().write
    for page, name, tables in (
        ("published.md", "totals", [totals()]),
        ("published.md", "calendar", calendar_bootstrap()),
        ("published.md", "tweedie", [tweedie_bootstrap()]),
        ("published.md", "estimators", estimator_studies()),
        ("one-year.md", "re-reserving", [one_year()]),
    ):
        markdown.publish(page, name, "\n\n".join(map(markdown.table, tables)), write)


if __name__ == "__main__":
    main()
