"""Correlated effects, covariates, floors and priors on dispersions, against other solvers."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import integrate, optimize, sparse, stats

import hlik
from hlik import matrices

NORMAL = hlik.Family(0, "identity")


def series(correlation, phi=None, lam=None, size=60, rows=60):
    effect = hlik.RandomEffect(
        np.arange(rows), np.zeros(size), "normal", lam or hlik.Dispersion(), correlation
    )
    return hlik.HGLM(np.ones((rows, 1)), NORMAL, (effect,), dispersion=phi or hlik.Dispersion())


@pytest.fixture(scope="module")
def walk():
    rng = np.random.default_rng(3)
    return 5 + rng.normal(0, 0.5, 60).cumsum() + rng.normal(0, 1, 60)


def test_a_random_walk_is_the_local_level_model(walk):
    peer = sm.tsa.UnobservedComponents(walk, "llevel", use_exact_diffuse=True)
    peer = peer.fit(method="nm", xtol=1e-10, ftol=1e-12, maxiter=2000, disp=False)
    fit = hlik.fit(series(hlik.Correlation.random_walk(63), size=63), walk)
    assert fit.converged
    assert [fit.phi.values[0], fit.lambdas[0].values[0]] == pytest.approx(peer.params, rel=1e-5)
    assert fit.beta + fit.effects[0][:60] == pytest.approx(peer.smoothed_state[0], rel=1e-5)
    new, forecast = hlik.predict(fit, np.ones((3, 1)), (np.arange(60, 63),)), peer.get_forecast(3)
    assert new.amounts == pytest.approx(forecast.predicted_mean, rel=1e-5)
    assert new.msep(np.eye(3)).total.diagonal() == pytest.approx(forecast.var_pred_mean, rel=1e-5)


def test_an_autoregressive_effect_is_the_kalman_smoother(walk):
    rho, phi, lam = 0.7, 0.8, 1.5
    peer = sm.tsa.SARIMAX(walk - 5, order=(1, 0, 0), measurement_error=True)
    peer = peer.smooth([rho, phi, lam * (1 - rho**2)])
    correlation = hlik.Correlation.autoregressive(60, rho)
    effect = hlik.RandomEffect(
        np.arange(60), np.full(60, 5.0), "normal", hlik.Dispersion(lam), correlation
    )
    model = hlik.HGLM(np.ones((60, 0)), NORMAL, (effect,), dispersion=hlik.Dispersion(phi))
    fit = hlik.fit(model, walk)
    assert fit.effects[0] - 5 == pytest.approx(peer.smoothed_state[0], abs=1e-8)
    assert fit.effect_covariances[0].diagonal() == pytest.approx(peer.smoothed_state_cov[0, 0])
    assert fit.adjusted_profile() == pytest.approx(peer.llf)


def test_a_given_precision_is_the_same_prior(walk):
    correlation = hlik.Correlation.autoregressive(60, -0.4)
    precision = sparse.csr_array(np.linalg.inv(correlation.covariance).round(12))
    first, second = (
        hlik.fit(series(each, phi=hlik.Dispersion(0.5)), walk)
        for each in (correlation, hlik.Correlation.from_precision(precision))
    )
    assert first.lambdas[0].values == pytest.approx(second.lambdas[0].values, rel=1e-6)
    assert first.effects[0] == pytest.approx(second.effects[0], abs=1e-6)


def test_an_effect_on_a_covariate_is_a_random_slope():
    rng, groups = np.random.default_rng(1), np.repeat(np.arange(15), 8)
    x = rng.normal(size=120)
    y = 2 + (1 + rng.normal(0, 0.7, 15))[groups] * x + rng.normal(size=120)
    design = np.column_stack([np.ones(120), x])
    peer = sm.MixedLM(y, design, groups, exog_re=x[:, None]).fit(method="bfgs", gtol=1e-8)
    effect = hlik.RandomEffect(groups, np.zeros(15), "normal", covariate=x)
    fit = hlik.fit(hlik.HGLM(design, NORMAL, (effect,)), y)
    slopes = [peer.random_effects[k].iloc[0] for k in range(15)]
    assert fit.beta == pytest.approx(peer.fe_params, rel=1e-4)
    assert fit.lambdas[0].values[0] == pytest.approx(peer.cov_re[0, 0], rel=1e-4)
    assert fit.effects[0] == pytest.approx(slopes, abs=1e-4)
    new = hlik.predict(fit, np.array([[1.0, 3.0]]), (np.array([4]),), covariates=([3.0],))
    assert new.amounts[0] == pytest.approx(peer.fe_params @ [1, 3] + 3 * slopes[4], rel=1e-4)
    with pytest.raises(hlik.HGLMError, match="covariate"):
        hlik.predict(fit, np.array([[1.0, 3.0]]), (np.array([4]),))


def test_priors_on_dispersions_give_the_mode_of_the_restricted_likelihood_times_them(walk):
    priors = stats.lognorm(0.3, scale=2.0).logpdf, stats.halfnorm(scale=0.1).logpdf
    peer = sm.tsa.UnobservedComponents(walk, "llevel", use_exact_diffuse=True)

    def loss(logs):
        values = np.exp(logs)
        return -(peer.loglike(values) + priors[0](values[0]) + priors[1](values[1]) + logs.sum())

    best = optimize.minimize(loss, [0, -1], method="Nelder-Mead", options={"xatol": 1e-8}).x
    phi, lam = (hlik.Dispersion(prior=prior) for prior in priors)
    fit = hlik.fit(series(hlik.Correlation.random_walk(60), phi, lam), walk)
    assert fit.converged
    assert [fit.phi.values[0], fit.lambdas[0].values[0]] == pytest.approx(np.exp(best), rel=1e-5)


def test_a_number_among_the_priors_holds_its_group(walk):
    phi = hlik.Dispersion(groups=np.arange(60) // 30, prior=[0.25, lambda value: -np.log(value)])
    fit = hlik.fit(hlik.HGLM(np.eye(2).repeat(30, axis=0), NORMAL, dispersion=phi), walk)
    assert fit.phi.values[[0, -1]] == pytest.approx([0.25, walk[30:].var(ddof=1)])


def test_a_floor_solves_its_quasi_likelihood_with_negative_responses():
    x, y = np.arange(8.0), np.array([50, 31, 12, 0, -3, 6, 0, -1.0])
    design, family = np.column_stack([np.ones(8), x]), hlik.FlooredPoisson(2.0)

    def score(beta):
        mean = np.exp(design @ beta)
        return ((y - mean) * mean / (mean + 2)) @ design

    fit = hlik.fit(hlik.HGLM(design, family), y)
    assert fit.beta == pytest.approx(optimize.fsolve(score, [4, -1]), abs=1e-7)
    deviances = [
        2 * integrate.quad(lambda t, seen=seen: (seen - t) / (abs(t) + 2), mean, seen)[0]
        for seen, mean in zip(y, fit.mean, strict=True)
    ]
    assert fit.phi.values[0] == pytest.approx(sum(deviances) / 6, rel=1e-6)
    new = hlik.predict(fit, design[-1:])
    assert new.variances == pytest.approx(fit.phi.values[0] * (fit.mean[-1:] + 2))


def test_the_sparse_path_gives_the_dense_one(walk, monkeypatch):
    def figures():
        fit = hlik.fit(series(hlik.Correlation.random_walk(63, centred=True), size=63), walk)
        new = hlik.predict(fit, np.ones((3, 1)), (np.arange(60, 63),))
        one_year = new.development_msep(np.ones((3, 1)), np.arange(3) == 0)
        return new.design, [*fit.leverages, *new.msep(np.ones((3, 1))).total[0], *one_year[0]]

    dense = figures()
    monkeypatch.setattr(matrices, "_DENSE_ENTRIES", 0)
    design, values = figures()
    assert isinstance(dense[0], np.ndarray)
    assert design.rows.nnz == 6
    assert values == pytest.approx(dense[1])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hlik.Correlation.autoregressive(3, 1.0), "random walk"),
        (lambda: hlik.Correlation.random_walk(3, [1, 1]), "each of 3 levels"),
        (lambda: hlik.Correlation.from_precision([[1, -1], [-1, 1]]), "positive definite"),
        (lambda: hlik.Correlation.from_precision([[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: series(hlik.Correlation.random_walk(5)), "60 levels"),
        (lambda: hlik.RandomEffect([0], [1.0], covariate=[2.0]), "normal"),
        (lambda: hlik.Dispersion(1.0, prior=np.log), "estimated"),
        (lambda: hlik.FlooredPoisson(0.0), "positive"),
    ],
)
def test_bad_specifications_are_refused(make, message):
    with pytest.raises(hlik.HGLMError, match=message):
        make()
