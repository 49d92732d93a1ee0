"""Verdicts on real triangles with nothing planted: python -m benchmarks.false_alarms [--write]."""

import argparse

import pandas as pd
from joblib import Parallel, delayed

import bayes_reserve as br
from benchmarks import markdown, schedule_p

MODELS = (br.PoissonGamma(), br.ADR())
REPLICATES = 5000


def judged(model: br.Model, segment: tuple, triangle: br.Triangle) -> dict[str, str]:
    validation = br.validate(model, triangle, seed=1, n=REPLICATES, progress=False)
    for check in validation.checks:
        if check.status != "pass":
            print(model.name, *segment, check.status, check, flush=True)
    return {"Model": model.title, "verdict": validation.verdict}


def table(verdicts: list[dict[str, str]]) -> pd.DataFrame:
    frame = pd.DataFrame(verdicts)
    counts = pd.crosstab(frame["Model"], frame["verdict"])
    counts = counts.reindex(columns=["agree", "inconclusive", "disagree"], fill_value=0)
    return counts.apply(lambda row: row.map(lambda n: f"{n} ({n / row.sum():.1%})"), axis=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/validation-trials.md")
    write = parser.parse_args().write
    known = schedule_p.segments(schedule_p.cohort(schedule_p.complete(schedule_p.rows())), 2007)
    jobs = [delayed(judged)(model, *pair) for model in MODELS for pair in known.items()]
    markdown.publish(
        "validation-trials.md", "false-alarms", markdown.table(table(Parallel(-1)(jobs))), write
    )


if __name__ == "__main__":
    main()
