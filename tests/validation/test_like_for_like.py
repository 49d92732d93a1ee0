"""The other methods in a report reserve for the same claims as the chosen model."""

import numpy as np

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
