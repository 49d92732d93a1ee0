"""Methods that spread a volume over a development pattern, and their errors.

Each returns the expected payments in every cell (origins by periods) and the terms of the MSEP, as
covariances of ``sums``: a matrix with a row per future cell, in row-major order.
"""

import numpy as np

from hlik.base import Array, Mask, Matrix
from hlik.chain_ladder import variance_parameters
from hlik.matrices import cross_product, indicator
from hlik.multiplicative import MultiplicativeFit

type Terms = dict[str, Array]


def _by_origin(sums: Matrix, cells: Array, future: Mask) -> Array:
    """Each origin's contribution to each sum: sums by origins."""
    return cross_product(sums, cells[future], indicator(np.nonzero(future)[0], len(future)))


def _by_period(sums: Matrix, cells: Array, future: Mask) -> Array:
    return cross_product(sums, cells[future], indicator(np.nonzero(future)[1], future.shape[1]))


def _log_covariance(odp: MultiplicativeFit) -> Array:
    """Of an ODP fit's log multipliers at φ = 1: periods, then origins."""
    places = np.concatenate(odp.columns)
    return np.pad(odp.hglm.covariance, (0, 1))[np.ix_(places, places)]


def bornhuetter_ferguson(
    odp: MultiplicativeFit, phi: float, prior: Array, errors: Array, future: Mask, sums: Matrix
) -> tuple[Array, Terms]:
    """On the ODP pattern, with the MSEP of Alai, Merz and Wüthrich. ``odp`` is fitted at φ = 1.

    ``errors`` is the covariance of the priors' relative errors.
    """
    pattern = odp.multipliers[0] / odp.multipliers[0].sum()
    expected, periods = np.outer(prior, pattern), len(pattern)
    gradient = _by_period(sums, expected, future)
    gradient -= np.outer(gradient.sum(axis=1), pattern)  # the pattern must sum to 1
    origins = _by_origin(sums, expected, future)
    return expected, {
        "process": phi * cross_product(sums, expected[future], sums),
        "prior": origins @ errors @ origins.T,
        "estimation": phi * gradient @ _log_covariance(odp)[:periods, :periods] @ gradient.T,
    }


def cape_cod(
    odp: MultiplicativeFit, phi: float, volume: Array, observed: Mask, future: Mask, sums: Matrix
) -> tuple[Array, Terms]:
    """One loss ratio on the ODP pattern; the error is the delta method under the ODP model."""
    used = np.outer(volume, odp.multipliers[0]) * observed
    paid = odp.amounts.reshape(observed.shape) * observed
    expected = np.outer(volume, odp.multipliers[0]) * paid.sum() / used.sum()
    periods = _by_period(sums, expected, future)
    ratio_by_period = paid.sum(axis=0) / paid.sum() - used.sum(axis=0) / used.sum()
    ratio_gradient = np.concatenate([ratio_by_period, paid.sum(axis=1) / paid.sum()])
    gradient = np.outer(periods.sum(axis=1), ratio_gradient)
    gradient[:, : periods.shape[1]] += periods
    return expected, {
        "process": phi * cross_product(sums, expected[future], sums),
        "estimation": phi * gradient @ _log_covariance(odp) @ gradient.T,
    }


def loss_ratios(payments: Array, volume: Array) -> tuple[Array, Array]:
    """Each period's payments per unit of volume, and the volume observed; NaN is unobserved."""
    seen = volume @ ~np.isnan(payments)
    return np.nansum(payments, axis=0) / seen, seen


def _unit_variances(payments: Array, volume: Array, ratios: Array) -> Array:
    squares = (payments - np.outer(volume, ratios)) ** 2 / volume[:, None]
    return variance_parameters(np.nansum(squares, axis=0), (~np.isnan(payments)).sum(axis=0))


def additive(payments: Array, volume: Array, future: Mask, sums: Matrix) -> tuple[Array, Terms]:
    """Incremental loss ratios, with a variance per period that is proportional to the volume."""
    ratios, seen = loss_ratios(payments, volume)
    variances = _unit_variances(payments, volume, ratios)
    exposed = _by_period(sums, np.outer(volume, np.ones(len(ratios))), future)
    return np.outer(volume, ratios), {
        "process": cross_product(sums, np.outer(volume, variances)[future], sums),
        "estimation": (exposed * variances / seen) @ exposed.T,
    }


def mack_bornhuetter_ferguson(
    payments: Array, prior: Array, errors: Array, pattern: Array, future: Mask, sums: Matrix
) -> tuple[Array, Terms]:
    """On a given pattern, with the error of Mack, *The prediction error of Bornhuetter/Ferguson*.

    ``errors`` is the covariance of the priors' relative errors. The cumulative pattern's errors
    have the correlations of a Dirichlet distribution. An origin's error is spread like its
    payments.
    """
    variances = _unit_variances(payments, prior, pattern)
    pattern_variances = variances / loss_ratios(payments, prior)[1]
    developed_variance = np.minimum(future @ pattern_variances, ~future @ pattern_variances)
    expected = np.outer(prior, pattern)
    size = np.abs(expected) + 1e-12 * prior[:, None]  # an origin that expects nothing still errs
    outstanding = (size * future).sum(axis=1, keepdims=True)
    shares = _by_origin(sums, size / np.where(outstanding > 0, outstanding, 1.0), future)
    origins = _by_origin(sums, expected, future)

    developed = np.clip(~future @ pattern, 1e-12, 1 - 1e-12)
    odds = developed / (1 - developed)
    correlation = np.sqrt(np.minimum.outer(odds, odds) / np.maximum.outer(odds, odds))
    spread = shares * prior * np.sqrt(developed_variance)
    return expected, {
        "process": cross_product(sums, np.outer(prior, variances)[future], sums),
        "prior": origins @ errors @ origins.T,
        "estimation": spread @ (correlation + np.diag(errors.diagonal())) @ spread.T,
    }


def offset_with_uncertain_volumes(
    payments: Array, volumes: Array, future: Mask, sums: Matrix
) -> tuple[Array, Terms]:
    """The offset GLM refitted for each row of ``volumes``.

    The process and estimation terms are the fits' average; the prior term is their spread.
    """
    column_sums = np.maximum(np.nansum(payments, axis=0), 0.0)
    fitted = ~np.isnan(payments) & (column_sums > 0)
    seen = volumes @ ~np.isnan(payments)
    ratios = column_sums / seen
    squares = np.where(fitted, payments, 0.0) ** 2
    pearson = (
        (1 / np.where(volumes > 0, volumes, 1.0)) @ squares / np.where(ratios > 0, ratios, 1.0)
    ).sum(axis=1)
    phi = (pearson - column_sums.sum()) / (fitted.sum() - (column_sums > 0).sum())

    n, size = len(volumes), sums.shape[1]
    reserves, estimation = np.zeros((n, size)), np.zeros((size, size))
    for j in range(future.shape[1]):
        in_period = np.zeros(future.shape) + (np.arange(future.shape[1]) == j)
        exposed = volumes @ _by_origin(sums, in_period, future).T
        reserves += exposed * ratios[:, [j]]
        estimation += cross_product(exposed, phi * ratios[:, j] / seen[:, j] / n, exposed)
    noise = (volumes * phi[:, None]).T @ ratios / n
    return volumes.T @ ratios / n, {
        "process": cross_product(sums, noise[future], sums),
        "prior": np.cov(reserves, rowvar=False),
        "estimation": estimation,
    }
