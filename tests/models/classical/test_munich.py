import chainladder as cl
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_reserve as br

MUNICH = br.MunichChainLadder()


@pytest.fixture(scope="module")
def mcl():
    return br.read_triangle(cl.load_sample("mcl"), incurred="incurred")


def changed(triangle, paid=(), incurred=()):
    both = triangle.cumulative.copy(), triangle.incurred.copy()
    for values, changes in zip(both, (paid, incurred), strict=True):
        for cell, value in dict(changes).items():
            values[cell] = value
    return br.Triangle.from_array(both[0], True, origins=triangle.origins, incurred=both[1])


def topics(fit):
    return {each.topic for each in fit.warnings}


def test_quarg_and_macks_example_matches_r_chainladder(mcl):
    fit = br.MunichChainLadder(last_sigma=0.1).fit(mcl)
    total = fit.table("ultimates").loc["Total"]
    assert total[["ultimate_paid", "ultimate_incurred"]].round().tolist() == [32_371, 32_688]
    assert round(fit.summary().loc["Total", "ultimate"]) == 32_371
    assert round(fit.estimates["lambda_paid"], 3) == 0.636
    assert round(fit.estimates["lambda_incurred"], 4) == 0.4362
    assert not fit.warnings
    assert any("no published formula" in each for each in fit.notes)


def test_every_ultimate_matches_the_chainladder_package(mcl):
    developed = cl.Development(sigma_interpolation="mack").fit_transform(cl.load_sample("mcl"))
    adjusted = cl.MunichAdjustment(("paid", "incurred")).fit_transform(developed)
    theirs, ours = cl.Chainladder().fit(adjusted).ultimate_, MUNICH.fit(mcl).table("ultimates")
    for name in ("paid", "incurred"):
        assert_allclose(ours[f"ultimate_{name}"][:-1], theirs[name].values.ravel(), rtol=1e-9)


def test_the_error_matches_simulation_from_the_recursion():
    rng, origins, runs = np.random.default_rng(1), 30, 1000
    # Paid factor, incurred factor, share of the case reserve paid, and the two spreads.
    steps = [(1.3, 1.10, 0.4, 2.0, 2.0), (1.1, 1.03, 0.5, 1.2, 1.2), (1.02, 1.0, 0.6, 0.6, 0.6)]
    future = np.add.outer(range(origins), range(4)) >= origins
    errors, mseps = [], []
    for _ in range(runs):
        paid, incurred = np.empty((2, origins, 4))
        paid[:, 0], incurred[:, 0] = 1000, 2000 + 150 * rng.standard_normal(origins)
        for j, (f, g, share, s, t) in enumerate(steps):
            p, i, (a, b) = paid[:, j], incurred[:, j], rng.standard_normal((2, origins))
            paid[:, j + 1] = f * p + share * (i - p) + s * np.sqrt(p) * a
            incurred[:, j + 1] = g * i - 0.1 * (i - p) + t * np.sqrt(i) * (0.6 * a + 0.8 * b)
        known = np.where(future, np.nan, [paid, incurred])
        triangle = br.Triangle.from_array(known[0], True, incurred=known[1])
        solution = MUNICH.solve(triangle)
        errors.append(solution.reserves.sum() - (paid[:, -1] - triangle.paid).sum())
        mseps.append(solution.total_error**2)
    # Three standard errors of a simulated mean square.
    assert_allclose(np.mean(mseps), np.mean(np.square(errors)), rtol=3 * np.sqrt(2 / runs))


def test_cash_flows_tail_and_units_are_consistent(mcl):
    fit = MUNICH.fit(mcl)
    assert_allclose(fit.cash_flows().loc["Total"], [fit.reserve, fit.prediction_error])
    with_tail = MUNICH.replace(tail=br.Tail(1.05)).fit(mcl)
    assert_allclose(with_tail.summary()["ultimate"], 1.05 * fit.summary()["ultimate"])
    scaled = br.Triangle.from_array(1e6 * mcl.cumulative, True, incurred=1e6 * mcl.incurred)
    assert_allclose(MUNICH.fit(scaled).summary(), 1e6 * fit.summary(), atol=1e-3)
    with pytest.raises(br.ReservingError, match="no closed one-year error"):
        fit.one_year()


def test_an_excluded_origin_is_no_evidence(mcl):
    excluded = MUNICH.fit(mcl.excluding(origins=[2004]))
    blank = {(3, j): np.nan for j in range(3)}
    other = changed(mcl, blank, blank).excluding(cells=[(2004, 3)])
    assert_allclose(MUNICH.fit(other).reserve, excluded.reserve)
    assert abs(excluded.reserve / MUNICH.fit(mcl).reserve - 1) > 0.01
    with pytest.raises(br.ReservingError, match=r"Exclude less.*out of development period 72"):
        MUNICH.fit(mcl.excluding(origins=[2001]))


def test_closed_periods_take_chain_ladders_factor(mcl):
    closed = {(i, j): mcl.cumulative[i, j] for i in range(2) for j in (5, 6)}
    triangle = changed(mcl, incurred=closed)
    reserves = (
        model.fit(triangle).summary()["reserve"][2002] for model in (MUNICH, br.ChainLadder())
    )
    assert_allclose(*reserves)


def test_an_origin_with_only_case_reserves_gets_a_reserve(mcl):
    assert MUNICH.fit(changed(mcl, paid={(6, 0): 0})).summary()["reserve"][2007] > 0
    assert "nothing paid" in topics(MUNICH.fit(changed(mcl, {(6, 0): 0}, {(6, 0): 0})))


def test_a_ratio_outside_all_experience_is_flagged(mcl):
    settled = {(i, j): mcl.cumulative[i, j] + i for i in range(2) for j in (5, 6)}
    assert "extrapolation" in topics(MUNICH.fit(changed(mcl, incurred=settled)))


def test_data_that_it_cannot_use_are_refused_by_name(mcl, wm):
    for triangle, message in [
        (wm, "needs incurred claims"),
        (changed(mcl, incurred={(5, 1): np.nan}), r"unknown at \(origin 2006, development 1\)"),
        (br.Triangle.from_array(mcl.cumulative, True, incurred=mcl.cumulative), "too regular"),
        (mcl.as_of(2003), "too few"),
    ]:
        with pytest.raises(br.ReservingError, match=message):
            MUNICH.fit(triangle)
        br.ChainLadder().fit(triangle)


def test_it_is_a_benchmark_only_with_incurred_claims(mcl, wm):
    assert br.benchmarks(mcl).loc["Munich chain ladder", "reserve"] == MUNICH.fit(mcl).reserve
    assert "Munich chain ladder" not in br.benchmarks(wm).index
    assert "Munich chain ladder" in br.validate(br.ODP(), mcl, engines=["closed"]).to_html()
