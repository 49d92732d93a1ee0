import doctest
import importlib

import pytest

import bayes_reserve as br
import hlik

# Released names: add to these lists, and never take from them.
MODELS = "ADR Additive BornhuetterFerguson BuhlmannStraub CapeCod ChainLadder Drift Dynamic MunichChainLadder ODP OffsetGLM PoissonGamma Tweedie"
OTHERS = """Backtest Bootstrap Candidate Check Discount Finding Fit Inflation Model Note Portfolio Posterior ReReserving
ReadOptions ReservingError Result RollForward Segments Sensitivity Study Tail Triangle Validation backtest
benchmarks datasets fit_portfolio load plots priors read_segments read_triangle roll_forward sensitivity validate
Book Market backtest_book combine fit_book"""
HLIK = "Correlation FlooredPoisson HGLM Dispersion DispersionEstimate Family HGLMError HGLMFit Msep Prediction RandomEffect fit predict second_order_moments"


@pytest.mark.parametrize(
    ("package", "names"), [(br, f"{MODELS} {OTHERS}"), (hlik, HLIK)], ids=["bayes_reserve", "hlik"]
)
def test_the_public_names(package, names):
    assert sorted(package.__all__) == sorted(names.split())
    assert all(hasattr(package, name) for name in package.__all__)


@pytest.mark.parametrize("name", MODELS.split())
def test_every_model_needs_no_arguments_and_survives_its_settings(name):
    model = getattr(br, name)()
    assert br.Model.from_settings(model.settings()) == model


@pytest.mark.parametrize(
    "module",
    [
        "hlik",
        "bayes_reserve",
        "bayes_reserve.triangle",
        "bayes_reserve.priors",
        "bayes_reserve.datasets",
    ],
)
def test_docstring_examples(module):
    failed, tried = doctest.testmod(importlib.import_module(module))
    assert tried
    assert not failed


def test_the_released_modules_keep_their_names():
    for module, name in [
        ("triangle", "Triangle"),
        ("errors", "ReservingError"),
        ("priors", "gamma"),
        ("datasets", "load"),
        ("plots", "tornado"),
    ]:
        assert hasattr(importlib.import_module(f"bayes_reserve.{module}"), name)
