"""Timings, on a quiet Linux machine: python -m benchmarks.performance [ROW ...] [--write].

The earlier commit comes from this repository's history, and is timed in the same run.
"""

import argparse
import io
import os
import platform
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import bayes_reserve as br
from benchmarks import markdown

N = 20_000
EARLIER = "c9e0a95"
ROOT = Path(__file__).parents[1]
GRAINS = {40: "quarterly", 120: "monthly"}
WARM_UP = """
import sys, bayes_reserve as br
assert br.__file__.startswith(sys.argv[1]), br.__file__
name, *grain = sys.argv[2:]
data = br.read_triangle(name, cumulative=False, grain=grain[0]) if grain else br.datasets.load(name)
br.PoissonGamma().sample(data, seed=1, draws=10, tune=10)
br.PoissonGamma().bootstrap(data, 2, seed=1)
"""

type Cells = tuple[str, str, bool | None]  # measured, target, met


def simulated(size: int) -> br.Triangle:
    """From the Poisson-gamma model, with coefficients of variation of 5% and equal premiums."""
    rng, calendar = np.random.default_rng(1), np.add.outer(np.arange(size), np.arange(size))
    pattern = np.exp(-4 * np.arange(size) / size)
    mean = np.outer(rng.gamma(400, 2500, size), pattern)
    paid = 2000.0 * rng.poisson(mean * rng.gamma(400, 1 / 400, 2 * size)[calendar] / 2000)
    return br.Triangle.from_array(
        np.where(calendar < size, paid, np.nan),
        False,
        grain=GRAINS.get(size, "annual"),
        prior_ultimate=np.full(size, 1e6 * pattern.sum()),
    )


def medians(repeats: int, *works: Callable[[], object]) -> list[float]:
    """Warm, and taking turns, so that a slow spell of the machine falls on all alike."""

    def seconds(work: Callable[[], object]) -> float:
        begun = time.perf_counter()
        work()
        return time.perf_counter() - begun

    rounds = [[seconds(work) for work in works] for _ in range(repeats + 1)]
    return [statistics.median(times) for times in zip(*rounds[1:], strict=True)]


class Run(NamedTuple):
    seconds: float
    gigabytes: float


