"""How far a model's standardised errors are from normal, since its variances are estimates."""

from typing import Protocol, runtime_checkable

import numpy as np
from scipy import sparse

from bayes_reserve.common.arrays import Array
from bayes_reserve.triangle.grid import Grid
from hlik.allowance import Allowance, LinearModel, satterthwaite
from hlik.dispersions import row_equation
from hlik.matrices import cross_product, indicator
from hlik.multiplicative import MultiplicativeFit


@runtime_checkable
class HasAllowance(Protocol):
    def allowance(self, periods: int | None = None) -> Allowance | None:
        """By origin and in total: for the reserve, or the development result over ``periods``.

        None if these settings give none; an ``HGLMError`` if these data do.
        """


def origin_sums(grid: Grid, past: int, amounts: Array) -> Array:
    """So many ``past`` rows and then the future cells, by the origins and their total."""
    sums = np.zeros((past + len(grid.future), grid.shape[0] + 1))
    sums[past:, -1] = amounts * grid.future_prices
    sums[past + np.arange(len(grid.future)), grid.origin[grid.future]] = sums[past:, -1]
    return sums


def errors_of(model: LinearModel, sums: Array, grid: Grid, periods: int | None) -> Array:
    """Each row's weight in the reserves' errors, or in their development over ``periods``."""
    if periods is None:
        return model.errors(sums)
    return model.resolved(sums, np.pad(grid.due(periods), (int(model.known.sum()), 0)))


def multiplicative_allowance(
    fitted: MultiplicativeFit, grid: Grid, periods: int | None, phi_is_estimated: bool
) -> Allowance:
    """From the model on the scale of its linear predictor. Its MSEP is the scale."""
    hglm, future = fitted.hglm, fitted.prediction
    model, past = hglm.model, len(hglm.y)
    precision = model.weights * model.family.information(hglm.mean) / hglm.phi.values
    to_come = future.variances / np.where(future.slopes > 0, future.slopes, np.inf) ** 2
    from_residuals = phi_is_estimated and hglm.counts is None
    designs = [sparse.csr_array(each) for each in (model.augmented[0], future.design)]
    linear = LinearModel(
        design=sparse.vstack(designs, format="csr"),
        noise=np.append(1 / precision, to_come),
        known=np.arange(past + len(to_come)) < past,
        blocks=model.blocks,
        units=np.append(np.ones(model.n_fixed), 1 / model.prior.scale),
        lambdas=np.array(fitted.lambdas),
        estimated=np.array([*(each.lam is None for each in fitted.model.random), from_residuals]),
    )
    sums = origin_sums(grid, past, future.slopes)
    errors = errors_of(linear, sums, grid, periods)
    variance, sampling = linear.variance(errors)
    if phi_is_estimated and not from_residuals:
        sampling += _from_counts(fitted, linear.noise[:, None] * errors**2)
    with_estimate = linear.covariance(sums - linear.errors(sums), errors)
    tilt = 1 + 2 * with_estimate / np.where(variance > 0, variance, np.inf)
    return Allowance(satterthwaite(variance, sampling), tilt=tilt)


def _from_counts(fitted: MultiplicativeFit, noise: Array) -> Array:
    """The sampling variance of sums of the rows' ``noise``, when counts give the φs."""
    hglm, spec = fitted.hglm, fitted.model.dispersion
    groups = np.zeros(len(fitted.phi), np.intp) if spec.groups is None else spec.groups
    design = indicator(groups, int(groups.max()) + 1) if spec.design is None else spec.design
    rows = row_equation(hglm.model, hglm.y, hglm.counts, hglm.mean, hglm.phi.values, hglm.leverages)
    information = cross_product(design[fitted.fitted], rows.information, design[fitted.fitted])
    slopes = design[np.append(fitted.fitted, fitted.model.future)].T @ noise
    return (slopes * (np.linalg.pinv(information, hermitian=True) @ slopes)).sum(axis=0)
