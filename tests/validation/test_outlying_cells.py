import numpy as np
import pytest
import statsmodels.api as sm

import bayes_reserve as br
from tests.support import close, edited, model_id, simulated

MODELS = [br.ChainLadder(), br.ODP(), br.PoissonGamma(), br.ADR(), br.Dynamic()]


def finding(model, triangle):
    findings = br.validate(model, triangle, seed=1, engines=["closed"]).findings
    return next((each for each in findings if each.topic == "residuals"), None)


def test_chain_ladders_p_values_are_those_of_a_regression_without_the_cell(wm):
    table = br.ChainLadder().fit(wm).table("residuals")
    for j in range(7):
        before, after = wm.cumulative[: 9 - j, j], wm.cumulative[: 9 - j, j + 1]
        expected = sm.OLS(after / before**0.5, before**0.5).fit().outlier_test()[:, 1]
        close(table.xs(wm.developments[j + 1], level="development")["p_value"], expected)


@pytest.mark.parametrize("model", MODELS, ids=model_id)
def test_a_wild_cell_cannot_hide_in_the_dispersion_of_a_small_triangle(model):
    clean = simulated(1, 6, 6)[0]
    assert finding(model, clean) is None
    wild = edited(clean, [((1, 1), 10 * clean.incremental[1, 1])])
    assert "is origin 1, development 1," in finding(model, wild).text


def test_against_a_given_dispersion_every_cell_can_be_too_far(wm):
    phi = br.ODP().fit(wm).estimates["phi"]
    assert finding(br.ODP(phi=phi), wm) is None
    assert finding(br.ODP(phi=phi / 100), wm).severity == "warning"


def test_with_too_few_cells_the_report_claims_no_test():
    tiny = br.Triangle.from_array([[100, 60, 20], [110, 90, np.nan], [120, np.nan, np.nan]], False)
    page = br.validate(br.ODP(), tiny, seed=1, engines=["closed"]).to_html()
    assert "too few cells to test the residuals" in page
    assert "No cell stands out" not in page


def test_a_selected_factor_makes_no_cell_an_outlier_and_hides_none(wm):
    tables = [br.ChainLadder(factors=k).fit(wm).table("residuals") for k in (None, {0: 2, 6: 1.01})]
    close(tables[1]["p_value"].dropna(), tables[0]["p_value"].dropna())
