"""Gigante, Picech and Sigalotti's calendar-effect paper, and the notes on credible reserves.

Their copy of the triangle differs from the bundled one by a few units, and the calendar tables are
rebuilt from dispersions printed to five digits, so figures agree to about 1e-4, not to the unit.
"""

import numpy as np
import pytest

import bayes_reserve as br
from tests.support import close, open_rows, printed

AS_PRINTED = br.PoissonGamma(phi=12_281, lambda_origin=5_269, lambda_calendar=12_281 / 2_441_202)
REL = 1e-4


@pytest.fixture(scope="module")
def calendar(wm):
    return AS_PRINTED.fit(wm)


@pytest.fixture(scope="module")
def origin_only(wm):
    return br.PoissonGamma(calendar=False).fit(wm)


def test_table_1_parameters_and_weights(calendar):
    estimates = calendar.parameters()["estimate"]
    # fmt: off
    printed(estimates["pattern"], [.5190, .2565, .0620, .0203, .0138, .0067, .0051, .0011, .0011, .0015], 1e-4)
    printed(estimates["origin_effect"], [11827546, 11271388, 11064095, 10653721, 11062856, 11497398, 11391764, 10943022, 10893966, 11665042], rel=1e-5)
    printed(estimates["calendar_effect"], [.9776, 1.1045, 1.0884, 1.0395, 1.0097, 1.0098, .9581, .9563, .9365, .9195], 1e-4)
    printed(calendar.credibility()["weight"], [.2804, .2927, .2874, .2796, .2743, .2697, .2601, .2540, .2365, .1699], 1e-4, REL)
    printed(calendar.table("calendar")["weight"][:10], [.7155, .7844, .7933, .7922, .7964, .8026, .8046, .8011, .7990, .8051], 1e-4)
    # fmt: on


def test_table_2_reserves_and_errors(calendar):
    table = calendar.summary()
    papers_process = np.hypot(table["process_error"], table["random_effects_error"])[1:]
    # fmt: off
    printed(open_rows(table, "reserve"), [16389, 27841, 38434, 96297, 176998, 332200, 540715, 1213470, 4291646, 6733989], rel=REL)
    printed(open_rows(table, "prediction_error"), [20295, 24917, 27926, 41488, 54905, 73887, 93593, 146811, 355320, 521451], rel=REL)
    printed(papers_process, [14238, 18553, 21797, 34712, 47280, 65533, 84637, 134907, 329211, 437300], rel=REL)
    printed(open_rows(table, "estimation_error"), [14462, 16633, 17456, 22722, 27912, 34128, 39953, 57911, 133687, 284042], rel=REL)
    # fmt: on
    printed([calendar.reserve, calendar.prediction_error], [6_733_992, 521_448])


def test_table_3_without_calendar_effects(origin_only):
    table = origin_only.summary()
    # fmt: off
    printed(open_rows(table, "reserve"), [15199, 26125, 34857, 86623, 159377, 294565, 470703, 1086682, 4061356, 6235487], rel=REL)
    printed(open_rows(table, "prediction_error"), [21082, 26155, 28674, 42357, 55987, 74221, 92566, 142204, 312042, 419505], rel=REL)
    # fmt: on
    printed([origin_only.reserve, origin_only.prediction_error], [6_235_489, 419_505])
    printed(list(origin_only.estimates.values()), [14_895, 47_936])


def test_table_4_chain_ladder_and_bf_parts(calendar):
    parts = calendar.credibility()
    # fmt: off
    printed(open_rows(parts, "chain_ladder_type"), [16052, 28472, 38777, 96711, 177694, 330390, 514082, 1180174, 4375391], rel=REL)
    printed(open_rows(parts, "bf_type"), [16529, 27587, 38300, 96140, 176741, 332836, 549782, 1223783, 4274499], rel=REL)
    printed(open_rows(parts, "still_to_come"), [.0015, .0027, .0040, .0098, .0176, .0344, .0586, .1337, .4353], 1e-4)
    # fmt: on
    printed(parts[["chain_ladder_type", "bf_type"]].sum(), [6_757_743, 6_736_197], rel=REL)
    weight = parts["weight"]
    close(weight * parts["chain_ladder_type"] + (1 - weight) * parts["bf_type"], parts["reserve"])


