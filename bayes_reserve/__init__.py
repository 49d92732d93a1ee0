"""Non-life claims reserves three ways, compared: h-likelihood, posterior and bootstrap.

>>> import bayes_reserve as br
>>> fit = br.ChainLadder().fit(br.datasets.load("wuthrich_merz"))
>>> round(fit.reserve), round(fit.prediction_error)
(6047064, 462960)

The names in ``__all__`` are the stable interface; the modules behind them may change.
"""

from bayes_reserve.common import exits  # noqa: F401 (first, so that it covers the slow imports)

# isort: split
import sys
from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from bayes_reserve import datasets, priors
from bayes_reserve.common import console
from bayes_reserve.common.notes import Note
from bayes_reserve.errors import ReservingError
from bayes_reserve.models.adr.model import ADR, BuhlmannStraub
from bayes_reserve.models.base import Model
from bayes_reserve.models.classical.allocative import Additive, BornhuetterFerguson, CapeCod
from bayes_reserve.models.classical.chain_ladder import ChainLadder
from bayes_reserve.models.classical.glm import ODP, OffsetGLM
from bayes_reserve.models.classical.munich import MunichChainLadder
from bayes_reserve.models.drift.model import Drift
from bayes_reserve.models.dynamic.market import Market
from bayes_reserve.models.dynamic.model import Dynamic
from bayes_reserve.models.inflation import Inflation
from bayes_reserve.models.poisson_gamma.model import PoissonGamma
from bayes_reserve.models.tweedie.model import Tweedie
from bayes_reserve.portfolios.backtest import Backtest, backtest
from bayes_reserve.portfolios.book import Book
from bayes_reserve.portfolios.book_backtest import backtest_book
from bayes_reserve.portfolios.book_runs import fit_book
from bayes_reserve.portfolios.combining import combine
from bayes_reserve.portfolios.jobs import Candidate
from bayes_reserve.portfolios.portfolio import Portfolio, fit_portfolio
from bayes_reserve.reading.options import ReadOptions
from bayes_reserve.reading.read import Segments, read_segments, read_triangle
from bayes_reserve.results.accounts import Discount
from bayes_reserve.results.base import Result
from bayes_reserve.results.fit import Fit
from bayes_reserve.results.simulation import Bootstrap, Posterior, ReReserving
from bayes_reserve.results.tail import Tail
from bayes_reserve.sensitivities.sensitivity import Sensitivity, sensitivity
from bayes_reserve.studies.study import Study, validate
from bayes_reserve.triangle import Triangle
from bayes_reserve.validation.benchmarks import benchmarks
from bayes_reserve.validation.checks import Check
from bayes_reserve.validation.findings import Finding
from bayes_reserve.validation.rolling import RollForward, roll_forward
from bayes_reserve.validation.validate import Validation

if TYPE_CHECKING:
    from bayes_reserve import plots
    from bayes_reserve.studies.saved import load

__all__ = [
    "ADR",
    "ODP",
    "Additive",
    "Backtest",
    "Book",
    "Bootstrap",
    "BornhuetterFerguson",
    "BuhlmannStraub",
    "Candidate",
    "CapeCod",
    "ChainLadder",
    "Check",
    "Discount",
    "Drift",
    "Dynamic",
    "Finding",
    "Fit",
    "Inflation",
    "Market",
    "Model",
    "MunichChainLadder",
    "Note",
    "OffsetGLM",
    "PoissonGamma",
    "Portfolio",
    "Posterior",
    "ReReserving",
    "ReadOptions",
    "ReservingError",
    "Result",
    "RollForward",
    "Segments",
    "Sensitivity",
    "Study",
    "Tail",
    "Triangle",
    "Tweedie",
    "Validation",
    "backtest",
    "backtest_book",
    "benchmarks",
    "combine",
    "datasets",
    "fit_book",
    "fit_portfolio",
    "load",
    "plots",
    "priors",
    "read_segments",
    "read_triangle",
    "roll_forward",
    "sensitivity",
    "validate",
]

# Notes and tables hold Greek letters, and printing one must not cost a script its results.
console.spell_out(sys.stdout)


def __getattr__(name: str) -> Any:
    """What needs matplotlib or xarray is imported on first use, so a closed fit does not wait."""
    if name == "plots":
        return import_module("bayes_reserve.plots")
    if name == "load":
        return import_module("bayes_reserve.studies.saved").load
    if name == "__version__":
        return version("bayes-reserve")
    raise AttributeError(f"module 'bayes_reserve' has no attribute {name!r}")
