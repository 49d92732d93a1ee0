import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import bayes_reserve as br
from tests.support import (
    CLOSED_MODELS,
    NAN,
    PAPER_TWEEDIE,
    close,
    edited,
    like,
    model_id,
    simulated,
)

every_model = pytest.mark.parametrize("model", CLOSED_MODELS, ids=model_id)
LOG_LINK = [br.PoissonGamma(), br.ODP(), br.OffsetGLM(), br.ADR(), br.CapeCod()]


def noted(result, text):
    return any(text in note for note in result.notes)


def test_zero_missing_and_future_are_three_different_things(wm):
    zero, missing = (br.PoissonGamma().fit(edited(wm, [((2, 4), value)])) for value in (0, NAN))
    assert zero.reserve != missing.reserve
    assert len(zero.residuals()) == len(missing.residuals()) + 1
    assert noted(missing, "(origin 2, development 4) is unknown")
    assert missing.triangle.future.sum() == wm.future.sum()


def test_negative_cells_are_fitted_with_pearsons_phi(wm):
    triangle = edited(wm, [((3, 4), -50_000)])
    fit = br.PoissonGamma(calendar=False, lambda_origin=1e13).fit(triangle)
    assert noted(fit, "Pearson")
    close(fit.estimates["phi"], br.ODP().fit(triangle).estimates["phi"], rtol=1e-5)
    close(fit.reserve, br.ChainLadder().fit(triangle).reserve, rtol=1e-5)


@pytest.mark.parametrize("model", LOG_LINK, ids=model_id)
def test_a_period_summing_to_zero_pays_nothing_and_leaves_the_degrees_of_freedom(wm, model):
    fit = model.fit(edited(wm, [((0, 8), 500), ((1, 8), -500), ((0, 9), 0)]))
    without = model.fit(like(wm, wm.incremental[:, :8]))
    assert noted(fit, "8 and 9 sum to zero")
    assert not fit.expected()[[8, 9]].to_numpy().any()
    close(
        [fit.reserve, fit.prediction_error], [without.reserve, without.prediction_error], rtol=1e-6
    )


@pytest.mark.parametrize("model", LOG_LINK, ids=model_id)
def test_a_period_summing_below_zero_is_projected_as_zero_with_its_amount_noted(wm, model):
    fit = model.fit(edited(wm, [((0, 9), -4321)]))
    assert fit.summary().loc[1, "reserve"] == 0
    assert noted(fit, "9 (-4,321) sum to less than zero")


def test_chain_ladder_keeps_a_factor_below_one(wm):
    fit = br.ChainLadder().fit(edited(wm, [((0, 9), -4321)]))
    assert fit.summary().loc[1, "reserve"] < 0
    assert noted(fit, "below 1")


@every_model
def test_an_origin_with_nothing_paid_keeps_its_row(wm, model):
    fit = model.fit(edited(wm, [((9, 0), 0)]))
    has_prior = model.name not in ("chain-ladder", "odp")
    assert (fit.summary().loc[9, "reserve"] > 0) == has_prior
    assert has_prior or noted(fit, "rigin 9")


@every_model
@pytest.mark.parametrize("cumulative", [True, False])
@pytest.mark.parametrize("cell", [(3, 2), (6, 3)])
def test_a_missing_cell_is_left_out_and_is_not_outstanding(wm, model, cumulative, cell):
    values = (wm.cumulative if cumulative else wm.incremental).copy()
    values[cell] = NAN
    triangle = br.Triangle.from_array(values, cumulative, prior_ultimate=wm.prior_ultimate)
    assert triangle.observed.sum() == 55 - 1 - (cumulative and cell == (3, 2))
    close(model.fit(triangle).reserve, model.fit(wm).reserve, rtol=0.02)


@every_model
def test_nothing_paid_and_too_few_cells_are_refused(wm, model):
    with pytest.raises(br.ReservingError, match="Nothing has been paid"):
        model.fit(like(wm, wm.incremental * 0))
    with pytest.raises(br.ReservingError, match=r"too few|two observations"):
        model.fit(br.Triangle.from_array([[5.0]], False, prior_ultimate=[6]))


@pytest.mark.parametrize(
    "model", [br.PoissonGamma(), br.ADR(), br.CapeCod(), br.Additive()], ids=model_id
)
def test_exposure_must_be_positive_only_under_payments(wm, model):
    exposure = np.append(wm.prior_ultimate[:9], 0)
    with pytest.raises(br.ReservingError, match="Origin 9 has payments, but its exposure"):
        model.fit(br.Triangle.from_array(wm.incremental, False, exposure))
    fit = model.fit(br.Triangle.from_array(edited(wm, [((9, 0), 0)]).incremental, False, exposure))
    shorter = model.fit(br.Triangle.from_array(wm.incremental[:9], False, exposure[:9]))
    close(
        [fit.reserve, fit.prediction_error], [shorter.reserve, shorter.prediction_error], rtol=1e-6
    )


@every_model
def test_annual_origins_with_quarterly_development(model):
    labels = {"origins": range(2018, 2024), "grain": "quarterly"}
    triangle, future = simulated(1, 6, 24, step=4, **labels)
    fit = model.fit(triangle)
    assert fit.cash_flows().index[:2].tolist() == ["2024Q1", "2024Q2"]
    assert abs(fit.reserve - future.sum()) < 4 * fit.prediction_error


def test_a_gap_free_exact_fit_gives_odp_no_error():
    values = np.where(
        np.add.outer(range(4), range(4)) < 4, np.outer([1, 2, 3, 4], [8, 4, 2, 1]), NAN
    )
    fit = br.ODP().fit(br.Triangle.from_array(values, False))
    close([fit.reserve, fit.prediction_error], [2 + 9 + 28, 0], atol=1e-6)


@given(st.integers(-9, 9), st.sampled_from([*CLOSED_MODELS, PAPER_TWEEDIE, br.Tweedie(1.5)]))
def test_changing_the_unit_rescales_every_result(exponent, model):
    triangle = br.datasets.load("swiss_motor" if model.name == "tweedie" else "wuthrich_merz")
    unit = 7.0**exponent
    scaled = model.fit(like(triangle, triangle.incremental, unit)).summary()
    close(scaled / unit, model.fit(triangle).summary(), rtol=1e-6, atol=1e-2)


@given(st.integers(0, 10**6), st.integers(2, 7), st.integers(2, 7))
@example(seed=108, origins=4, periods=2)
def test_any_small_ragged_triangle_gives_finite_numbers_or_a_refusal(seed, origins, periods):
    rng = np.random.default_rng(seed)
    values = rng.choice([0, 0, -3, 1, 5, 40, 900, NAN], (origins, periods))
    values[np.add.outer(range(origins), range(periods)) >= origins] = NAN
    values[-1, 0] = 7
    triangle = br.Triangle.from_array(
        values, False, prior_ultimate=np.full(origins, 500), valuation=origins - 1
    )
    for model in CLOSED_MODELS:
        try:
            fit = model.fit(triangle)
            results = (
                [fit, model.bootstrap(triangle, 20, seed=1)]
                if "bootstrap" in model.engines
                else [fit]
            )
        except br.ReservingError:
            continue
        for result in results:
            assert np.isfinite(result.summary().to_numpy()).all()
            assert result.to_json()