class Bench:
    """Its public methods measure the rows, with ``folder`` for their files."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def validate_10(self) -> Cells:
        ours, measured, ratio = self._against_earlier(10)
        return f"{measured}; {ours.gigabytes:.2f} GB", "≤ 0.4×", ratio <= 0.4

    def validate_40(self) -> Cells:
        ours, measured, ratio = self._against_earlier(40)
        met = ratio <= 0.25 and ours.gigabytes <= 1
        return f"{measured}; {ours.gigabytes:.2f} GB", "≤ 0.25×, 1 GB", met

    def validate_120(self) -> Cells:
        ours = self._warm_validation(ROOT, 120)
        met = ours.seconds <= 900 and ours.gigabytes <= 2
        return (
            f"{ours.seconds / 60:.1f} minutes; {ours.gigabytes:.2f} GB",
            "≤ 15 minutes, 2 GB",
            met,
        )

    def cold(self) -> Cells:
        caches = {
            "NUMBA_CACHE_DIR": f"{self._folder}/numba",
            "PYTENSOR_FLAGS": f"base_compiledir={self._folder}/pytensor",
        }
        return f"{self._validation(ROOT, 10, **caches).seconds:.0f} s", "", None

    def first_figure(self) -> Cells:
        times = [
            statistics.median(self._first_figure(size) for _ in range(3)) for size in (10, 40, 120)
        ]
        return ", ".join(f"{t:.1f} s" for t in times), "≤ 2 s", max(times) <= 2

    def refits(self) -> Cells:
        import chainladder as cl

        wm = br.datasets.load("wuthrich_merz")
        dated = br.Triangle.from_array(wm.incremental, False, origins=range(2001, 2011))
        theirs = dated.to_chainladder()
        peer, ours = medians(
            5,
            lambda: cl.Chainladder().fit(cl.BootstrapODPSample(n_sims=N).fit_transform(theirs)),
            lambda: br.PoissonGamma().bootstrap(wm, N, seed=1, progress=False),
        )
        return f"{ours:.2f} s, {ours / peer:.2f}× its {peer:.2f} s", "≤ 0.5×", ours <= peer / 2

    def closed(self) -> Cells:
        sizes = [simulated(size) for size in (10, 40, 120)]
        times = medians(5, *(lambda t=t: br.PoissonGamma().fit(t).prediction_error for t in sizes))
        return ", ".join(f"{t:.2g} s" for t in times), "", None

    @cached_property
    def _earlier(self) -> Path:
        archive = subprocess.check_output(["git", "archive", EARLIER], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(self._folder / EARLIER, filter="data")
        return self._folder / EARLIER

    def _against_earlier(self, size: int) -> tuple[Run, str, float]:
        ours, before = (self._warm_validation(root, size) for root in (ROOT, self._earlier))
        ratio = ours.seconds / before.seconds
        return ours, f"{ours.seconds:.0f} s, {ratio:.2f}× the earlier {before.seconds:.0f} s", ratio

    def _data(self, size: int) -> str:
        if size == 10:
            return "wuthrich_merz"
        triangle, path = simulated(size), self._folder / f"simulated_{size}.csv"
        frame = triangle.to_frame(cumulative=False)
        frame.assign(prior_ultimate=triangle.prior_ultimate).to_csv(path)
        return str(path)

    def _start(self, root: Path, *arguments: str, **environment: str) -> "subprocess.Popen[str]":
        return subprocess.Popen(
            [sys.executable, *arguments],
            cwd=self._folder,
            env=os.environ | {"PYTHONPATH": str(root)} | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def _command(self, size: int) -> list[str]:
        reading = ["--incremental", "--grain", GRAINS[size]] if size in GRAINS else []
        return ["-m", "bayes_reserve", "validate", self._data(size), *reading]

    def _run(self, root: Path, *arguments: str, **environment: str) -> Run:
        begun = time.perf_counter()
        with self._start(root, *arguments, **environment) as process:
            assert process.stdout is not None
            output, (_, status, usage) = process.stdout.read(), os.wait4(process.pid, 0)
        if status:
            raise SystemExit(f"{output}\nThis run in {root} failed, so its time does not count.")
        return Run(time.perf_counter() - begun, usage.ru_maxrss * 1024 / 1e9)

    def _validation(self, root: Path, size: int, **environment: str) -> Run:
        return self._run(root, *self._command(size), **environment)

    def _warm_validation(self, root: Path, size: int) -> Run:
        grain = [GRAINS[size]] if size in GRAINS else []
        self._run(root, "-c", WARM_UP, str(root), self._data(size), *grain)
        return self._validation(root, size)

    def _first_figure(self, size: int) -> float:
        command, begun = self._command(size), time.perf_counter()
        with self._start(ROOT, *command) as process:
            shown = any(line.startswith("Closed reserve") for line in process.stdout or ())
            seconds = time.perf_counter() - begun
            process.kill()
        if not shown:
            raise SystemExit("validate ended without showing the closed reserve.")
        return seconds


ROWS = {
    "validate-10": "`validate wuthrich_merz`, with the full report",
    "validate-40": "The same at 40×40, quarterly",
    "validate-120": "The same at 120×120, monthly",
    "cold": "`validate wuthrich_merz` on the first run, with empty caches",
    "first-figure": "Until `validate` shows the closed reserve, at 10, 40 and 120 periods",
    "refits": "20,000 Poisson-gamma refits, against chainladder's ODP bootstrap",
    "closed": "A closed Poisson-gamma fit with its error, at 10, 40 and 120 periods",
}


def published() -> dict[str, list[str]]:
    """The rows that the manual has now, by their first cell."""
    lines = (markdown.DOCS / "performance.md").read_text("utf-8").splitlines()
    rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return {cells[0]: cells[1:] for cells in rows if cells}


def hardware() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    name = next(
        (line.split(":")[1].strip() for line in lines if "model name" in line), platform.machine()
    )
    return (
        f"{os.cpu_count()} cores of an {name}, {platform.system()}, Python "
        f"{platform.python_version()}"
    )


def publish(measured: dict[str, list[str]], write: bool) -> None:
    """The other rows stay as they are published."""
    known = published() | measured
    rows = [[work, *known.get(work, ["not measured", "", ""])] for work in ROWS.values()]
    table = markdown.table(pd.DataFrame(rows, columns=["Work", "Measured", "Target", "Met"]))
    markdown.publish("performance.md", "timings", f"Measured on {hardware()}.\n\n{table}", write)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"some of {', '.join(ROWS)}; by default all")
    parser.add_argument("--write", action="store_true", help="update those in docs/performance.md")
    options, measured = parser.parse_args(), {}
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"no row is called {', '.join(sorted(unknown))}")
    warnings.filterwarnings("ignore", module="chainladder")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder))
        # In the table's order: a child's peak memory starts from ours, which the peer raises.
        for name in (name for name in ROWS if name in (options.rows or ROWS)):
            figures, target, met = getattr(bench, name.replace("-", "_"))()
            measured[ROWS[name]] = [figures, target, {None: "", True: "yes", False: "**no**"}[met]]
            print(f"{name}: {figures}", file=sys.stderr, flush=True)
    publish(measured, options.write)


if __name__ == "__main__":
    main()
