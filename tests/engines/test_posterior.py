import warnings

import arviz as az
import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats

import bayes_reserve as br
from bayes_reserve.engines.graph.curvature import first_order
from bayes_reserve.engines.graph.transforms import Credible
from bayes_reserve.engines.plain.cells import wanted_sums
from tests.support import PAPER_TWEEDIE, close, edited, like, model_id, simulated

FIXED, FULL = "posterior, dispersions fixed", "posterior"


@pytest.mark.parametrize("name", ["poisson-gamma", "tweedie", "adr"])
def test_default_posteriors_converge_by_arviz_own_measures(validations, name):
    posterior = validations[name].results[FULL]
    table = az.summary(posterior.trace, kind="diagnostics", round_to="none")
    assert table["r_hat"].max() <= 1.01
    assert table["ess_bulk"].min() >= 400
    assert not posterior.trace.sample_stats["diverging"].any()
    close(posterior.diagnostics.min_ess_bulk, table["ess_bulk"].min(), rtol=1e-6)
    assert posterior.converged
    assert any("Monte Carlo error of the reserve" in note for note in posterior.notes)


def test_fixed_dispersions_match_the_closed_form(validations):
    closed, fixed = (validations["poisson-gamma"].results[name] for name in ("closed form", FIXED))
    close(fixed.reserve, closed.reserve, rtol=0.01)
    close(fixed.prediction_error, closed.prediction_error, rtol=0.03)
    assert "phi" not in fixed.trace.posterior


def test_adr_with_fixed_variances_is_the_credibility_result(validations):
    closed, fixed = (validations["adr"].results[name].summary() for name in ("closed form", FIXED))
    assert (abs(fixed["reserve"] - closed["reserve"]) <= 4 * fixed["monte_carlo_error"]).all()
    close(fixed["prediction_error"], closed["prediction_error"], rtol=4 / np.sqrt(2 * 8000))


def test_estimating_adrs_pattern_widens_the_error(wm, validations):
    free = br.ADR(estimate_pattern=True).sample(wm, seed=1, dispersions="fixed")
    assert free.converged
    assert free.prediction_error > 1.05 * validations["adr"].results[FIXED].prediction_error


@pytest.mark.parametrize(
    "model",
    [
        br.PoissonGamma(trend=True, future_inflation=0.02, cv_origin=0.05),
        br.PoissonGamma(calendar=False, psi_calendar=1.02 ** np.arange(19)),
        br.PoissonGamma(psi_calendar=1.02 ** np.arange(19)),
        br.ODP(),
        br.ADR(False, future_inflation=0.02),
        br.BuhlmannStraub(),
        PAPER_TWEEDIE.replace(future_inflation=0.02),
        br.Tweedie(1.6, origin="fixed"),
    ],
    ids=model_id,
)
def test_the_graphs_mode_and_curvature_are_the_closed_figures(wm, swiss, model):
    awkward = edited(wm, [((0, 9), 0), ((2, 3), np.nan), ((3, 5), -9000)])
    solution = model.solve(swiss if model.name == "tweedie" else awkward)
    graph, future = solution.graph(fixed=True), solution.grid.future
    at_mode = first_order(graph, wanted_sums(solution.reference().cells))
    close(at_mode.means, solution.expected[future], rtol=2e-5)
    close(at_mode.errors[solution.grid.shape[0]], solution.total_error, rtol=2e-5)


def test_with_pattern_and_dispersions_known_the_posterior_mean_is_the_credibility_formula(wm):
    model = br.PoissonGamma(calendar=False, phi=15_000, lambda_origin=48_000)
    fit = model.fit(wm)
    pattern = fit.parameters()["estimate"]["pattern"].to_numpy()
    graph = pm.do(model.graph(wm), {"pattern": pattern})
    density = graph.compile_logp([graph["origin_effect"], graph["paid"]], mode="FAST_COMPILE")
    transform, effect = graph.rvs_to_transforms[graph["origin_effect"]], pt.vector()
    forward = transform.forward(effect, *graph["origin_effect"].owner.inputs)

    grid, logs, point = np.linspace(0.7, 1.3, 121), [], graph.initial_point()
    for u in grid:  # the origins are independent, so integrate over the youngest alone
        point["origin_effect_standard__"] = forward.eval(
            {effect: np.append(np.ones(9), u)}, mode="FAST_COMPILE"
        )
        logs.append(density(point) - np.log(u))
    weights = np.exp(np.array(logs) - max(logs))
    mean = integrate.simpson(grid * weights) / integrate.simpson(weights)
    close(mean * wm.prior_ultimate[9], fit.credibility().loc[9, "effect"], rtol=1e-6)


@pytest.mark.parametrize("log", [True, False])
def test_the_samplers_coordinates_invert_and_have_the_right_jacobian(log):
    transform, z = (
        Credible(pt.as_tensor([0.1, -0.2, 0.3]), pt.as_tensor([50.0, 3, 0]), log),
        pt.vector(),
    )
    inputs, at = [pt.as_tensor([4.0, 9, 6]), pt.as_tensor([0.3, 0.3, 0.3])], {z: [0.3, -1, 2]}
    value = transform.backward(z, *inputs)
    jacobian = pt.stack([pt.grad(value[k], z) for k in range(3)])
    results = [transform.forward(value, *inputs), jacobian, transform.log_jac_det(z, *inputs).sum()]
    back, matrix, claimed = (result.eval(at, mode="FAST_COMPILE") for result in results)
    close(back, at[z])
    close(claimed, np.linalg.slogdet(matrix)[1])


