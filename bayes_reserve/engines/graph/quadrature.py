"""A few weighted amounts that stand for many, in a sum that the sampler works out at every step."""

import numpy as np
from numpy.polynomial import chebyshev

from bayes_reserve.common.arrays import Array

_DIGITS = 13


def stand_ins(amounts: Array) -> tuple[Array, Array]:
    """Nodes and weights, so that ``weights @ f(nodes)`` is the sum of ``f(amounts)``.

    ``f`` is interpolated at Chebyshev points of the log amount. That is exact to rounding if, like
    the log gamma function, it is analytic away from the negative axis. No amount may be negative.
    """
    distinct, counts = np.unique(amounts, return_counts=True)
    logs = np.log(amounts[amounts > 0])
    if len(distinct) < 3:
        return distinct, counts.astype(float)
    middle, half = (logs.max() + logs.min()) / 2, np.ptp(logs) / 2
    # The error falls by a fixed factor with each node, set by the singularities π off the axis.
    n = 4 + int(_DIGITS * np.log(10) / np.arcsinh(np.pi / max(half, 0.1)))
    if len(distinct) <= n or not half:
        return distinct, counts.astype(float)
    nodes = chebyshev.chebpts1(n)
    moments = chebyshev.chebvander((logs - middle) / half, n - 1).sum(axis=0)
    weights = np.linalg.solve(chebyshev.chebvander(nodes, n - 1).T, moments)
    return np.append(np.exp(middle + half * nodes), 0), np.append(weights, np.sum(amounts == 0))
