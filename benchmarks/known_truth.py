"""Defaults against a known truth: python -m benchmarks.known_truth [--write] [STUDY ...]."""

import argparse

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import bayes_reserve as br
from benchmarks import markdown, schedule_p

PATTERN = np.array([0.30, 0.24, 0.16, 0.11, 0.07, 0.05, 0.03, 0.02, 0.012, 0.008])
LEVELS = (0.05, 0.95, 0.99)


def book(
    rng: np.random.Generator,
    volumes: np.ndarray,
    pattern: np.ndarray = PATTERN,
    *,
    phi: float = 5e3,
    cv_origin: float = 0.05,
    cv_calendar: float = 0.03,
    span: int = 1,
) -> tuple[np.ndarray, float]:
    """The known payments of a Poisson-gamma book, and what it has still to pay."""
    calendar = np.add.outer(np.arange(len(volumes)), np.arange(len(pattern)))
    origins = volumes * rng.gamma(cv_origin**-2, cv_origin**2, len(volumes))
    shocks = rng.gamma(cv_calendar**-2, cv_calendar**2, calendar.max() + 1)
    paid = phi * rng.poisson(np.outer(origins, pattern) * shocks[calendar // span] / phi)
    future = calendar >= len(volumes)
    return np.where(future, np.nan, paid), float(paid[future].sum())


def growth(books: int = 400) -> pd.DataFrame:
    models = {
        "Poisson-gamma": br.PoissonGamma(),
        'With `psi_origin="equal"`': br.PoissonGamma(psi_origin="equal"),
        "ADR": br.ADR(),
        "Chain ladder": br.ChainLadder(),
    }
    rows = {}
    for rate in (-0.1, 0.0, 0.1, 0.2):
        rng, volumes = np.random.default_rng(1), 1e6 * (1 + rate) ** np.arange(10)
        known, truth = zip(*(book(rng, volumes) for _ in range(books)), strict=True)
        triangles = [br.Triangle.from_array(paid, False) for paid in known]
        rows[f"{rate:+.0%}"] = {
            name: f"{sum(model.fit(t).reserve for t in triangles) / sum(truth):.3f}"
            for name, model in models.items()
        }
    return pd.DataFrame(rows).T.rename_axis("Growth a year")


def premiums() -> pd.DataFrame:
    squares = schedule_p.segments(schedule_p.cohort(schedule_p.complete(schedule_p.rows())))
    models = {
        "Chain ladder": br.ChainLadder(),
        "Poisson-gamma, premiums withheld": br.PoissonGamma(psi_origin="payments"),
        'The same with `psi_origin="equal"`': br.PoissonGamma(psi_origin="equal"),
        "Poisson-gamma with premiums": br.PoissonGamma(),
        "The same without calendar effects": br.PoissonGamma(calendar=False),
    }
    known = [square.as_of(2007) for square in squares.values()]
    outcomes = np.array([s.paid.sum() for s in squares.values()]) - [t.paid.sum() for t in known]
    premium, rows = np.array([t.exposure.sum() for t in known]), {}
    ladder = np.array([br.ChainLadder().fit(t).reserve for t in known])
    for name, model in models.items():
        fits = [model.fit(t) for t in known]
        reserves = np.array([fit.reserve for fit in fits])
        warned = np.array([any(n.topic == "far from payments" for n in f.notes) for f in fits])
        high, misses = reserves / ladder > 1.33, abs(reserves - outcomes) / premium
        rows[name] = {
            "Mean absolute miss, % of premium": f"{100 * np.mean(misses):.2f}",
            "Over 1.33 times chain ladder": high.sum(),
            "Of those, warned": (high & warned).sum(),
        }
    return pd.DataFrame(rows).T.rename_axis("Model")


def _exceeded(model: br.Model, method: str | None, seed: int, **truth: float) -> list[bool]:
    volumes = np.full(10, 1e6)
    paid, outcome = book(np.random.default_rng(seed), volumes, **truth)
    triangle = br.Triangle.from_array(paid, False, exposure=volumes)
    draws = model.bootstrap(triangle, 1000, seed=seed, method=method, threads=1, progress=False)
    return [outcome > draws.value_at_risk(level) for level in LEVELS]


def quantiles(books: int = 1000) -> pd.DataFrame:
    rows = {}
    for name, truth in {
        "Smooth: φ 2,000, CVs 5% and 5%": {"phi": 2e3, "cv_calendar": 0.05},
        "Noisy: φ 20,000, CVs 20% and 15%": {"phi": 2e4, "cv_origin": 0.2, "cv_calendar": 0.15},
    }.items():
        for method in ("predictive", "errors"):
            trial = delayed(_exceeded)
            runs = Parallel(-1)(trial(br.PoissonGamma(), method, k, **truth) for k in range(books))
            rows[name, f"`{method}`"] = [f"{share:.1%}" for share in np.mean(runs, axis=0)]
    index = pd.MultiIndex.from_tuples(rows, names=["Books of 1,000,000 a year", "Method"])
    return pd.DataFrame(list(rows.values()), index, [f"Above the {q:.0%} quantile" for q in LEVELS])


def span(books: int = 200) -> pd.DataFrame:
    volumes, pattern, rows = np.full(32, 2.5e5), np.repeat(PATTERN[:6], 4), {}
    origins = [f"{2015 + k // 4}Q{k % 4 + 1}" for k in range(32)]
    for shocks, length in (("year", 4), ("period", 1)):
        rng, settings = np.random.default_rng(1), {"phi": 500, "cv_calendar": 0.08, "span": length}
        pairs = [book(rng, volumes, pattern / pattern.sum(), **settings) for _ in range(books)]
        for chosen in ("period", "year"):
            model = br.PoissonGamma(calendar_span=chosen)
            fits = [
                model.fit(br.Triangle.from_array(paid, False, volumes, origins=origins))
                for paid, _ in pairs
            ]
            misses = [fit.reserve - truth for fit, (_, truth) in zip(fits, pairs, strict=True)]
            stated = np.sqrt(np.mean([fit.prediction_error**2 for fit in fits]))
            warned = np.mean([any(n.topic == "calendar span" for n in f.notes) for f in fits])
            rows[shocks, chosen] = [
                f"{stated / np.sqrt(np.mean(np.square(misses))):.2f}",
                f"{warned:.0%}",
            ]
    index = pd.MultiIndex.from_tuples(rows, names=["Shocks last a", "`calendar_span`"])
    return pd.DataFrame(list(rows.values()), index, ["Stated over actual error", "Warned"])


STUDIES = {study.__name__: study for study in (growth, premiums, quantiles, span)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/assumptions.md")
    parser.add_argument("studies", nargs="*", choices=list(STUDIES), help="by default all")
    arguments = parser.parse_args()
    for name in arguments.studies or STUDIES:
        page = "models/poisson-gamma.md" if name == "quantiles" else "assumptions.md"
        markdown.publish(page, name, markdown.table(STUDIES[name]()), arguments.write)


if __name__ == "__main__":
    main()
