"""Draws from fitted multiplicative models, for bootstraps and re-reserving."""

import numpy as np
from scipy import special

from hlik.base import Array, Index, Mask
from hlik.multiplicative import MultiplicativeFit

_EXACT_COUNT = 1e15  # NumPy refuses larger Poisson means; their noise is below rounding anyway
_LEAST_PSI = 1e-4  # of its mean: a diffuse gamma's draws can underflow


def draw_gamma(rng: np.random.Generator, mean: Array, lam: Array | float, n: int) -> Array:
    """``n`` rows of effects with the given mean and variance ``mean * lam``; λ may be 0."""
    safe = np.where(np.asarray(lam) > 0, lam, 1.0)
    draws = safe * rng.standard_gamma(mean / safe, (n, len(mean)))
    return np.where(np.asarray(lam) > 0, draws, mean)


def draw_amounts(
    fit: MultiplicativeFit, rng: np.random.Generator, n: int, around_estimates: bool = False
) -> Array:
    """Every cell's expected amount under new random effects, drawn about ψ or their estimates.

    A diffuse factor's prior says nothing about where its effects lie, so they stay as estimated.
    """
    amounts, lambdas = np.tile(fit.amounts, (n, 1)), iter(fit.lambdas)
    for factor, estimates in zip(fit.model.factors, fit.multipliers, strict=True):
        if factor.psi is not None:
            drawn = draw_gamma(rng, estimates if around_estimates else factor.psi, next(lambdas), n)
            if not factor.diffuse:
                amounts *= (drawn / estimates)[:, factor.levels]
    return amounts


def draw_psi(fit: MultiplicativeFit, rng: np.random.Generator, n: int) -> Array:
    """New ψ for the random factors' levels, end to end.

    In the h-likelihood ψ is one more observation of its effect, with dispersion λ. Simulating it
    like the payments, about the estimate, gives refitted effects the spread of their posterior.
    """
    estimates = [
        m for f, m in zip(fit.model.factors, fit.multipliers, strict=True) if f.psi is not None
    ]
    drawn = [
        np.maximum(draw_gamma(rng, mean, lam, n), _LEAST_PSI * mean)
        for mean, lam in zip(estimates, fit.lambdas, strict=True)
    ]
    return np.hstack([np.empty((n, 0)), *drawn])


def draw_payments(
    rng: np.random.Generator,
    amounts: Array,
    phi: Array | float,
    power: float = 1.0,
    weights: Array | float = 1.0,
) -> tuple[Array, Array]:
    """Payments and counts: φ times a Poisson count at power 1, else a Poisson sum of gammas."""
    if power == 1:
        exact = amounts >= _EXACT_COUNT * phi
        counts = rng.poisson(amounts / np.where(exact, np.inf, phi)).astype(float)
        return np.where(exact, amounts, phi * counts), counts
    mean = amounts / weights
    size = phi * mean ** (power - 1)
    counts = rng.poisson(amounts / ((2 - power) * np.where(size > 0, size, 1.0))).astype(float)
    payments = (power - 1) * size * rng.standard_gamma(counts * (2 - power) / (power - 1))
    # A tiny gamma shape can underflow, and a counted payment must stay positive.
    return np.where(counts > 0, np.maximum(payments, 1e-300), 0.0), counts


def log_covariance_root(fit: MultiplicativeFit, cells: Index | Mask) -> Array:
    """A root of the covariance of some future cells' log means."""
    design = fit.prediction.design[cells]
    values, vectors = np.linalg.eigh(design @ (design @ fit.hglm.covariance).T)
    return vectors * np.sqrt(np.maximum(values, 0))


def draw_uncertain_amounts(
    fit: MultiplicativeFit,
    cells: Index | Mask,
    rng: np.random.Generator,
    n: int,
    root: Array | None = None,
) -> Array:
    """Some future cells' expected amounts, given the data, with their first-order uncertainty.

    They are gamma, joined by a normal copula: a lognormal with the same log variance would
    overstate the mean and the variance of periods that rest on one or two payments. ``root`` saves
    working out ``log_covariance_root`` at every call.
    """
    root = log_covariance_root(fit, cells) if root is None else root
    normal = rng.standard_normal((n, len(root))) @ root.T
    variance = np.maximum(np.einsum("ij,ij->i", root, root), 1e-12)
    uniform = special.ndtr(normal / np.sqrt(variance))
    return fit.prediction.amounts[cells] * variance * special.gammaincinv(1 / variance, uniform)
