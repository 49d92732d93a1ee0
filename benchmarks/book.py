"""Time a book of 200 segments: python -m benchmarks.book [--write]. It needs Linux."""

import argparse
import multiprocessing
import re
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_reserve as br
from benchmarks import markdown

SEGMENTS, DRAWS, SECONDS, MEGABYTES = 200, 20_000, 10, 1000
CASES = {
    "Closed; 0.25": ("closed", 0.25, "gaussian", True),
    "Closed; residuals, t copula": ("closed", "residuals", "t", True),
    "Bootstraps' draws; 0.25": ("bootstrap", 0.25, "gaussian", False),
    "Whole bootstraps; 0.25": ("bootstrap", 0.25, "gaussian", True),
}


def megabytes(field: str) -> float:
    status = Path("/proc/self/status").read_text()
    return int(re.findall(rf"{field}:\s+(\d+)", status)[0]) * 1024 / 1e6


def triangles() -> dict[str, br.Triangle]:
    """Ten years each, of different sizes and noise."""
    paid, rng = br.datasets.load("wuthrich_merz").incremental, np.random.default_rng(1)
    return {
        f"segment {k}": br.Triangle.from_array(
            paid * rng.lognormal(0, 1) * rng.lognormal(0, rng.uniform(0.05, 0.3), paid.shape),
            cumulative=False,
        )
        for k in range(SEGMENTS)
    }


def measure(engine: str, correlation: float | str, copula: str, whole: bool) -> dict[str, str]:
    candidate, results = br.Candidate(br.ODP(), engine, {"n": DRAWS}), {}
    for seed, (name, triangle) in enumerate(triangles().items()):
        result = candidate.run(triangle, seed, threads=1, progress=False)
        # Like fit_book, which does not keep the replicates behind a bootstrap's msep table.
        results[name] = result if whole else replace(result, table_makers={})
    held = megabytes("VmRSS")
    wall, cpu = time.perf_counter(), time.process_time()
    book = br.combine(results, correlation, copula=copula, n=DRAWS, seed=1)
    book.summary(), book.quantiles(), book.allocation()
    wall, cpu, peak = time.perf_counter() - wall, time.process_time() - cpu, megabytes("VmHWM")
    page = time.process_time()
    book.to_html()
    return {
        "Wall": f"{wall:.1f} s",
        "CPU": f"{cpu:.1f} s",
        "Held before": f"{held:,.0f} MB",
        "Process peak": f"{peak:,.0f} MB",
        "Met": "yes" if wall <= SECONDS and peak <= MEGABYTES else "**no**",
        "The page, CPU": f"{time.process_time() - page:.0f} s",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/book.md")
    arguments = parser.parse_args()
    # A new process for each case, so that each has its own peak.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        rows = {name: pool.apply(measure, case) for name, case in CASES.items()}
    table = pd.DataFrame(rows).T.rename_axis("Segments and correlation")
    markdown.publish("book.md", "speed", markdown.table(table), arguments.write)


if __name__ == "__main__":
    main()
