"""Example 1 of Gigante, Picech and Sigalotti, A mixture model for payments and payment numbers."""

import numpy as np
import pytest
from scipy import stats

import bayes_reserve as br
from tests.support import LINK_RATIOS, PAPER_TWEEDIE, close, edited, open_rows, printed


@pytest.fixture(scope="module")
def fit(swiss):
    return PAPER_TWEEDIE.fit(swiss)


def test_table_1_patterns(fit):
    table = fit.table("pattern")
    # fmt: off
    printed(table["external"], [.731211, .219363, .019011, .009696, .009793, .003956, .002979, .000996, .000997, .000998, .000999], 1e-6)
    printed(table["portfolio"], [.711932, .233315, .028449, .010446, .007481, .002935, .002001, .001905, .000765, .000761, .000012], 1e-6)
    # fmt: on


def test_table_2_estimates(fit):
    estimates = fit.parameters()["estimate"]
    # fmt: off
    printed(estimates["origin_effect"], [.984081, .996163, 1.016670, 1.008071, 1.004320, .997471, 1.003331, .990424, .999469], 1e-6, 1e-6)
    printed(estimates["development_effect"], [.712510, .232338, .027861, .010372, .007821, .003067, .002211, .001657, .000816, .000848, .000499], 1e-6)
    printed(fit.table("pattern")["portfolio_weight"], [.970038, .929956, .937781, .901602, .852800, .870612, .785431, .727510, .779175, .630315, .506797], 1e-6, 1e-5)
    printed(estimates["phi"], [240, 402, 2301, 6374, 14598, 23842, 47064, 62122, 79357, 113219, 113219])
    # fmt: on
    # The paper prints 254.62; its own reserve and effects for origin 8 imply less.
    unpaid = fit.table("pattern")["estimate"][3:].sum()
    close(estimates["level"], 621_890 / (89_545 * 0.999469 * unpaid), rtol=2e-6)


def test_table_3_reserves_and_errors(fit):
    table = fit.summary()
    # fmt: off
    printed(open_rows(table, "reserve"), [13961, 36755, 56673, 96846, 155421, 220232, 393922, 621890, 1595700])
    printed(open_rows(table, "prediction_error"), [21313, 37916, 44275, 58461, 73602, 81908, 107005, 122057, 268149])
    # fmt: on


def test_table_4_dispersion_parameters_with_standard_errors(fit):
    table = fit.parameters()
    rows = table.loc[
        [*(("phi", str(j)) for j in range(10)), ("lambda_origin", ""), ("lambda_development", "")]
    ]
    # fmt: off
    printed(np.log(rows["estimate"]), [5.480954, 5.996669, 7.740931, 8.759934, 9.588662, 10.079189, 10.759273, 11.036859, 11.281706, 11.637080, -8.203300, -7.155162], 1e-6, 2e-6)
    printed(rows["std_error"] / rows["estimate"], [.003861, .005596, .016581, .032124, .053120, .080083, .127157, .167146, .233496, .282901, .860619, .504638], 1e-6, 1e-5)
    # fmt: on


# fmt: off
EXTREMES = {
    np.nanmax: (
        [.710065, .233982, .028617, .010555, .007824, .002992, .002194, .002160, .000830, .000769, .000011],
        [318, 21274, 42157, 95496, 153576, 216606, 390315, 622368, 1542108],
        [778, 28897, 37878, 62629, 77124, 84513, 109125, 124398, 268188],
    ),
    np.nanmin: (
        [.713474, .233162, .028253, .010259, .007126, .002830, .001848, .001668, .000666, .000703, .000011],
        [318, 19447, 36085, 77135, 125932, 186698, 345093, 571100, 1361808],
        [776, 26320, 32946, 51281, 64052, 72564, 96505, 112798, 231682],
    ),
}
POWERS = {
    1.8: ([240, 403, 2314, 6422, 14719, 24082, 47573, 62799, 80363, 114789], -8.220515, -7.156065, 1597066, 269545),
    1.85: ([247, 438, 2795, 8155, 19005, 32588, 65630, 86831, 116342, 170768], -9.172940, -7.175111, 1637216, 313871),
    1.865: ([254, 458, 3014, 8929, 20914, 36370, 73668, 97528, 132472, 195763], -10.395696, -7.179398, 1651221, 331016),
}
# fmt: on


@pytest.mark.parametrize("extreme", EXTREMES)
def test_tables_5_and_6_worst_and_best_patterns(swiss, extreme):
    ratios = extreme(swiss.cumulative[:, 1:] / swiss.cumulative[:, :-1], axis=0)
    fit, (pattern, reserves, errors) = (
        PAPER_TWEEDIE.replace(link_ratios=ratios).fit(swiss),
        EXTREMES[extreme],
    )
    printed(fit.table("pattern")["estimate"], pattern, 1e-6, 1e-6)
    printed(open_rows(fit.summary(), "reserve"), reserves)
    printed(open_rows(fit.summary(), "prediction_error"), errors)


