import numpy as np
import pytest
from scipy import stats

import bayes_reserve as br
from tests.support import CLOSED_MODELS, chainladder, close, like, model_id, simulated

TAIL = br.Tail(1.05, std_error=0.02, years=3)


@pytest.fixture(scope="module")
def fit(wm):
    return br.PoissonGamma().fit(wm)


@pytest.mark.parametrize("tail", [None, TAIL, br.Tail()])
@pytest.mark.parametrize("model", CLOSED_MODELS, ids=model_id)
def test_cash_flows_sum_to_the_reserve_and_a_zero_rate_changes_nothing(wm, model, tail):
    result = model.replace(tail=tail).fit(wm)
    flows = result.cash_flows(0.0)
    close(flows["payment"][:-1].sum(), result.reserve)
    close(flows.loc["Total", "prediction_error"], result.prediction_error)
    close(flows[["present_value", "present_value_error"]], flows[["payment", "prediction_error"]])
    close(result.value_at_risk(0.9, 0.0), result.value_at_risk(0.9))


@pytest.mark.parametrize("model", [br.PoissonGamma(tail=TAIL), br.ADR(tail=TAIL)], ids=model_id)
def test_simulated_cash_flows_and_tail_agree_with_the_closed_ones(wm, model):
    closed, boot = model.fit(wm), model.bootstrap(wm, 20_000, seed=1)
    close(boot.cash_flows(0.03)[:-1], closed.cash_flows(0.03)[:-1], rtol=0.05)
    close(boot.cash_flows()["payment"][:-1].sum(), boot.draws.sum("origin").mean())
    columns = ["reserve", "prediction_error", "tail", "tail_error", "reserve_before_tail"]
    close(boot.summary().loc["Total", columns], closed.summary().loc["Total", columns], rtol=0.02)


def test_the_posterior_takes_the_same_tail(wm, validations):
    plain = validations["poisson-gamma"].results["posterior"]
    table = br.PoissonGamma(tail=br.Tail(1.05)).sample(wm, seed=1).summary()
    close(table["reserve_before_tail"], plain.summary()["reserve"], atol=1e-6)
    close(table["tail"], 0.05 * plain.summary()["ultimate"])


def test_chain_ladders_cash_flow_errors_match_a_simulation_of_macks_model(wm):
    fit, rng, n = br.ChainLadder().fit(wm), np.random.default_rng(1), 50_000
    table, amounts, flows = fit.parameters(), np.tile(wm.paid, (n, 1)), np.zeros((n, 9))
    for j in range(9):
        factor, sigma = table.loc["factor"].iloc[j], table.loc["sigma"].iloc[j, 0]
        rows = np.arange(9 - j, 10)
        growth = rng.normal(*factor, (n, 1)) - 1
        paid = rng.normal(amounts[:, rows] * growth, sigma * np.sqrt(amounts[:, rows]))
        amounts[:, rows] += paid
        flows[:, rows + j - 9] += paid
    close(fit.cash_flows()["prediction_error"][:-1], flows.std(axis=0), rtol=0.015)


@pytest.mark.parametrize(("timing", "shift"), [("start", 0), ("middle", 0.5), ("end", 1)])
def test_discounting_follows_the_timing_and_the_grain(timing, shift):
    flows = br.ODP().fit(simulated(1, grain="quarterly")[0]).cash_flows(br.Discount(0.04, timing))
    close(flows["discount_factor"][:-1], 1.04 ** (-(np.arange(9) + shift) / 4))
    close(flows.loc["Total", "present_value"], (flows["payment"] * flows["discount_factor"]).sum())


def test_a_curve_is_interpolated_and_flat_beyond_its_ends(fit):
    factors = fit.cash_flows(br.Discount([0.01, 0.03]))["discount_factor"]
    close(factors[:3], [1.01**-0.5, 1.02**-1.5, 1.03**-2.5])


def test_closed_risk_measures_are_the_matched_lognormals(fit):
    sigma = np.sqrt(np.log1p((fit.prediction_error / fit.reserve) ** 2))
    law = stats.lognorm(sigma, scale=fit.reserve * np.exp(-(sigma**2) / 2))
    close(fit.value_at_risk(0.995), law.ppf(0.995))
    close(fit.tail_value_at_risk(0.99), law.expect(lb=law.ppf(0.99), conditional=True), rtol=1e-6)
    close(fit.confidence_level(fit.reserve + fit.risk_adjustment(0.75)), 0.75)


