"""Bühlmann and Moriconi, Credibility claims reserving with stochastic diagonal effects."""

import tracemalloc

import numpy as np
import pytest

import bayes_reserve as br
import hlik
from tests.support import close, open_rows, printed, simulated

# fmt: off
ADR_WEIGHTS = [.4405, .4090, .3952, .3867, .3848, .3829, .3769, .3668, .3487, .3047]
BS_WEIGHTS = [.7924, .7880, .7817, .7760, .7819, .7873, .7838, .7756, .7600, .6917]
TABLES_4_AND_5 = [
    (br.ADR(False), ADR_WEIGHTS,
     [15155, 26683, 36544, 91926, 170354, 320635, 511867, 1208764, 4620160, 7002087],
     [10620, 13743, 16219, 26089, 35945, 50801, 67539, 113536, 316789, 407426]),
    (br.ADR(), ADR_WEIGHTS,
     [14031, 24757, 33825, 85000, 157395, 295551, 468989, 1107452, 4229107, 6416109],
     [10623, 13749, 16229, 26132, 36054, 51088, 68170, 115623, 327843, 426609]),
    # The paper's total of 6,413,077 adds rounded rows.
    (br.BuhlmannStraub(False), BS_WEIGHTS,
     [15338, 26419, 35219, 87511, 161074, 298051, 477205, 1109352, 4202908, 6413076],
     [13216, 17108, 20191, 32243, 44160, 61499, 80460, 125486, 276469, 326040]),
    (br.BuhlmannStraub(), BS_WEIGHTS,
     [14931, 25718, 34217, 85035, 156568, 289272, 461874, 1071689, 4027964, 6167268],
     [13216, 17109, 20192, 32246, 44167, 61520, 80507, 125669, 278257, 329031]),
]
# fmt: on


def test_table_3_pattern(wm):
    """The paper prints 0.5900 first, with which its row sums to 1.0004."""
    pattern = br.ADR().fit(wm).parameters()["estimate"]["pattern"]
    printed(pattern, [.59 - .0004, .2904, .0684, .0217, .0144, .0069, .0051, .0011, .001, .0014], 1e-4)  # fmt: skip


@pytest.mark.parametrize(("model", "weights", "reserves", "errors"), TABLES_4_AND_5)
def test_tables_4_and_5(wm, model, weights, reserves, errors):
    fit = model.fit(wm)
    printed(fit.credibility()["weight"], weights, 1e-4)
    printed(open_rows(fit.summary(), "reserve"), reserves)
    printed(open_rows(fit.summary(), "prediction_error"), errors)
    assert any("leaves out the uncertainty of the development pattern" in n for n in fit.notes)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (br.ADR(), {"mu0": 0.8820442, "tau": 0.0496097, "chi": 0.0575456, "sigma": 83.233023}),
        (br.ADR(variances="AY/DY"), {"tau": 0.024674, "chi": 0.094766, "sigma": 16.262676}),
        (br.BuhlmannStraub(), {"mu0": 0.8810151, "tau": 0.0595243, "sigma": 104.01929}),
    ],
)
def test_variance_estimates(wm, model, expected):
    estimates = model.fit(wm).estimates
    printed([estimates[name] for name in expected], list(expected.values()), 1e-6, 1e-7)


def test_table_7_projective_and_allocative_parts(wm):
    """The printed ADR column contradicts Table 4 from origin 2 on: mixing it by equation (36) does
    not give Table 4's reserves. So those origins are pinned to the values that Table 4 implies."""
    adr, straub = br.ADR().fit(wm).credibility(), br.BuhlmannStraub().fit(wm).credibility()
    # fmt: off
    bf = np.array([16125, 26999, 37576, 95434, 178024, 341306, 574090, 1318646, 4768385])
    implied = bf + (TABLES_4_AND_5[0][2][:-1] - bf) / ADR_WEIGHTS[1:]
    printed(open_rows(adr, "projective"), implied, unit=5, rel=1e-4)
    printed(adr.loc[1, "projective"], 13_754)
    printed(open_rows(adr, "allocative"), [14223, 23814, 33143, 84177, 157025, 301047, 506373, 1163104, 4205926])
    printed(open_rows(straub, "allocative"), [14206, 23786, 33105, 84079, 156842, 300696, 505782, 1161747, 4201019])
    # fmt: on
    close(straub["projective"], br.ChainLadder().fit(wm).summary()["reserve"][:-1])
    close(straub["adjusted_diagonal"], wm.paid)
    close(adr["projective"] / adr["adjusted_diagonal"], straub["projective"] / wm.paid)


