"""The link ratios to select from, and Mack's two tests of chain ladder's assumptions.

``ratios`` is origins by steps, with NaN where a link is unknown or not counted.
"""

import math

import numpy as np
import pandas as pd
from scipy import special

from bayes_reserve.common.arrays import Array, Index, Mask


def averages(cumulative: Array, links: Mask) -> dict[str, Array]:
    """The usual candidates for each factor, from the ``links`` that count."""
    before, after = (
        np.ma.array(part, mask=~links) for part in (cumulative[:, :-1], cumulative[:, 1:])
    )
    ratios, age = after / before, links[::-1].cumsum(axis=0)[::-1]
    columns = {"volume_weighted": after.sum(axis=0) / before.sum(axis=0)}
    for n in (5, 3):
        columns[f"latest_{n}"] = (after * (age <= n)).sum(axis=0) / (before * (age <= n)).sum(
            axis=0
        )
    columns |= {"simple": ratios.mean(axis=0), "median": np.ma.median(ratios, axis=0)}
    columns |= {"lowest": ratios.min(axis=0), "highest": ratios.max(axis=0)}
    return {name: np.ma.filled(values, np.nan) for name, values in columns.items()}


def mack_tests(ratios: Array, calendar: Index) -> pd.DataFrame:
    """Two-sided, by the normal approximation; a test without enough links has an empty row."""
    table = pd.DataFrame(
        [_correlation(ratios), _calendar_effect(ratios, calendar)],
        index=pd.Index(["correlated factors", "calendar effects"], name="test"),
        columns=["statistic", "expected", "std_error"],
    )
    distance = (table["statistic"] - table["expected"]).abs() / table["std_error"]
    return table.assign(p_value=2 * special.ndtr(-distance))


def _correlation(ratios: Array) -> tuple[float, float, float]:
    """Spearman's coefficients of neighbouring steps, weighted by their inverse variances."""
    total = weight = 0.0
    for j in range(ratios.shape[1] - 1):
        ranks = pd.DataFrame(ratios[:, j : j + 2]).dropna().rank()
        if len(ranks) > 1 and (ranks.nunique() > 1).all():
            total += (len(ranks) - 1) * np.corrcoef(ranks.to_numpy().T)[0, 1]
            weight += len(ranks) - 1
    return (total / weight, 0.0, weight**-0.5) if weight else (np.nan,) * 3


def _calendar_effect(ratios: Array, calendar: Index) -> tuple[float, float, float]:
    """On each diagonal, the fewer of the ratios above and below their steps' medians."""
    sides = np.sign(ratios - np.ma.median(np.ma.masked_invalid(ratios), axis=0).filled(np.nan))
    statistic = mean = variance = 0.0
    for period in np.unique(calendar):
        large, small = (int((sides[calendar == period] == side).sum()) for side in (1, -1))
        n = large + small
        chances = np.array([math.comb(n, k) / 2**n for k in range(n + 1)])
        fewer = np.minimum(np.arange(n + 1), np.arange(n, -1, -1))
        statistic, mean = statistic + min(large, small), mean + chances @ fewer
        variance += chances @ fewer**2 - (chances @ fewer) ** 2
    return (statistic, mean, variance**0.5) if variance else (np.nan,) * 3
