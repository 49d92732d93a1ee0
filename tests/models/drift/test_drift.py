import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import integrate

import bayes_reserve as br
from bayes_reserve.models.drift.coordinates import ByShares
from bayes_reserve.models.drift.graph import noise, noise_logp, shares
from tests.support import NAN, close, edited, like, simulated

QUICK = {"seed": 1, "draws": 500, "tune": 400}


@pytest.fixture(scope="module")
def posterior(wm):
    return br.Drift().sample(wm, **QUICK)


def agree(one, other, unit=1.0):
    noise = np.hypot(one.diagnostics.reserve_mcse, other.diagnostics.reserve_mcse / unit)
    assert abs(one.reserve - other.reserve / unit) < 4 * noise


@pytest.mark.parametrize(("mean", "scale", "skew"), [(100.0, 10.0, 0.5), (1.0, 5.0, 1.5)])
def test_the_noise_has_the_stated_mean_and_is_simulated_as_it_is_scored(mean, scale, skew):
    grid = mean + scale * np.linspace(-60, 60, 200_001)
    density = np.exp(noise_logp(pt.as_tensor(grid), mean, scale, skew).eval(mode="FAST_COMPILE"))
    close(integrate.trapezoid(density, grid), 1, rtol=1e-6)
    close(integrate.trapezoid(density * grid, grid), mean, rtol=1e-6)
    n = 200_000
    draws = noise(np.full(n, mean), scale, skew, np.random.default_rng(1))
    cdf = integrate.cumulative_trapezoid(density, grid, initial=0)
    distance = np.abs(np.searchsorted(np.sort(draws), grid) / n - cdf).max()
    assert distance < 1.63 / np.sqrt(n)  # Kolmogorov's 1% point


def test_speed_moves_payments_forward_and_leaves_their_sum():
    hazard = np.array([0.6, 0.5, 0.3, 0.2])
    slow, quick = (
        shares(hazard, hazard.cumsum() - hazard, hazard.sum(), s, np) for s in (0.8, 1.3)
    )
    close([slow.sum(), quick.sum()], 1)
    assert (quick.cumsum()[:-1] > slow.cumsum()[:-1]).all()


@pytest.mark.parametrize("rate", [0.02, 0.4, 3.0])
def test_the_samplers_coordinates_are_one_to_one_with_the_right_jacobian(rate):
    start = pt.as_tensor([np.log(rate), 0.3, -0.2, 0.1, -0.4])
    transform, z = ByShares(start, pt.as_tensor(np.full(5, 0.2))), pt.vector(shape=(5,))
    steps = transform.backward(z)
    outputs = [steps, transform.forward(steps), transform.log_jac_det(z).sum()]
    at = pytensor.function([z], outputs, mode="FAST_COMPILE")
    point = np.random.default_rng(1).uniform(-2, 2, 5)
    _, back, log_jacobian = at(point)
    close(back, point)
    slopes = [(at(point + h)[0] - at(point - h)[0]) / 2e-5 for h in 1e-5 * np.eye(5)]
    close(log_jacobian, np.linalg.slogdet(slopes)[1], rtol=1e-6)


def test_the_currency_unit_does_not_matter(wm, posterior):
    agree(posterior, br.Drift().sample(like(wm, wm.incremental, 1e-6), **QUICK), 1e-6)


def test_the_systemic_shock_adds_its_lognormal_variance_and_no_mean(wm, posterior):
    own = br.Drift(systemic=0).sample(wm, **QUICK)
    agree(posterior, own)
    second_moment = own.reserve**2 + own.prediction_error**2
    expected = np.sqrt(second_moment * np.exp(br.Drift().systemic ** 2) - own.reserve**2)
    close(posterior.prediction_error, expected, rtol=4 / np.sqrt(2000))
    assert any("systemic shock of 22%" in note for note in posterior.notes)


def test_zeros_and_negatives_stay_in_the_likelihood(wm):
    awkward = edited(wm, [((1, 7), -40_000), ((0, 8), 0), ((1, 8), 0), ((0, 9), -5000)])
    result = br.Drift().sample(awkward, **QUICK)
    close(result.trace.observed_data["paid"], awkward.incremental[awkward.observed])
    assert result.diagnostics.reserve_rhat <= 1.01
    assert np.isfinite(result.draws).all()


def test_a_planted_change_of_speed_is_followed_where_chain_ladder_misses_it():
    rng, lags = np.random.default_rng(1), np.arange(11)
    unpaid = np.exp(-0.35 * np.outer(1.05 ** np.arange(10), lags))
    paid = 2000.0 * rng.poisson(1e7 * -np.diff(unpaid) / (1 - unpaid[:, -1:]) / 2000)
    future = np.add.outer(lags[:10], lags[:10]) > 9
    known = br.Triangle.from_array(np.where(future, NAN, paid), False, exposure=np.ones(10))
    drift, outcome = br.Drift(systemic=0).sample(known, **QUICK), paid[future].sum()
    assert 0.005 < drift.confidence_level(outcome) < 0.995
    assert br.ChainLadder().fit(known).confidence_level(outcome) < 0.005


def test_quarterly_and_annual_views_of_one_book_agree():
    quarterly, _ = simulated(3, rows=10, periods=40, step=4, cv=0.01, grain="quarterly", origin_grain="annual")  # fmt: skip
    fine, coarse = (
        br.Drift(systemic=0).sample(t, **QUICK) for t in (quarterly, quarterly.to_grain("annual"))
    )
    assert abs(fine.reserve - coarse.reserve) < coarse.prediction_error
    assert 0.5 < fine.prediction_error / coarse.prediction_error < 2


def test_it_works_with_cash_flows_sensitivity_and_the_report(wm, posterior):
    close(posterior.cash_flows()["payment"].iloc[-1], posterior.reserve)
    scenarios = {"scenarios": {"inflation": {"future_inflation": 0.05}}}
    sampler = {"draws": 500, "tune": 400}
    validation = br.Study(br.Drift(), wm, sampler=sampler, sensitivity=scenarios).validate()
    inflated = posterior.cash_flows()["payment"].to_numpy()[:-1] @ 1.05 ** np.arange(1, 10)
    close(validation.sensitivity.summary()["posterior_reserve"].iloc[1], inflated, rtol=0.002)
    page = validation.to_html()
    assert "no engines were compared" in page
    assert "The same residuals by cell" in page


def test_a_held_calendar_step_sets_how_far_the_future_can_drift(wm):
    studies = [
        br.Study(br.Drift(systemic=0, step_calendar=step), wm, sampler={"draws": 300})
        for step in (0.0, 0.2)
    ]
    still, moving = (study.validate() for study in studies)
    assert moving.headline.prediction_error > 0.2 * moving.headline.reserve
    assert still.headline.prediction_error < 0.2 * still.headline.reserve
    assert still.predictive_checks().notna().all(axis=None)


def test_what_it_lacks_is_refused(wm):
    with pytest.raises(br.ReservingError, match="no closed engine"):
        br.Drift().fit(wm)
    with pytest.raises(br.ReservingError, match="no closed estimates"):
        br.Drift().sample(wm, dispersions="fixed")