def test_credible_reserve_tables_of_the_notes(origin_only):
    parts = origin_only.credibility()
    # fmt: off
    printed(open_rows(parts, "effect") / 1000, [11906, 11799, 10952, 11159, 11459, 11006, 10219, 10190, 11194])
    printed(open_rows(parts, "weight"), [.7391, .7389, .7387, .7377, .7363, .7334, .7289, .7138, .6254], 1e-4)
    printed(open_rows(parts, "chain_ladder_type"), [15442, 26780, 35234, 86939, 159268, 290603, 455156, 1052603, 3969176], rel=REL)
    printed(open_rows(parts, "bf_type"), [14511, 24274, 33791, 85734, 159682, 305462, 512508, 1171674, 4215257], rel=REL)
    printed(open_rows(parts, "still_to_come"), [.00145, .00251, .00361, .00880, .01578, .03036, .05225, .12097, .41154], 1e-5)
    # fmt: on
    printed(origin_only.parameters()["estimate"]["pattern"].sum(), 0.88159, 1e-5)


def test_converged_estimates(wm):
    fit = br.PoissonGamma().fit(wm)
    printed([fit.reserve, fit.prediction_error], [6_735_458, 521_583])
    printed([fit.estimates["phi"], fit.estimates["lambda_origin"]], [12_303.4, 4_991.4], 0.1)
    printed(fit.estimates["lambda_calendar"], 0.005046, 1e-6)


def test_implied_correlations_are_those_that_the_paper_quotes(calendar):
    correlations = calendar.correlations(origin=9, development=0)
    printed(correlations.loc[8, 1], 0.58, 0.01)
    assert 0.33 <= correlations.loc[7, 2] <= 0.38
    printed(calendar.correlations(0, 0).loc[0, 1], 0.05, 0.01)
    assert (correlations.loc[9, 0], correlations.loc[3, 3]) == (1, 0)


def test_large_lambda_gives_chain_ladder_and_zero_the_offset_glm(wm):
    for lam, limit in ((1e13, br.ODP(phi=1e4)), (0.0, br.OffsetGLM(phi=1e4))):
        own = br.PoissonGamma(calendar=False, phi=1e4, lambda_origin=lam).fit(wm)
        columns = ["reserve", "prediction_error"]
        close(own.summary()[columns], limit.fit(wm).summary()[columns], rtol=1e-6)


def test_calendar_lambda_at_zero_is_the_model_without_calendar_effects(wm, origin_only):
    close(br.PoissonGamma(lambda_calendar=0).fit(wm).summary(), origin_only.summary(), rtol=1e-6)


@pytest.mark.parametrize("calendar_effects", [True, False])
def test_future_inflation_scales_each_periods_payments(wm, calendar_effects):
    model, index = br.PoissonGamma(calendar_effects), 1.03 ** np.arange(1, 10)
    plain = model.fit(wm).cash_flows()["payment"][:-1]
    for inflated in (
        model.replace(future_inflation=0.03),
        model.replace(psi_calendar=[*[1] * 10, *index]),
    ):
        close(inflated.fit(wm).cash_flows()["payment"][:-1], plain * index)


def test_trend_is_found_and_can_stop_at_the_valuation(wm):
    going_on, stopping = (
        br.PoissonGamma(trend=True, project_trend=p).fit(wm) for p in (True, False)
    )
    printed(going_on.estimates["trend"], -0.024, 0.001)
    printed(going_on.reserve, 5.88e6, 1e4)
    ratios = (going_on.cash_flows()["payment"] / stopping.cash_flows()["payment"])[:-1]
    close(ratios, np.exp(going_on.estimates["trend"] * np.arange(1, 10)))


def test_studentized_residuals_have_unit_scale_and_none_for_the_corner(wm):
    residuals = br.PoissonGamma().fit(wm).residuals()["residual"]
    assert residuals.isna().tolist().count(True) == 1
    assert np.isnan(residuals[0, 9, 9])
    assert 0.8 < (residuals**2).mean() < 1.2


def test_lambda_can_be_given_as_a_coefficient_of_variation(wm):
    lam = br.PoissonGamma(cv_origin=0.1).fit(wm).estimates["lambda_origin"]
    close(np.sqrt(lam / wm.prior_ultimate.mean()), 0.1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"phi": 0}, "phi must be above 0"),
        ({"lambda_origin": -1}, "at least 0"),
        ({"lambda_origin": 1, "cv_origin": 1}, "only one"),
        ({"calendar": "no"}, "true or false"),
        ({"psi_origin": [1, 2]}, "needs 10"),
        ({"psi_calendar": [1] * 10}, "needs 19"),
        ({"priors": {"cv_orign": br.priors.half_normal(1)}}, 'mean "cv_origin"'),
        ({"tail": 1.05}, "must be a Tail"),
    ],
)
def test_bad_settings_are_refused(wm, settings, message):
    with pytest.raises(br.ReservingError, match=message):
        br.PoissonGamma(**settings).fit(wm)
