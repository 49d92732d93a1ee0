"""Timings against the chainladder package: python -m benchmarks.performance [--write]."""

import argparse
import os
import platform
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_reserve as br
from benchmarks import markdown

N = 20_000
ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "bayes_reserve"]
MACK_SCRIPT = """
import chainladder as cl
triangle = cl.Development(sigma_interpolation="mack").fit_transform(cl.load_sample("genins"))
print(cl.MackChainladder().fit(triangle).total_mack_std_err_)
"""
BOOTSTRAP = (
    "import bayes_reserve as br; br.PoissonGamma().bootstrap(br.datasets.load('wuthrich_merz'), "
    f"{N}, seed=1)"
)
VALIDATE = (
    "import bayes_reserve as br; br.validate(br.PoissonGamma(), "
    "br.datasets.load('wuthrich_merz'), seed=1)"
)
LARGE = "from benchmarks.performance import *; br.PoissonGamma().fit(monthly(120)).summary()"
PEAK = "; import re; print(re.search(r'VmHWM:\\s+(\\d+)', open('/proc/self/status').read())[1])"


def monthly(size: int) -> br.Triangle:
    rng, calendar = np.random.default_rng(1), np.add.outer(np.arange(size), np.arange(size))
    mean = np.outer(rng.gamma(400, 2500, size), np.exp(-4 * np.arange(size) / size))
    paid = 2000.0 * rng.poisson(mean * rng.gamma(400, 1 / 400, 2 * size)[calendar] / 2000)
    return br.Triangle.from_array(np.where(calendar < size, paid, np.nan), False, grain="monthly")


def seconds(work: Callable[[], object]) -> float:
    begun = time.perf_counter()
    work()
    return time.perf_counter() - begun


def medians(repeats: int, *works: Callable[[], object]) -> list[float]:
    """Warm, and taking turns, so that a slow spell of the machine falls on all alike."""
    rounds = [[seconds(work) for work in works] for _ in range(repeats + 1)]
    return [statistics.median(times) for times in zip(*rounds[1:], strict=True)]


def process(*command: str, cwd: Path | str = ROOT, **environment: str) -> Callable[[], str]:
    return lambda: (
        subprocess.run(
            command,
            cwd=cwd,
            env=os.environ | environment,
            capture_output=True,
            text=True,
            check=True,
        ).stdout
    )


def peak_megabytes(script: str) -> float:
    """As Linux reports it."""
    return int(process(sys.executable, "-c", script + PEAK)()) / 1024


def row(work: str, ours: str, target: str = "", met: bool | None = None) -> dict[str, str]:
    return {
        "Work": work,
        "Measured": ours,
        "Target": target,
        "Met": {None: "", True: "yes", False: "**no**"}[met],
    }


def against(work: str, ours: float, peer: float, ratio: float) -> dict[str, str]:
    measured = f"{ours:.3g} s, {ours / peer:.2f}× the peer's {peer:.3g} s"
    return row(work, measured, f"≤ {ratio:g}×", ours <= ratio * peer)


def bootstraps_and_fits() -> list[dict[str, str]]:
    import chainladder as cl

    wm, swiss = br.datasets.load("wuthrich_merz"), br.datasets.load("swiss_motor")
    theirs = br.Triangle.from_array(
        wm.incremental, False, origins=range(2001, 2011)
    ).to_chainladder()
    tweedie = br.Study.load(ROOT / "models" / "tweedie.toml").model
    cases = {
        "Poisson-gamma bootstrap, every parameter refitted": (
            lambda: br.PoissonGamma().bootstrap(wm, N, seed=1, progress=False),
            1,
        ),
        "Tweedie bootstrap at a given power": (
            lambda: tweedie.bootstrap(swiss, N, seed=1, progress=False),
            2,
        ),
        "ODP bootstrap, residual (the default)": (
            lambda: br.ODP().bootstrap(wm, N, seed=1, progress=False),
            0.1,
        ),
        "ODP bootstrap, parametric": (
            lambda: br.ODP().bootstrap(wm, N, seed=1, method="parametric", progress=False),
            0.1,
        ),
        "ADR bootstrap": (lambda: br.ADR().bootstrap(wm, N, seed=1, progress=False), 0.1),
    }
    peer, *ours = medians(
        7,
        lambda: cl.Chainladder().fit(cl.BootstrapODPSample(n_sims=N).fit_transform(theirs)),
        *(work for work, _ in cases.values()),
    )
    rows = [
        against(name, own, peer, ratio)
        for (name, (_, ratio)), own in zip(cases.items(), ours, strict=True)
    ]
    peak = peak_megabytes(BOOTSTRAP)
    rows.insert(1, row("The same, process peak", f"{peak:.0f} MB", "≤ 500 MB", peak <= 500))

    def mack() -> object:
        development = cl.Development(sigma_interpolation="mack").fit_transform(theirs)
        return cl.MackChainladder().fit(development).total_mack_std_err_

    own, peer = medians(30, lambda: br.PoissonGamma().fit(wm).prediction_error, mack)
    rows.append(
        against(("Closed Poisson-gamma fit with MSEP, 10×10; the peer is Mack"), own, peer, 0.1)
    )
    sizes = [monthly(size) for size in (10, 40, 120)]
    times = medians(5, *(lambda t=t: br.PoissonGamma().fit(t).prediction_error for t in sizes))
    peak = peak_megabytes(LARGE)
    measured = ", ".join(f"{t:.2g} s" for t in times) + f"; {peak:.0f} MB at 120"
    return [
        *rows,
        row(
            "The same at 10, 40 and 120 periods",
            measured,
            "≤ 2 s, 500 MB",
            times[-1] <= 2 and peak <= 500,
        ),
    ]


