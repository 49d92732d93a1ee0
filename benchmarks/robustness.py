"""Every model on real triangles: python -m benchmarks.robustness [--closed-only] [--write].

Exits 1 if any run ends in something other than a finite result or a refusal.
"""

import argparse

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import bayes_reserve as br
from bayes_reserve.validation.benchmarks import STANDARD
from benchmarks import markdown, schedule_p

ASSUMED_LOSS_RATIO = 0.7  # Bornhuetter-Ferguson needs prior ultimates; the data have premiums


def closed_table(triangles: br.Segments, cohort: br.Segments) -> pd.DataFrame:
    data = {
        k: t.with_volumes(prior_ultimate=ASSUMED_LOSS_RATIO * t.exposure)
        for k, t in triangles.items()
    }
    models = {name: model for name, model in STANDARD.items() if model.name != "tweedie"}
    models |= {
        "Dynamic, payments alone": br.Dynamic(case_reserves=False),
        "Dynamic, with case reserves": br.Dynamic(),
    }
    table, rows = br.fit_portfolio(models, data).table, {}
    for name, part in table.groupby("model", sort=False):
        finite = np.isfinite(part[["reserve", "prediction_error"]].astype(float)).all(axis=1)
        good = finite.groupby(part["segment"]).all()
        refused = int((part["status"] == "refused").sum())
        rows[name] = {
            "Finite result": int(good.sum()),
            "Refused with a cause": refused,
            "Anything else": len(data) - int(good.sum()) - refused,
            f"Results among the {len(cohort)}": sum(good[key] for key in cohort),
        }
    return pd.DataFrame(rows).T.rename_axis("Model")


def simulate(model: br.Model, triangle: br.Triangle) -> dict[str, bool]:
    posterior = model.sample(triangle, seed=1, threads=1, progress=False)
    boot, found = (
        model.bootstrap(triangle, 2000, seed=1, threads=1, progress=False),
        posterior.diagnostics,
    )
    settled = found.max_rhat <= 1.01 and found.divergences < 0.005 * found.draws
    return {
        "Bootstrap finished": bool(np.isfinite(boot.draws).all()),
        "with some dispersions held": any(
            "refitted with the original" in note for note in boot.notes
        ),
        "R-hat ≤ 1.01 and under 0.5% divergences": settled,
        "Others, saying so": not settled
        and any("not converged" in note for note in posterior.notes),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--closed-only", action="store_true")
    parser.add_argument("--write", action="store_true", help="update docs/awkward-triangles.md")
    arguments, page = parser.parse_args(), "awkward-triangles.md"
    rows = schedule_p.complete(schedule_p.rows())
    cohort = schedule_p.segments(schedule_p.cohort(rows), 2007)
    closed = closed_table(schedule_p.segments(rows, 2007), cohort)
    markdown.publish(page, "closed", markdown.table(closed), arguments.write)
    if not arguments.closed_only:
        counts = {
            model.title: pd.DataFrame(
                Parallel(-1)(delayed(simulate)(model, t) for t in cohort.values())
            ).sum()
            for model in (br.PoissonGamma(), br.ADR())
        }
        markdown.publish(
            page,
            "simulated",
            markdown.table(pd.DataFrame(counts).T.rename_axis("Model")),
            arguments.write,
        )
    raise SystemExit(int(closed["Anything else"].any()))


if __name__ == "__main__":
    main()
