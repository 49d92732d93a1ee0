"""Chain ladder, the GLMs and the allocative methods, against papers and other packages."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bayes_reserve as br
from tests.support import chainladder, close, like, open_rows, printed

pytestmark = pytest.mark.filterwarnings("ignore::Warning:chainladder")
NOTES = 1e-4  # the lecture notes' copy of the triangle differs by a few units


def test_buhlmann_moriconi_table_6_time_series_chain_ladder(wm):
    table = br.ChainLadder("time-series").fit(wm).summary()
    # fmt: off
    printed(open_rows(table, "reserve"), [15126, 26257, 34538, 85302, 156494, 286121, 449167, 1043242, 3950815, 6047064])
    printed(open_rows(table, "process_error"), [191, 742, 2669, 6832, 30478, 68212, 80076, 126960, 389783, 424380])
    printed(open_rows(table, "estimation_error"), [187, 535, 1493, 3392, 13517, 27286, 29675, 43903, 129770, 185026])
    printed(open_rows(table, "prediction_error"), [268, 915, 3059, 7628, 33341, 73467, 85398, 134337, 410818, 462961])
    # fmt: on
    printed(br.ChainLadder().fit(wm).prediction_error, 462_960)


def test_buhlmann_moriconi_table_7_cape_cod_and_bf(wm):
    cape_cod, bf = br.CapeCod().fit(wm), br.BornhuetterFerguson().fit(wm)
    # fmt: off
    printed(open_rows(cape_cod.summary(), "reserve"), [14254, 23866, 33216, 84361, 157369, 301705, 507480, 1165647, 4215123, 6503021])
    printed(open_rows(bf.summary(), "reserve"), [16125, 26999, 37576, 95434, 178024, 341306, 574090, 1318646, 4768385, 7356584])
    # fmt: on
    printed(cape_cod.estimates["loss_ratio"], 0.883973, 1e-6)


def test_bf_error_of_alai_merz_and_wuthrich(wm):
    total = br.BornhuetterFerguson(prior_cv=0.05).fit(wm).summary().loc["Total"]
    printed(total["prediction_error"], 471_973)
    parameters = np.hypot(total["prior_error"], total["estimation_error"])
    printed([total["process_error"], parameters], [329_007, 338_396], rel=NOTES)


def test_bf_with_macks_pattern_gives_the_notes_reserve_and_process_error(wm):
    fit = br.BornhuetterFerguson(pattern="mack").fit(wm)
    printed(
        fit.summary().loc["Total", ["reserve", "process_error"]], [7_505_506, 621_899], rel=NOTES
    )
    pattern = fit.parameters()["estimate"]
    close(br.BornhuetterFerguson(pattern=pattern).fit(wm).summary(), fit.summary())


def test_macks_2008_error_for_one_origin_by_hand():
    paid, prior = (
        np.array([[50, 30, 22], [58, 28, np.nan], [47, np.nan, np.nan]]),
        np.full(3, 100.0),
    )
    triangle = br.Triangle.from_array(paid, False, prior_ultimate=prior)
    row = br.BornhuetterFerguson(0.1, [0.5, 0.3, 0.2]).fit(triangle).summary().loc[2]
    s0, s1 = (64 + 9) / 100 / 2, 4 / 100
    s2 = s1**2 / s0
    developed = min(s0 / 300, s1 / 200 + s2 / 100)
    close(
        row["prediction_error"] ** 2,
        100 * (s1 + s2) + (100**2 + 10**2) * developed + (10 * 0.5) ** 2,
    )


def test_offset_glm_table(wm):
    fit = br.OffsetGLM().fit(wm)
    table = fit.summary()
    # fmt: off
    printed(open_rows(table, "reserve"), [15425, 25723, 35833, 90629, 168014, 319288, 531806, 1199795, 4257538, 6644050], rel=NOTES)
    printed(open_rows(table, "prediction_error"), [26237, 31843, 35952, 53560, 70901, 94947, 120134, 177002, 329699, 489453], rel=NOTES)
    printed(100 * (table["process_error"] / table["reserve"])[1:], [121, 93.7, 79.4, 49.9, 36.7, 26.6, 20.6, 13.7, 7.3, 5.8], 0.1)
    # fmt: on
    printed([fit.reserve, fit.prediction_error, fit.estimates["phi"]], [6_644_053, 489_455, 22_591])


def test_offset_glm_with_simulated_priors(wm):
    """The notes' 539,469 is the process and estimation terms, without the reserves' spread."""
    total = br.OffsetGLM(prior_cv=0.05).fit(wm).summary().loc["Total"]
    close(
        total[["reserve", "process_error", "estimation_error"]],
        [6_644_573, 426_278, 330_627],
        rtol=0.003,
    )
    assert total["prior_error"] > 0


def test_odp_on_wuthrich_merz(wm):
    fit = br.ODP().fit(wm)
    printed([fit.reserve, fit.prediction_error, fit.estimates["phi"]], [6_047_064, 429_892, 14_714])


def test_strascia_tripodi_tables_3_and_7(italian):
    fit = br.ODP().fit(italian)
    table = fit.parameters().drop(index=[("origin", "1"), ("development", "0"), ("phi", "")])
    # fmt: off
    printed(table["estimate"], [10.1263, -.0883, -.0715, .0155, .0126, .1579, .1551, .0425, -.1261, -.3171, -.3326, -.4592, -.3909,
                                .7024, .3132, -.0972, -.3241, -.5254, -.5737, -.6904, -1.0112, -1.2910, -1.4622, -.9285, -.2665], 1e-4)
    printed(table["std_error"], [.0572, .0620, .0629, .0620, .0628, .0614, .0627, .0662, .0716, .0795, .0858, .1044, .1660,
                                 .0468, .0513, .0579, .0635, .0703, .0753, .0843, .1051, .1317, .1643, .1553, .1573], 1e-4)
    printed(open_rows(fit.summary(), "reserve"), [17528, 27018, 35356, 42212, 59463, 73930, 80752, 81245, 80285, 95309, 105579, 147172, 845851])
    printed(open_rows(fit.summary(), "prediction_error"), [3870, 4720, 5442, 5880, 7123, 7926, 8234, 8295, 8483, 9988, 12386, 25085, 52714])
    # fmt: on
    printed(fit.estimates["phi"], 410.896, 1e-3)


@pytest.mark.parametrize("model", [br.ODP(), br.OffsetGLM()], ids=lambda model: model.name)
def test_glms_agree_with_statsmodels(wm, model):
    i, j = (index.ravel() for index in np.indices(wm.shape))
    is_odp, past = model.name == "odp", wm.observed.ravel()
    design = np.hstack([np.eye(10)[j], np.eye(10)[i][:, 1:]]) if is_odp else np.eye(10)[j]
    offset = np.zeros(100) if is_odp else np.log(wm.prior_ultimate)[i]
    glm = sm.GLM(wm.incremental.ravel()[past], design[past], sm.families.Poisson(), offset[past])
    reference = glm.fit(scale="X2", tol=1e-12)
    means = np.exp(design @ reference.params + offset)[~past]
    gradient = means @ design[~past]

    fit = model.fit(wm)

    close(fit.reserve, means.sum())
    close(
        fit.prediction_error**2,
        reference.scale * means.sum() + gradient @ reference.cov_params() @ gradient,
        rtol=1e-6,
    )


@pytest.mark.parametrize("sample", ["raa", "genins", "ukmotor", "abc", "mw2008", "trapezoid"])
def test_mack_cape_cod_and_bf_agree_with_chainladder(sample):
    cl = chainladder()
    theirs = for_mack = cl.load_sample("abc" if sample == "trapezoid" else sample)
    triangle = br.Triangle.from_chainladder(theirs)
    if sample == "trapezoid":
        # chainladder loses the closed origins of a trapezoid, which Cape Cod needs; so for that
        # it gets the same data as a triangle that pays nothing in the later periods.
        flat = np.where(triangle.future, np.nan, triangle.cumulative[:, np.minimum(range(11), 6)])
        theirs = br.Triangle.from_array(flat, True, origins=triangle.origins).to_chainladder()
        for_mack = for_mack[for_mack.development <= 84]
        triangle = br.Triangle.from_chainladder(for_mack)
        assert triangle.shape == (11, 7)
    volumes = triangle.paid.max() * np.linspace(1, 1.4, triangle.shape[0])
    triangle, weights = triangle.with_volumes(prior_ultimate=volumes), theirs.latest_diagonal.copy()
    weights.values = volumes.reshape(weights.shape)

    development = cl.Development(sigma_interpolation="mack").fit_transform(for_mack)
    mack = cl.MackChainladder().fit(development)
    references = {
        br.ChainLadder(): mack,
        br.CapeCod(): cl.CapeCod(decay=1, trend=0).fit(theirs, sample_weight=weights),
        br.BornhuetterFerguson(): cl.BornhuetterFerguson(apriori=1).fit(
            theirs, sample_weight=weights
        ),
    }
    for model, reference in references.items():
        reserves = np.nan_to_num(reference.ibnr_.values.ravel())
        close(
            model.fit(triangle).summary()["reserve"][-len(reserves) - 1 : -1], reserves, atol=1e-6
        )
    errors = [
        *np.nan_to_num(mack.mack_std_err_.values[0, 0, :, -1]),
        mack.total_mack_std_err_.iloc[0, 0],
    ]
    ours = br.ChainLadder().fit(triangle).summary()["prediction_error"]
    close(ours[-len(errors) :], errors, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    "model", [br.CapeCod(), br.BornhuetterFerguson()], ids=lambda model: model.name
)
def test_estimation_error_is_the_delta_method_in_the_data(wm, model):
    fit, odp, variance = model.fit(wm), br.ODP().fit(wm), 0.0
    means = np.where(wm.observed, odp.expected(), np.nan)
    for cell in zip(*np.nonzero(wm.observed), strict=True):
        nudged = means.copy()
        nudged[cell] += 1
        variance += (model.fit(like(wm, nudged)).reserve - fit.reserve) ** 2 * means[cell]
    close(
        fit.summary().loc["Total", "estimation_error"] ** 2,
        odp.estimates["phi"] * variance,
        rtol=1e-3,
    )


def test_additive_error_by_hand():
    paid = [[10, 6], [26, 8], [30, np.nan]]
    fit = br.Additive().fit(br.Triangle.from_array(paid, False, exposure=[1, 2, 3]))
    variance = (6 - 14 / 3) ** 2 + (8 - 28 / 3) ** 2 / 2
    close([fit.reserve, fit.prediction_error**2], [14, 3 * variance + 9 * variance / 3])


def test_one_call_gives_every_model_that_the_data_allow(wm, swiss):
    table = br.benchmarks(wm)
    assert table["reserve"].isna().tolist() == [name == "Tweedie" for name in table.index]
    assert "counts" in table.loc["Tweedie", "refusal"]
    assert pd.notna(br.benchmarks(swiss).loc["Tweedie", "reserve"])


def test_a_missing_engine_points_to_the_models_that_have_it(wm):
    with pytest.raises(br.ReservingError, match=r"no bayes engine.*PoissonGamma"):
        br.ChainLadder().sample(wm, seed=1)


def test_independent_priors_give_the_printed_mack_bf_error(wm):
    fit = br.BornhuetterFerguson(pattern="mack", prior_correlation="independent").fit(wm)
    close(fit.prediction_error, 726_431, rtol=1e-4)


@pytest.mark.parametrize("pattern", ["chain-ladder", "mack"])
def test_the_prior_error_at_no_and_at_full_correlation(wm, pattern):
    for correlation, order in ((0, 2), (1, 1)):
        table = (
            br.BornhuetterFerguson(0.1, pattern, prior_correlation=correlation).fit(wm).summary()
        )
        close(table["prior_error"].iloc[-1], 0.1 * np.linalg.norm(table["reserve"][:-1], order))
