"""The cross-classified fit by marginal totals, for many triangles at once."""

import numpy as np

from hlik.base import Array, Index, Mask


def match_margins(payments: Array, observed: Mask, latest: Index) -> tuple[Array, Array, Mask]:
    """Origin levels and a pattern whose products match the observed row and column sums.

    This is chain ladder, negative sums included. ``payments`` is origins by periods by replicates,
    and ``latest`` each origin's last past period. Unobserved past cells take their fitted values
    until these settle. The third result marks the replicates that have a finite solution.
    """
    past = np.arange(observed.shape[1]) <= latest[:, None]
    rows, columns = np.nonzero(past & ~observed)
    filled = np.where(observed[..., None], payments, 0.0)
    with np.errstate(all="ignore"):
        for step in range(500):
            levels, pattern = _staircase(filled, latest)
            fitted = levels[rows] * pattern[columns]
            change = np.abs(fitted - filled[rows, columns]).sum(axis=0)
            unsettled = change > 1e-10 * np.abs(levels).sum(axis=0)
            if not unsettled.any():
                break
            if step == 20:  # with much of the triangle unobserved, plain iteration crawls
                jump = _by_newton(filled, observed, pattern)[:, rows, columns].T
                fitted = np.where(np.isfinite(jump).all(axis=0), jump, fitted)
            filled[rows, columns] = fitted
    finite = np.isfinite(levels).all(axis=0) & np.isfinite(pattern).all(axis=0)
    return levels, pattern, finite & ~unsettled


def _by_newton(payments: Array, observed: Mask, start: Array) -> Array:
    """The fitted cells, replicates first; NaN where the pattern's equations are not solved."""
    seen, known = observed.astype(float), payments * observed[..., None]
    by_origin, by_period = known.sum(axis=1).T, known.sum(axis=0).T
    pattern, size = start.T.copy(), np.abs(by_period).sum(axis=1, keepdims=True)
    for step in range(80):
        developed = np.where(by_origin == 0, 1.0, pattern @ seen.T)
        levels = by_origin / developed
        volume = np.where(by_period == 0, size, levels @ seen)
        gaps = (pattern * volume - by_period) / size
        if not (unsolved := np.abs(gaps).sum(axis=1) > 1e-14).any():
            break
        if step < 60:  # alternate between the margins, to come within Newton's reach
            pattern = by_period / volume
            continue
        shared = (seen.T * (levels / developed)[:, None, :]) @ seen
        slopes = volume[:, :, None] * np.eye(len(seen.T)) - pattern[:, :, None] * shared
        # The equations leave the pattern's scale free, so the step is made to keep its sum.
        slopes = slopes / size[:, :, None] + np.abs(pattern)[:, :, None]
        usable = unsolved & np.isfinite(slopes).all(axis=(1, 2))
        pattern[usable] -= (np.linalg.pinv(slopes[usable]) @ gaps[usable, :, None])[..., 0]
    solved = np.abs(gaps).sum(axis=1) < 1e-11
    return np.where(solved[:, None, None], levels[:, :, None] * pattern[:, None, :], np.nan)


def _staircase(payments: Array, latest: Index) -> tuple[Array, Array]:
    """From the last period backwards: its origins' levels are known, which gives its share."""
    by_origin, by_period = payments.sum(axis=1), payments.sum(axis=0)
    levels, pattern = np.zeros(by_origin.shape), np.zeros(by_period.shape)
    developed, volume = np.ones(payments.shape[2]), np.zeros(payments.shape[2])
    for j in reversed(range(payments.shape[1])):
        rows = latest == j
        levels[rows] = np.where(by_origin[rows] == 0, 0.0, by_origin[rows] / developed)
        volume += levels[rows].sum(axis=0)
        pattern[j] = np.where(by_period[j] == 0, 0.0, by_period[j] / volume)
        developed -= pattern[j]
    return levels, pattern


def one_year_weights(fitted: Array, latest: Index) -> dict[str, np.ndarray]:
    """The weights of Cavastracci Strascia and Tripodi for the next diagonal, youngest origin first.

    ``r`` is a payment's share of its origin's cumulative amount, and ``alpha`` that origin's share
    of the next factor's volume. ``s`` (by origin) and ``q`` (of the open origins together) are the
    elasticities of next year's ultimates with respect to each payment, whose mean is ``mu``.
    """
    cumulative = fitted.cumsum(axis=1)
    rows = np.flatnonzero(latest < fitted.shape[1] - 1)[::-1]
    periods, pattern = latest[rows], cumulative.sum(axis=0)
    r = 1 - pattern[periods] / np.where(pattern > 0, pattern, np.inf)[periods + 1]
    volumes = cumulative.cumsum(axis=0)[rows, periods]
    alpha = cumulative[rows, periods] / np.where(volumes > 0, volumes, np.inf)
    younger = np.arange(len(latest))[:, None] - rows
    s = r * np.where(younger == 0, 1.0, alpha * (younger > 0))
    ultimates = cumulative[:, -1]
    q = ultimates @ s / (ultimates[rows].sum() or np.inf)
    return {"origin": rows, "alpha": alpha, "q": q, "mu": fitted[rows, periods + 1], "r": r, "s": s}
