"""The other methods in a report reserve for the same claims as the chosen model."""

import numpy as np
import pytest

import bayes_reserve as br
from tests.support import close, simulated

MACK = "Chain ladder (Mack)"


def closed(model, triangle):
    return br.validate(model, triangle, seed=1, engines=["closed"])


def finding(validation):
    return next(each for each in validation.findings if each.topic == "benchmarks")


def test_the_benchmarks_take_the_inflation(wm):
    inflation = br.Inflation(past=0.02, future=0.2)
    validation = closed(br.ChainLadder(inflation=inflation), wm)
    # The ODP GLM reproduces chain ladder.
    close(validation.benchmarks().loc["ODP GLM", "reserve"], validation.headline.reserve)
    assert finding(validation).severity == "note"


def test_and_the_rest_of_an_unfinished_origin():
    origins = [f"{2015 + k // 4}Q{k % 4 + 1}" for k in range(22)]
    triangle = simulated(2, 22, 22, origins=origins)[0].to_grain("annual")
    validation = closed(br.ODP(latest_origin="whole"), triangle)
    assert validation.headline.reserve > 1.1 * br.ODP().fit(triangle).reserve
    close(validation.benchmarks().loc[MACK, "reserve"], validation.headline.reserve)


def test_volumes_in_the_settings_count_as_they_would_in_the_data(wm):
    bare, given = br.Triangle.from_array(wm.cumulative, True), list(wm.prior_ultimate)
    ours = closed(br.BornhuetterFerguson(psi_origin=given), bare)
    theirs = closed(br.BornhuetterFerguson(), wm)
    for part in ("benchmarks", "challenger"):
        close(ours.part(part)["reserve"].dropna(), theirs.part(part)["reserve"].dropna())


def test_relative_volumes_are_not_taken_for_prior_ultimates(wm):
    table = closed(br.PoissonGamma(psi_origin=np.linspace(1, 1.1, 10)), wm).benchmarks()
    close(table.loc["Bornhuetter-Ferguson", "reserve"], br.BornhuetterFerguson().fit(wm).reserve)


def test_methods_that_cannot_take_an_excess_inflation_are_named(wm):
    validation = closed(br.PoissonGamma(future_inflation=0.03), wm)
    close(
        validation.benchmarks().loc["ADR", "reserve"], br.ADR(future_inflation=0.03).fit(wm).reserve
    )
    lacking = finding(validation).text.partition("inflation of 3.0% a year: ")[2]
    assert MACK in lacking
    assert "ADR" not in lacking


@pytest.mark.parametrize("grain", ["annual", "quarterly"])
def test_held_out_diagonals_are_predicted_at_the_prices_that_they_were_paid_at(grain):
    steady = simulated(1, grain=grain)[0]
    levels = 1.02 ** np.arange(19) * np.where(np.arange(19) >= 8, 1.1, 1)
    inflated = br.Triangle.from_array(
        steady.incremental * levels[steady.calendar], False, grain=grain
    )
    model = br.ChainLadder(inflation=br.Inflation(index=levels[:10], future=-0.1))
    expected = closed(br.ChainLadder(), steady).holdout()["percentile"]
    close(closed(model, inflated).holdout()["percentile"], expected)


def test_and_without_an_excess_that_is_still_to_come(wm):
    tables = [closed(br.ADR(future_inflation=rate), wm).holdout() for rate in (0, 0.1)]
    close(tables[1]["predicted"], tables[0]["predicted"])


def test_the_level_that_is_tested_is_that_of_the_prior_ultimates_in_use():
    right = simulated(1)[0]
    high = right.with_volumes(prior_ultimate=1.4 * right.prior_ultimate)
    for triangle, used, warns in ((right, high, True), (high, right, False)):
        model = br.BornhuetterFerguson(psi_origin=used.prior_ultimate)
        names = [each.name for each in closed(model, triangle).findings]
        assert ("prior conflict: level" in names) == warns


def test_the_chosen_model_is_counted_once_against_the_booked_reserve(wm):
    study = br.Study(br.ODP(), wm, engines=["closed"], accounts={"booked": 6e6})
    columns = study.validate().part("booked_by_model").columns
    assert {"closed form", MACK} <= set(columns)
    assert "ODP GLM" not in columns


def test_a_roll_forward_says_whose_view_of_inflation_it_had(wm):
    model = br.ChainLadder(inflation=br.Inflation(past=0.08, future=0.02))
    then = br.ChainLadder(inflation=br.Inflation(past=0.08, future=0.08))
    for previous, says in ((None, True), (then.fit(wm.as_of(periods_back=1)), False)):
        notes = br.roll_forward(model, wm, previous).notes
        assert any("today's view of future inflation" in each for each in notes) == says