@pytest.mark.parametrize("homogeneous", [True, False])
def test_h_likelihood_equals_the_credibility_formulas(wm, homogeneous):
    model = br.ADR(homogeneous, tau=0.05, chi=0.06, sigma=80)
    solution = model.solve(wm)
    every, past = solution.every, solution.observed
    design, future = np.ones((100, int(homogeneous))), solution.grid.future
    effects = tuple(
        hlik.RandomEffect(
            levels[past], np.zeros(levels.max() + 1), "normal", hlik.Dispersion(sd**2)
        )
        for levels, sd in ((every.origin, 0.05), (every.calendar, 0.06))
    )
    offset = float(not homogeneous)
    hglm = hlik.HGLM(
        design[past],
        hlik.Family(0, "identity"),
        effects,
        offset,
        every.weight[past],
        hlik.Dispersion(80**2),
    )
    levels = every.origin[future], every.calendar[future]
    predicted = hlik.predict(
        hlik.fit(hglm, solution.ratios),
        design[future],
        levels,
        offset=offset,
        weights=every.weight[future],
    )

    sums, table = np.column_stack([solution.grid.by_origin, np.ones(45)]), model.fit(wm).summary()
    close(predicted.amounts @ sums, table["reserve"])
    close(predicted.msep(sums).total.diagonal() ** 0.5, table["prediction_error"])
    close(solution.fitted.origin_msep(solution.future, 1.0) ** 0.5, table["prediction_error"])


def test_reml_variances_solve_the_dense_restricted_score_equations(wm):
    solution = br.ADR(variances="reml").solve(wm)
    cells, z = solution.cells, solution.ratios
    parts = [np.equal.outer(levels, levels) for levels in (cells.origin, cells.calendar)]
    parts.append(np.diag(1 / cells.weight))
    inverse = np.linalg.inv(np.tensordot(solution.fitted.variances, parts, 1))
    projection = inverse - np.outer(inverse.sum(0), inverse.sum(0)) / inverse.sum()
    for part in parts:
        close(z @ projection @ part @ projection @ z, np.trace(projection @ part), rtol=1e-6)


def test_chi_at_zero_is_buhlmann_straub_and_with_tau_at_zero_the_additive_model(wm):
    close(br.ADR(chi=0).fit(wm).summary(), br.BuhlmannStraub().fit(wm).summary())
    additive = br.Additive().fit(wm)
    ratios = additive.parameters()["estimate"].to_numpy()
    flat = br.ADR(tau=0, chi=0, pattern=ratios / ratios.sum()).fit(wm)
    close(flat.summary()["reserve"], additive.summary()["reserve"])
    close(br.ADR(tau=0, chi=0).fit(wm).reserve, br.CapeCod().fit(wm).reserve)


def test_a_negative_variance_is_set_to_zero_with_a_note():
    fits = [br.ADR().fit(simulated(seed, cv=1e-4)[0]) for seed in range(8)]
    reduced = [fit for fit in fits if fit.estimates["tau"] == 0]
    assert reduced
    for fit in reduced:
        assert not fit.credibility()["weight"].any()
        assert any("τ² is estimated at or below 0" in note for note in fit.notes)


def test_sigma_at_zero_is_the_limit_of_small_sigmas(wm):
    at, near = (br.ADR(tau=0.05, chi=0.05, sigma=sigma).fit(wm) for sigma in (0, 0.05))
    close([at.reserve, at.prediction_error], [near.reserve, near.prediction_error], rtol=1e-5)


def test_estimator_study_repeats_table_8(wm):
    n = 20_000
    table = br.ADR(False).estimator_study(wm, n, seed=1)
    variances = table.drop(index="mu0", level="parameter")
    means = [0.0495926, 0.057497, 83.29557, 0.0496043, 0.0574661, 83.32062, 0.0594948, 104.03776]
    negatives = np.array([13824, 16152, 20, 7585, 3227, 256, 979, 0]) / 100_000
    # The mean is a square root, so its relative error is half the CV over root n.
    assert (abs(variances["mean"] / means - 1) < 4 * variances["cv"] / 2 / np.sqrt(n) * 1.1).all()
    assert (abs(variances["negatives"] / n - negatives) <= 4 * np.sqrt(negatives / n * 1.2)).all()


def test_inhomogeneous_adr_refuses_data_without_prior_ultimates(italian):
    with pytest.raises(br.ReservingError, match="prior ultimates"):
        br.ADR(homogeneous=False).fit(italian)


def test_a_cumulative_pattern_is_refused(wm):
    with pytest.raises(br.ReservingError, match="not the cumulative share"):
        br.ADR(pattern=np.linspace(0.5, 1, 10)).fit(wm)


def test_120_by_120_needs_no_matrix_of_cells_by_cells():
    triangle = simulated(1, 120, 120)[0]
    tracemalloc.start()
    br.ADR().fit(triangle).summary()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * triangle.observed.sum() ** 2 / 10


@pytest.mark.parametrize("variances", ["ay/cy", "ay/dy"])
def test_a_given_tau_does_not_pass_into_the_other_variances(wm, variances):
    free = br.ADR(variances=variances).fit(wm).estimates
    validation = br.validate(br.ADR(variances=variances, tau=0.2), wm, engines=["closed"])
    held = validation.headline.estimates
    close([held["chi"], held["sigma"]], [free["chi"], free["sigma"]])
    assert {check.status for check in validation.checks} == {"pass"}