@pytest.mark.parametrize("power", POWERS)
def test_table_7_other_powers(swiss, power):
    """The paper prints 1,637,210 at 1.85; an independent dense calculation gives 1,637,216."""
    fit, (phi, origin, development, reserve, error) = (
        PAPER_TWEEDIE.replace(power=power).fit(swiss),
        POWERS[power],
    )
    printed(fit.parameters()["estimate"]["phi"][:10], phi)
    lambdas = np.log([fit.estimates["lambda_origin"], fit.estimates["lambda_development"]])
    close(lambdas, [origin, development], rtol=1e-4)
    printed([fit.reserve, fit.prediction_error], [reserve, error])


def test_both_effects_fixed_is_the_double_glm(swiss):
    fit = br.Tweedie(1.7981, origin="fixed", development="fixed").fit(swiss)
    printed([fit.reserve, fit.prediction_error], [1_445_060, 258_799])


def test_default_groups_are_the_papers_and_proportions_equal_link_ratios(swiss, fit):
    by_proportions = br.Tweedie(1.7981, pattern=fit.table("pattern")["external"]).fit(swiss)
    close(by_proportions.summary(), fit.summary())
    assert any("9 to 10 share" in note for note in by_proportions.notes)


def test_a_regression_on_group_indicators_equals_the_groups(swiss, fit):
    design = np.eye(10)[np.minimum(np.arange(11), 9)]
    model = PAPER_TWEEDIE.replace(dispersion_groups=None, dispersion_design=design)
    close(model.fit(swiss).summary(), fit.summary(), rtol=1e-6)
    assert model.bootstrap(swiss, 5, seed=1).draws.shape == (5, 9)


def test_profile_is_the_poisson_gamma_density_less_the_adjustment(swiss):
    solution = br.Tweedie(1.7, origin="fixed").solve(swiss)
    glm, p = solution.fitted.hglm, 1.7
    size, weights = glm.phi.values * glm.mean ** (p - 1), glm.model.weights
    density = stats.poisson.logpmf(glm.counts, weights * glm.mean / ((2 - p) * size))
    density += stats.gamma.logpdf(
        glm.y, glm.counts * (2 - p) / (p - 1), scale=(p - 1) * size / weights
    )
    close(
        glm.adjusted_profile(),
        density.sum() - np.linalg.slogdet(glm.information / (2 * np.pi))[1] / 2,
    )


def test_estimated_power_is_the_profiles_maximum(swiss):
    fit = br.Tweedie(link_ratios=LINK_RATIOS).fit(swiss)
    assert abs(fit.estimates["power"] - fit.table("profile")["log_likelihood"].idxmax()) < 0.05


def test_a_maximum_at_the_edge_gives_a_result_and_a_note(swiss):
    nearly_equal = np.random.default_rng(0).normal(1000, 0.1, swiss.shape)
    triangle = br.Triangle.from_array(
        swiss.counts * nearly_equal, False, swiss.exposure, counts=swiss.counts
    )
    fit = br.Tweedie().fit(triangle)
    assert fit.estimates["power"] == 1.05
    assert any("edge" in note for note in fit.notes)


def test_lambda_reaches_zero_as_the_power_nears_two(swiss):
    fit = PAPER_TWEEDIE.replace(power=1.99).fit(swiss)
    assert fit.estimates["lambda_origin"] == 0
    assert any("estimated at 0" in note for note in fit.notes)


def test_a_cell_with_no_payment_and_no_count_is_data(swiss):
    def reserve(value):
        paid, counts = swiss.incremental.copy(), swiss.counts.copy()
        paid[1, 8] = counts[1, 8] = value
        return PAPER_TWEEDIE.fit(
            br.Triangle.from_array(paid, False, swiss.exposure, counts=counts)
        ).reserve

    assert reserve(0) < reserve(np.nan)


@pytest.mark.parametrize(("value", "cause"), [(-5, "negative payment"), (0, "only one is zero")])
def test_impossible_cells_are_refused_by_name(swiss, value, cause):
    with pytest.raises(br.ReservingError, match=rf"{cause}.*origin 2, development 4.*PoissonGamma"):
        br.Tweedie().fit(edited(swiss, [((2, 4), value)]))


def test_no_counts_points_to_the_models_that_need_none(wm):
    with pytest.raises(br.ReservingError, match=r"has none.*PoissonGamma"):
        br.Tweedie().fit(wm)