def test_simulated_risk_measures_come_from_the_draws(wm):
    boot = br.ADR().bootstrap(wm, 1000, seed=1)
    totals = np.sort(boot.draws.sum("origin"))
    close(boot.tail_value_at_risk(0.9), totals[900:].mean())
    assert totals[899] <= boot.value_at_risk(0.9) <= totals[900]
    assert boot.confidence_level((totals[749] + totals[750]) / 2) == 0.75


def test_cost_of_capital_margin_by_hand(wm):
    fit = br.ODP().fit(like(wm, wm.incremental[:, :3]))
    first, second = fit.cash_flows()["payment"][:2]
    expected = 0.06 * 1000 * (1 / 1.02 + second / (first + second) / 1.02**2)
    close(fit.cost_of_capital_margin(0.06, 0.02, capital=1000), expected)
    assert "in proportion to the reserve" in fit.accounts().loc["Cost-of-capital margin", "basis"]


def test_a_given_tail_by_hand(wm, fit):
    total = br.PoissonGamma(tail=TAIL).fit(wm).summary().loc["Total"]
    ultimate, msep = wm.paid.sum() + fit.reserve, fit.prediction_error**2
    close([total["reserve_before_tail"], total["tail"]], [fit.reserve, 0.05 * ultimate])
    close(total["prediction_error"] ** 2, 1.05**2 * msep + 0.02**2 * (ultimate**2 + msep))


@pytest.mark.filterwarnings("ignore::Warning:chainladder")
def test_a_fitted_tail_agrees_with_chainladders_exponential_curve():
    cl = chainladder()
    theirs = cl.load_sample("genins")
    table = (
        br.ChainLadder(tail=br.Tail())
        .fit(br.Triangle.from_chainladder(theirs))
        .summary()
        .loc["Total"]
    )
    factor = table["ultimate"] / (table["ultimate"] - table["tail"])
    close(factor, cl.TailCurve("exponential").fit(theirs).tail_.iloc[0, 0], rtol=1e-7)


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: fit.value_at_risk(75),
        lambda fit: fit.cash_flows(3),
        lambda fit: br.Discount(0.02, "noon"),
        lambda fit: br.Discount([]),
        lambda fit: br.Tail(std_error=0.1),
        lambda fit: br.Tail(-1),
        lambda fit: fit.table("nothing"),
    ],
)
def test_percentages_for_shares_and_other_slips_are_refused(fit, call):
    with pytest.raises(br.ReservingError):
        call(fit)


@pytest.mark.parametrize("years", [1, 4])
def test_tail_risk_reaches_the_one_year_view_as_the_tail_is_paid(wm, years):
    model = br.PoissonGamma(tail=br.Tail(1.05, std_error=0.05, years=years))
    fit, simulated = model.fit(wm), model.re_reserve(wm, 8000, seed=1)
    table = fit.one_year()
    close(table["prediction_error"].iloc[0], 0.05 * wm.paid[0] / np.sqrt(years))
    assert (table["prediction_error"] <= table["ultimate_error"] * (1 + 1e-9)).all()
    # A gamma of shape 1/4 has a kurtosis of 27, which sets the Monte Carlo error.
    close(
        simulated.summary()["prediction_error"],
        table["prediction_error"],
        rtol=4 * np.sqrt(26 / 8000) / 2,
    )
    close(simulated.reserve, fit.reserve, rtol=0.02)
    certain = model.replace(tail=br.Tail(1.05, years=years)).fit(wm)
    assert fit.cost_of_capital_margin() > 3 * certain.cost_of_capital_margin()


def test_accounts_keep_one_year_figures_and_borrowed_capital_apart(wm):
    one_year = br.ADR().re_reserve(wm, 200, seed=1).accounts()
    assert not one_year.index.str.match("VaR|TVaR|Risk adjustment").any()
    assert "one year" in one_year.loc["One-year VaR 75%", "basis"]
    assert "from these draws" in one_year.loc["Capital", "basis"]
    ultimate = br.ADR().bootstrap(wm, 200, seed=1).accounts()
    assert "to ultimate" in ultimate.loc["VaR 75%", "basis"]
    assert "not from these draws" in ultimate.loc["Capital", "basis"]