def test_phi_is_recovered_and_intervals_cover():
    n, phis, covered, covers_phi = 60, [], 0, 0
    for seed in range(n):
        triangle, future = simulated(seed, cv=0.05, phi=12_000)
        posterior = br.PoissonGamma().sample(triangle, seed=seed, draws=400, tune=300, chains=2)
        phi = posterior.trace.posterior["phi"].to_numpy()
        phis.append(np.median(phi))
        covers_phi += np.quantile(phi, 0.05) < 12_000 < np.quantile(phi, 0.95)
        covered += posterior.value_at_risk(0.05) < future.sum() < posterior.value_at_risk(0.95)
    assert abs(np.mean(phis) - 12_000) < 4 * stats.sem(phis)
    assert min(stats.binomtest(int(k), n, 0.9).pvalue for k in (covered, covers_phi)) > 0.01


def test_other_data_priors_and_fixings_of_one_shape_compile_nothing(wm, validations, monkeypatch):
    first = validations["poisson-gamma"].results[FULL]
    monkeypatch.setattr(nutpie, "compile_pymc_model", None)
    assert br.PoissonGamma().sample(wm, seed=1, threads=1).draws.equals(first.draws)

    tight = br.PoissonGamma(phi=9000, priors={"cv_calendar": br.priors.half_normal(0.005)})
    other = tight.sample(edited(wm, [((0, 9), 0), ((2, 3), np.nan), ((3, 5), -9000)]), seed=1)
    assert (
        other.trace.posterior["cv_calendar"].mean()
        < 0.02
        < first.trace.posterior["cv_calendar"].mean()
    )
    assert not other.draws.sel(origin=1).any()


@pytest.mark.parametrize("name", ["poisson-gamma", "tweedie", "adr"])
def test_default_priors_are_free_of_the_currency_unit(validations, name):
    own = validations[name].results[FULL]
    scaled = own.model.sample(like(own.triangle, own.triangle.incremental, 1e-5), seed=2)
    assert abs(scaled.reserve * 1e5 - own.reserve) < 4 * np.sqrt(2) * own.diagnostics.reserve_mcse
    close(scaled.prediction_error * 1e5, own.prediction_error, rtol=0.06)


def test_tweedies_power_can_be_random(swiss):
    model = PAPER_TWEEDIE.replace(power=None)
    posterior = model.sample(swiss, seed=1)
    power = posterior.trace.posterior["power"]
    assert posterior.converged
    assert abs(power.mean() - model.fit(swiss).estimates["power"]) < power.std()


def test_odp_posterior_is_near_its_closed_form(wm):
    posterior = br.ODP().sample(wm, seed=1, dispersions="fixed")
    close([posterior.reserve], [6_047_064], rtol=0.01)
    close(posterior.prediction_error, 429_892, rtol=0.03)


def test_short_chains_are_reported_as_not_converged(wm):
    posterior = br.PoissonGamma().sample(wm, seed=1, draws=20, tune=20)
    assert not posterior.converged
    assert any("has not converged" in note for note in posterior.notes)


def test_ctrl_c_gives_no_partial_posterior(wm):
    from bayes_reserve.engines.sampler import run_chains

    def interrupt(done):
        raise KeyboardInterrupt

    graph = br.PoissonGamma().solve(wm).graph(fixed=False)
    with pytest.raises(KeyboardInterrupt):
        run_chains(graph, 1, interrupt, draws=10**6, tune=100, chains=2)


@pytest.mark.parametrize(
    "model", [br.PoissonGamma(), PAPER_TWEEDIE, br.ADR(), br.Drift()], ids=model_id
)
def test_graphs_are_plain_pymc_models_without_potentials(wm, swiss, model):
    graph = model.graph(swiss if model.name == "tweedie" else wm)
    assert isinstance(graph, pm.Model)
    assert not graph.potentials
    assert np.isfinite(graph.compile_logp(mode="FAST_COMPILE")(graph.initial_point()))


def test_held_hyperparameters_are_in_the_draws(validations):
    closed, fixed = (validations["poisson-gamma"].results[name] for name in ("closed form", FIXED))
    close(fixed.trace.constant_data["cv_calendar"] ** 2, closed.estimates["lambda_calendar"])


def test_posterior_residuals_follow_the_closed_ones(validations):
    closed, fixed = (validations["adr"].results[name] for name in ("closed form", FIXED))
    ours, theirs = fixed.table("residuals"), closed.residuals()
    close(ours["fitted"], theirs["fitted"], rtol=0.005)
    assert ours["residual"].corr(theirs["residual"]) > 0.95


def test_loo_in_blocks_of_cells_is_arviz_own(validations, monkeypatch):
    from bayes_reserve.engines import predictive

    monkeypatch.setattr(predictive, "_CELLS_AT_ONCE", 18)  # the last block has one cell
    own = predictive.Predictive(validations["poisson-gamma"].results[FULL])
    with warnings.catch_warnings(action="ignore"):
        whole = az.loo(own._densities, pointwise=True)
    row = predictive.loo_table({"": own}).iloc[0]
    close([row["elpd"], row["std_error"]], [whole.elpd, whole.se])
    close(own.loo[1], whole.pareto_k)
