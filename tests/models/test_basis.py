"""Inflation, and a valuation inside the latest origin."""

import numpy as np
import pytest

import bayes_reserve as br
from benchmarks.known_truth import PATTERN, book
from tests.support import CLOSED_MODELS, NAN, PAPER_TWEEDIE, close, like, model_id, topics

STEADY = br.Inflation(past=0.08, future=0.08)
SIMULATED = [br.PoissonGamma(), br.ADR(), br.ODP()]
CALENDAR = np.add.outer(range(10), range(10))


def exact_book(levels):
    """Payments at the price ``levels`` of 19 years, with next to no noise; and those to come."""
    paid = 1e6 * PATTERN * levels[CALENDAR] * np.random.default_rng(1).normal(1, 1e-3, (10, 10))
    known = np.where(CALENDAR < 10, paid, NAN)
    labels = {"origins": range(2010, 2020), "prior_ultimate": paid.sum(axis=1)}
    return br.Triangle.from_array(known, False, **labels), paid[CALENDAR >= 10].sum()


@pytest.mark.parametrize("model", CLOSED_MODELS, ids=model_id)
def test_an_index_and_a_curve_recover_the_truth(model):
    past, future = [0.02, 0.02, 0.1, 0.15, 0.03, 0.0, 0.02, 0.09, 0.12], [0.06, 0.01]
    levels = np.cumprod([1, *(1 + np.array([*past, *future, *[0.01] * 7]))])
    triangle, truth = exact_book(levels)
    for inflation in (
        br.Inflation(past, future),
        br.Inflation(future=future, index=100 * levels[:10]),
        br.Inflation(future=future, index=dict(zip(range(2010, 2029), levels, strict=True))),
    ):
        fit = model.replace(inflation=inflation).fit(triangle)
        close(fit.reserve, truth, rtol=0.002)
        close(fit.cash_flows()["payment"].iloc[-1], fit.reserve)
        close(fit.summary()["paid"].iloc[:-1], triangle.paid)
        assert br.Model.from_settings(fit.model.settings()) == fit.model


def test_steady_inflation_is_already_in_the_pattern_and_future_inflation_is_the_excess():
    triangle, truth = exact_book(1.08 ** np.arange(19))
    for model in (br.PoissonGamma(), br.PoissonGamma(inflation=STEADY)):
        close(model.fit(triangle).reserve, truth, rtol=0.002)
    twice = br.PoissonGamma(future_inflation=0.08).fit(triangle)
    assert twice.reserve > 1.15 * truth
    assert "on top of the past inflation" in topics(twice, "note")["inflation"]


def test_an_exposure_in_units_is_not_restated():
    triangle, truth = exact_book(1.08 ** np.arange(19))
    cars = br.Triangle.from_array(triangle.incremental, False, exposure=[500] * 10)
    inflation = br.Inflation(0.08, 0.08, exposure="units")
    close(br.CapeCod(inflation=inflation).fit(cars).reserve, truth, rtol=0.002)


@pytest.mark.parametrize("model", [*CLOSED_MODELS, PAPER_TWEEDIE], ids=model_id)
def test_one_jump_in_prices_scales_the_reserve_and_all_its_errors(model, wm, swiss):
    """With prices up 50% next year and flat otherwise, everything outstanding costs 50% more."""
    triangle = swiss if model.name == "tweedie" else wm
    if triangle.prior_ultimate is not None:
        levels = np.where(triangle.future, 1.5, 1.0) @ br.ODP().fit(wm).expected().sum().to_numpy()
        levels /= br.ODP().fit(wm).expected().to_numpy().sum()
        dearer = triangle.with_volumes(prior_ultimate=triangle.prior_ultimate * levels)
    else:
        dearer = triangle
    inflation = br.Inflation(0.0, [0.5, 0.0], exposure="units")
    plain, raised = model.fit(triangle), model.replace(inflation=inflation).fit(dearer)
    columns = ["reserve", "prediction_error"]
    close(raised.summary()[columns], 1.5 * plain.summary()[columns], rtol=1e-6)
    if plain.has_one_year:
        close(raised.one_year(), 1.5 * plain.one_year(), rtol=1e-6)


@pytest.mark.parametrize("model", SIMULATED, ids=model_id)
def test_every_engine_inflates(model, wm):
    model = model.replace(inflation=br.Inflation(0.02, 0.3))
    fit, boot = model.fit(wm), model.bootstrap(wm, 3000, seed=1)
    for other in (boot, model.sample(wm, seed=1, dispersions="fixed", draws=1000)):
        assert abs(other.reserve - fit.reserve) < 0.1 * fit.prediction_error
        close(other.prediction_error, fit.prediction_error, rtol=0.06)
    close(
        boot.msep().iloc[-1].get("estimated", fit.prediction_error), fit.prediction_error, rtol=0.06
    )
    one_year = fit.one_year()["prediction_error"].iloc[-1]
    close(model.re_reserve(wm, 3000, seed=1).prediction_error, one_year, rtol=0.06)
    if model.name != "odp":
        table = br.sensitivity(model, wm, posterior=False).derivatives().dropna()
        close(table["derivative"], table["finite_difference"], rtol=1e-3, atol=1e-4)


def test_a_back_test_shortens_the_past_rates(wm):
    listed, flat = (br.ODP(inflation=br.Inflation(past, 0.03)) for past in ([0.03] * 9, 0.03))
    close(br.backtest(listed, wm).table["predicted"], br.backtest(flat, wm).table["predicted"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"past": 0.03}, "needs the future"),
        ({"past": 3, "future": 0.03}, "0.03 for 3%"),
        ({"past": [0.03] * 10, "future": 0.03}, "needs 9"),
        ({"index": {0: 100}, "future": 0.03}, "no entry for 1"),
    ],
)
def test_inflation_that_does_not_fit_is_refused(wm, settings, message):
    with pytest.raises(br.ReservingError, match=message):
        br.ChainLadder(inflation=settings).fit(like(wm, wm.incremental))


