import numpy as np
import pytest

import bayes_reserve as br
from tests.support import chainladder, close, edited, model_id, sample, topics

DEAR = br.Inflation(past=0.04, future=[0.06, 0.02])


def test_selecting_the_estimates_changes_nothing(wm):
    fit = br.ChainLadder().fit(wm)
    same = br.ChainLadder(factors=list(fit.table("factors")["volume_weighted"])).fit(wm)
    close(same.summary(), fit.summary())
    close(same.one_year(), fit.one_year())


def test_a_selection_projects_and_keeps_the_estimates_variance(wm):
    triangle = edited(wm, [])
    model = br.ChainLadder(factors={0: 1.7, "8": 1.0})
    fit, plain = model.fit(triangle), br.ChainLadder().fit(triangle)
    factors = [1.7, *plain.parameters()["estimate"]["factor"][1:8], 1.0]
    close(fit.summary()["reserve"][9], wm.paid[9] * (np.prod(factors) - 1))
    close(fit.parameters()["std_error"], plain.parameters()["std_error"])
    assert "as uncertain as the estimate" in topics(fit, "note")["selections"]
    assert "0 (1.7000 against 1.4925)" in topics(fit)["selections"]
    assert br.Model.from_settings(model.settings()) == model


@pytest.mark.parametrize(
    ("factors", "message"), [({9: 1.1}, "leads out of"), ([1.1], "needs 9"), ({0: 0}, "above 0")]
)
def test_a_selection_that_fits_no_period_is_refused(factors, message, wm):
    with pytest.raises(br.ReservingError, match=message):
        br.ChainLadder(factors=factors).fit(edited(wm, []))


@pytest.mark.parametrize("name", ["raa", "genins"])
def test_the_averages_and_macks_tests_match_the_chainladder_package(name):
    cl = chainladder()
    theirs, fit = cl.load_sample(name), br.ChainLadder().fit(sample(name))
    close(fit.table("link_ratios")[:-1], theirs.link_ratio.values[0, 0])
    for column, settings in (("latest_3", {"n_periods": 3}), ("simple", {"average": "simple"})):
        close(
            fit.table("factors")[column], cl.Development(**settings).fit(theirs).ldf_.values.ravel()
        )
    correlation, calendar = (
        theirs.development_correlation(),
        theirs.valuation_correlation(total=True),
    )
    expected = [
        [correlation.t_expectation.values.item(), 0, correlation.t_variance**0.5],
        [
            calendar.z.values.item(),
            calendar.z_expectation.values.item(),
            calendar.z_variance.values.item() ** 0.5,
        ],
    ]
    close(fit.table("mack_tests").iloc[:, :3], expected)


@pytest.mark.parametrize(
    "model",
    [
        br.ChainLadder(inflation=DEAR, factors={2: 1.03}),
        br.ODP(inflation=DEAR),
        br.PoissonGamma(phi=12_000, cv_origin=0.03, cv_calendar=0.07),
    ],
    ids=model_id,
)
def test_the_effect_of_a_unit_paid_is_the_reserves_derivative(model, wm):
    table = model.fit(edited(wm, []).excluding(cells=(4, 2))).influence(refits=0)
    for cell in ((0, 0), (0, 9), (4, 1), (6, 3), (9, 0)):
        up, down = (
            model.fit(edited(wm, [(cell, wm.incremental[cell] + step)]).excluding(cells=(4, 2)))
            for step in (10, -10)
        )
        close(table["per_unit_paid"][cell], (up.reserve - down.reserve) / 20, rtol=1e-4)


def test_chain_ladders_influence_is_exact_and_the_odps_is_close(wm):
    exact = br.ChainLadder(inflation=DEAR).fit(wm).influence(refits=55)
    close(exact["if_excluded"], exact["refitted"], atol=1e-6)
    assert exact["refitted"].isna().sum() == 1  # the only link of the last factor
    near = br.ODP().fit(wm).influence()[:10]
    close(near["if_excluded"], near["refitted"], rtol=0.1)


def test_the_leading_cells_are_all_refitted(wm):
    table = br.PoissonGamma().fit(wm).influence()
    assert table["refitted"][:10].abs().is_monotonic_decreasing


def test_a_model_without_the_formula_is_refitted_for_every_cell(wm):
    triangle, model = edited(wm, [((2, 6), 9e5)]), br.Additive()
    table = model.fit(triangle).influence()
    assert table.index[0] == (2, 6)
    without = model.fit(edited(wm, [((2, 6), np.nan)]))
    close(table["refitted"].iloc[0], without.reserve - model.fit(triangle).reserve)


def test_a_factor_selected_twice_is_refused(wm):
    with pytest.raises(br.ReservingError, match="period 1 is selected twice"):
        br.ChainLadder(factors={1: 1.05, "1": 1.1})
    assert br.ChainLadder(factors={"1": 1.1}).fit(wm).table("factors")["used"][1] == 1.1
