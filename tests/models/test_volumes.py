"""Triangles with no volumes, or with volumes that do not track the claims."""

import numpy as np
import pytest

import bayes_reserve as br
from benchmarks.known_truth import book
from tests.support import case_file, close, model_id, sample, topics

SCALE_FREE = [br.PoissonGamma(), br.ADR(), br.ADR(variances="reml"), br.BuhlmannStraub()]
ALLOCATIVE = [br.CapeCod(), br.Additive(), br.OffsetGLM()]


@pytest.mark.parametrize("model", SCALE_FREE + ALLOCATIVE, ids=model_id)
def test_a_growing_book_is_reserved_near_the_37_689_that_it_was_generated_with(model):
    close(model.fit(case_file("growing_book.csv")).reserve, 37_689, rtol=0.05)


@pytest.mark.parametrize("rate", [-0.1, 0.2])
def test_the_default_is_unbiased_however_the_book_grows(rate):
    rng = np.random.default_rng(7)
    books = [book(rng, 1e6 * (1 + rate) ** np.arange(10), phi=1e3) for _ in range(40)]
    fits = [br.PoissonGamma().fit(br.Triangle.from_array(paid, False)) for paid, _ in books]
    close(sum(fit.reserve for fit in fits), sum(truth for _, truth in books), rtol=0.05)


def test_without_volumes_or_calendar_effects_the_model_is_the_odp_glm():
    abc = sample("abc")
    odp = br.ODP().fit(abc)
    fit = br.PoissonGamma(calendar=False, phi=odp.estimates["phi"]).fit(abc)
    close([fit.reserve, fit.prediction_error], [odp.reserve, odp.prediction_error], rtol=0.002)


def test_equal_volumes_are_a_choice_and_warned_of_when_they_halve_the_reserve():
    growing = case_file("growing_book.csv")
    equal = br.PoissonGamma(psi_origin="equal").fit(growing)
    close(equal.reserve, br.PoissonGamma(psi_origin=[1] * 7).fit(growing).reserve)
    close(equal.reserve, 16_143, atol=0.5)
    assert "36,584" in topics(equal)["far from payments"]


@pytest.mark.parametrize("model", ALLOCATIVE, ids=model_id)
def test_a_model_that_trusts_estimated_volumes_says_that_its_error_is_too_small(model, italian):
    assert "volumes" in topics(model.fit(italian))


@pytest.mark.parametrize("model", [br.PoissonGamma(cv_origin=0.05), br.ADR(tau=1.0)], ids=model_id)
def test_a_narrow_prior_about_estimated_volumes_is_warned_of(model, italian):
    assert "twice" in topics(model.fit(italian))["volumes"]
    assert "volumes" not in topics(model.replace(psi_origin="equal").fit(italian))


def test_tweedie_and_drift_take_their_volumes_from_the_payments_too(swiss):
    growth = 1.25 ** np.arange(9)[:, None]
    counts = np.round(swiss.counts * growth)
    growing = br.Triangle.from_array(swiss.incremental * growth, False, counts=counts)
    free = br.Tweedie(1.8, origin="fixed").fit(growing).reserve
    close(br.Tweedie(1.8).fit(growing).reserve, free, rtol=0.01)
    paid, truth = book(np.random.default_rng(1), 1e6 * 1.2 ** np.arange(10), phi=1e3)
    posterior = br.Drift().sample(br.Triangle.from_array(paid, False), seed=1, draws=200, tune=300)
    close(posterior.reserve, truth, rtol=0.1)


def test_scaling_estimated_volumes_changes_nothing(italian):
    scenarios = {"scaled": {"psi_scale": 1.1}}
    table = br.sensitivity(br.PoissonGamma(), italian, None, scenarios, posterior=False).summary()
    close(table["closed_error"].iloc[1], table["closed_error"].iloc[0], rtol=1e-6)


@pytest.mark.parametrize("model", [br.PoissonGamma(), br.ADR(), br.CapeCod()], ids=model_id)
def test_a_premium_that_does_not_track_the_claims_is_named_and_the_remedy_works(model):
    paid, truth = book(np.random.default_rng(1), np.full(10, 1e6), phi=2e4)
    triangle = br.Triangle.from_array(paid, False, exposure=1e6 * 1.15 ** np.arange(10))
    doubtful = model.replace(tau=0.02) if model.name == "adr" else model
    assert 'psi_origin="payments"' in topics(doubtful.fit(triangle))["far from payments"]
    mended = model.replace(psi_origin="payments").fit(triangle)
    assert "far from payments" not in topics(mended)
    assert abs(mended.reserve - truth) < 2 * br.ODP().fit(triangle).prediction_error


@pytest.mark.parametrize("size", [3, 4, 5])
def test_small_triangles_need_no_volumes(size):
    fit = br.PoissonGamma().fit(sample("genins").as_of(periods_back=10 - size))
    assert "exact fit" not in topics(fit)
    close(fit.reserve, br.ChainLadder().fit(fit.triangle).reserve, rtol=0.15)


@pytest.mark.parametrize("first_payment", [-15_000, -500, 0, 300])
def test_a_latest_origin_that_has_barely_begun_leans_on_its_neighbours(first_payment):
    pattern = np.array([1, 10, 20, 22, 18, 12, 8, 5, 3, 1]) / 100
    paid, _ = book(np.random.default_rng(1), np.full(10, 1e6), pattern, phi=12_000)
    paid[9, 0] = first_payment
    fit = br.PoissonGamma().fit(br.Triangle.from_array(paid, False))
    assert fit.summary().loc[9, "reserve"] > 200_000
    assert ("nothing paid" in topics(fit)) == (first_payment <= 0)