def to_june(seasons=(1, 1, 1, 1)):
    """A quarterly book up to 2019Q2, and what is outstanding on its accidents."""
    pattern, volumes = 0.8 ** np.arange(28), 1e6 * np.tile(seasons, 10)[:38]
    steady = {"phi": 20, "cv_origin": 0.002, "cv_calendar": 0.002}
    paid, truth = book(np.random.default_rng(2), volumes, pattern / pattern.sum(), **steady)
    origins = [f"{2010 + k // 4}Q{k % 4 + 1}" for k in range(38)]
    paid = np.hstack([paid, np.where(np.add.outer(range(38), range(28, 32)) < 38, 0, NAN)])
    volumes = {"exposure": np.full(38, 1e6), "prior_ultimate": np.full(38, 1e6)}
    return br.Triangle.from_array(paid, False, origins=origins, **volumes), truth


@pytest.mark.parametrize("model", CLOSED_MODELS, ids=model_id)
@pytest.mark.parametrize("grain", ["quarterly", "annual"])
@pytest.mark.parametrize("seasons", [(1, 1, 1, 1), (1.6, 1, 0.6, 0.8)], ids=["even", "seasonal"])
def test_a_coarser_grain_reserves_for_the_same_accidents(model, grain, seasons):
    quarterly, truth = to_june(seasons)
    coarse = quarterly.to_grain(grain, "annual")
    fit = model.fit(coarse)
    close(fit.reserve, truth, rtol=0.01)
    assert "accidents so far" in topics(fit, "note")["unfinished origin"]
    whole = model.replace(latest_origin="whole").fit(coarse)
    close(whole.reserve, truth + 1e6 * sum(seasons[2:]), rtol=0.01)


@pytest.mark.parametrize("model", [br.PoissonGamma(), br.ChainLadder()], ids=model_id)
@pytest.mark.parametrize(("latest", "covers"), [(2e6, "to-date"), (4e6, "whole")])
def test_annual_rows_alone_are_taken_pro_rata_and_a_guess_at_the_volume_is_flagged(
    model, latest, covers
):
    quarterly, truth = to_june()
    coarse = quarterly.to_grain("quarterly", "annual")
    labels = {"origins": coarse.origins, "grain": "quarterly", "exposure": [4e6] * 9 + [latest]}
    bare = br.Triangle.from_array(coarse.incremental, False, **labels)
    fit = model.fit(bare)
    close(fit.reserve, truth, rtol=0.01)
    flows = br.ChainLadder().fit(quarterly).cash_flows()["payment"]
    close(fit.cash_flows()["payment"][:4].sum(), flows[:4].sum(), rtol=0.01)
    assert ("unfinished origin" in topics(fit)) == (model.name == "poisson-gamma")
    confirmed = model.replace(latest_volume=covers).fit(bare)
    assert "unfinished origin" not in topics(confirmed)
    close(confirmed.reserve, fit.reserve)


@pytest.mark.parametrize("model", SIMULATED, ids=model_id)
def test_every_engine_leaves_out_future_accidents(model):
    paid, _ = book(np.random.default_rng(1), np.full(38, 1e6), np.repeat(PATTERN, 4)[:38] / 4)
    origins = [f"{2010 + k // 4}Q{k % 4 + 1}" for k in range(38)]
    coarse = br.Triangle.from_array(paid, False, np.ones(38), origins=origins).to_grain("annual")
    fit = model.fit(coarse)
    for other in (
        model.bootstrap(coarse, 3000, seed=1),
        model.sample(coarse, seed=1, dispersions="fixed", draws=1000),
    ):
        assert abs(other.reserve - fit.reserve) < 0.1 * fit.prediction_error
        close(other.prediction_error, fit.prediction_error, rtol=0.06)


def test_what_is_known_of_an_unfinished_origin_survives_being_stored(tmp_path):
    coarse = to_june((1.6, 1, 0.6, 0.8))[0].to_grain("annual")
    fit = br.CapeCod().fit(coarse)
    br.Study(fit.model, coarse).to_toml(tmp_path / "study.toml")
    fit.save(tmp_path / "fit.nc")
    for stored in (br.Study.load(tmp_path / "study.toml"), br.load(tmp_path / "fit.nc")):
        again = stored.model.fit(stored.triangle)
        close(again.reserve, fit.reserve)
        assert again.notes[-1:] == fit.notes[-1:]


@pytest.mark.parametrize("model", [br.PoissonGamma(), br.CapeCod()], ids=model_id)
def test_a_seasonal_premium_is_grossed_up_by_its_own_seasons(model):
    seasons = (1.6, 1, 0.6, 0.8)
    quarterly, truth = to_june(seasons)
    seasonal = quarterly.with_volumes(prior_ultimate=1e6 * np.tile(seasons, 10)[:38])
    close(model.fit(seasonal.to_grain("quarterly", "annual")).reserve, truth, rtol=0.01)


def test_an_earlier_cut_of_an_unfinished_origin_keeps_its_whole_volume():
    quarterly = to_june()[0]
    then, later = (
        t.to_grain("quarterly", "annual") for t in (quarterly.as_of("2019Q1"), quarterly)
    )
    model = br.CapeCod(latest_origin="whole")
    close(model.fit(later.as_of("2019Q1")).reserve, model.fit(then).reserve)