def second_posterior() -> list[dict[str, str]]:
    import arviz as az
    import pymc as pm

    wm, model = br.datasets.load("wuthrich_merz"), br.PoissonGamma()
    model.sample(monthly(10), seed=1, progress=False)
    graph = model.solve(wm).graph(fixed=False)

    def rate(totals: Callable[[int], np.ndarray]) -> float:
        rates = []
        for seed in range(4):
            begun = time.perf_counter()
            draws = totals(seed).reshape(4, -1)
            rates.append(float(az.ess(draws)) / (time.perf_counter() - begun))
        return statistics.median(rates[1:])

    def fresh(seed: int) -> np.ndarray:
        trace = pm.sample(
            2000,
            tune=700,
            chains=4,
            target_accept=0.95,
            model=model.graph(wm),
            random_seed=seed,
            progressbar=False,
        )
        draws = {k: v.to_numpy().reshape(8000, *v.shape[2:]) for k, v in trace.posterior.items()}
        return graph.predict(draws, wm.grid.future, np.random.default_rng(seed))[1].sum(axis=1)

    ours, theirs = (
        rate(lambda seed: model.sample(wm, seed=seed, progress=False).draws.to_numpy().sum(axis=1)),
        rate(fresh),
    )
    measured = f"{ours:,.0f} a second, {ours / theirs:.1f}× a fresh `pm.sample`"
    return [
        row(
            ("A second posterior of one shape: the reserve's effective draws"),
            measured,
            "≥ 3×",
            ours >= 3 * theirs,
        )
    ]


def commands() -> list[dict[str, str]]:
    own, peer = medians(
        5, process(*COMMAND, "fit", "wuthrich_merz"), process(sys.executable, "-c", MACK_SCRIPT)
    )
    rows = [
        against(("`bayes-reserve fit`, whole process; the peer prints Mack's error"), own, peer, 1)
    ]
    folder = tempfile.mkdtemp()
    caches = {
        "NUMBA_CACHE_DIR": f"{folder}/numba",
        "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor",
    }
    report = process(*COMMAND, "validate", "wuthrich_merz", cwd=folder, **caches)
    first = seconds(report)
    engines, whole = medians(3, process(sys.executable, "-c", VALIDATE, **caches), report)
    shutil.rmtree(folder)
    return [
        *rows,
        row(
            ("`validate wuthrich_merz`: engines and comparison"),
            f"{engines:.0f} s",
            "≤ 30 s",
            engines <= 30,
        ),
        row("The same with the full report", f"{whole:.0f} s", "≤ 60 s", whole <= 60),
        row("The same on the first run, with empty caches", f"{first:.0f} s"),
    ]


def hardware() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    name = next(
        (line.split(":")[1].strip() for line in lines if "model name" in line), platform.machine()
    )
    return (
        f"{os.cpu_count()} cores of an {name}, {platform.system()}, Python "
        f"{platform.python_version()}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    write = parser.parse_args().write
    warnings.filterwarnings("ignore", module="chainladder")
    table = markdown.table(pd.DataFrame([*bootstraps_and_fits(), *second_posterior(), *commands()]))
    markdown.publish("performance.md", "timings", f"Measured on {hardware()}.\n\n{table}", write)


if __name__ == "__main__":
    main()
