"""Compiled: Newton steps on the effects, and the prediction, for one replicate.

The first factor's block of the information is diagonal, so it is eliminated and only the Schur
complement of the other parameters is inverted.
"""

from typing import NamedTuple

import numpy as np

from hlik.base import ZERO_VARIANCE, Array
from hlik.refit.compiling import compiled
from hlik.refit.layout import FIXED_LEVEL, TREND, Layout
from hlik.refit.matrices import (
    COLUMNS,
    ROWS,
    clear,
    copy,
    padded,
    scale_block,
    subtract_lower,
    subtract_product,
    sweep,
    zeros,
)

PINNED = 1 / ZERO_VARIANCE


class Work(NamedTuple):
    """One replicate's data, estimates and scratch space."""

    y: Array
    counts: Array
    weights: Array  # zero for a cell that left the fit
    first: Array  # parameters
    others: Array
    phi: Array
    lam: Array
    mean: Array
    log_mean: Array
    log_y: Array  # 0 unless y is positive
    scaled: Array  # weight * mean**(1 - power) / phi
    prior_precision: Array
    first_score: Array
    score: Array
    first_variance: Array  # the inverse of the diagonal block
    elimination: Array  # (first, others): the off-diagonal block, over the diagonal one
    inverse: Array  # of the Schur complement: the other parameters' covariance
    scratch: Array  # (2, parameters)
    known: Array  # by cell: exp(offset)
    first_factor: Array  # exp(first)
    factor: Array  # exp(others)
    growth: Array  # expm1(others)
    cross: Array  # (first, others): the off-diagonal block, or other work of its shape
    transposed: Array  # (others, first)
    information: Array  # the data's part of the Schur complement, in the lower triangle
    panels: Array
    first_gradients: Array  # (first, sums)
    gradients: Array  # (others, sums)
    spread: Array  # (others, sums)


def allocate(layout: Layout) -> Work:
    cells, first, others = len(layout.observed.first), layout.n_first, len(layout.kind)
    width, height, sums = padded(layout.n_informed), padded(first), padded(layout.n_origins + 1)
    by_name: dict[str, int | tuple[int, ...]] = {
        **dict.fromkeys(["y", "counts", "weights", "mean", "log_mean", "log_y"], cells),
        **dict.fromkeys(["scaled", "known"], cells),
        **dict.fromkeys(["first", "first_score", "first_variance", "first_factor"], first),
        **dict.fromkeys(["others", "prior_precision", "factor", "growth"], others),
        **dict.fromkeys(["elimination", "cross"], (height, width)),
        **dict.fromkeys(["inverse", "information"], (width, width)),
        **dict.fromkeys(["gradients", "spread"], (padded(others), sums)),
        "phi": len(layout.phi),
        "lam": len(layout.lam),
        "score": width,
        "scratch": (2, first + others + width),
        "transposed": (width, height),
        "panels": (4, ROWS, width),
        "first_gradients": (first, sums),
    }
    return Work(**{name: zeros(shape) for name, shape in by_name.items()})


@compiled
def start(layout: Layout, work: Work) -> None:
    """Match the first factor's margins; pin levels with no cells, and a second factor's base."""
    cells, paid, volume, used = layout.observed, work.first_score, work.first, work.scratch[0]
    paid[:] = 0.0
    volume[:] = 0.0
    used[:] = 0.0
    work.others[:] = 0.0
    for n in range(len(work.y)):
        work.log_y[n] = np.log(work.y[n]) if work.y[n] > 0 else 0.0
        paid[cells.first[n]] += work.weights[n] * work.y[n]
        work.known[n] = np.exp(cells.offset[n])
        volume[cells.first[n]] += work.weights[n] * work.known[n]
        for slot in range(len(layout.slots)):
            used[cells.columns[n, slot]] += work.weights[n]
    for j in range(layout.n_first):
        work.first[j] = np.log(paid[j] / volume[j]) if volume[j] > 0 else -np.inf
    has_base = False
    for c in range(len(layout.kind)):
        work.prior_precision[c] = 0.0
        if layout.kind[c] == FIXED_LEVEL and (used[c] == 0 or not has_base):
            work.prior_precision[c] = PINNED
            has_base = has_base or used[c] > 0
            work.others[c] = 0.0 if used[c] > 0 else -np.inf


@compiled
def _exponentiate(layout: Layout, work: Work) -> bool:
    """Once for each parameter, rather than each cell. False if a trend makes that no use."""
    for j in range(layout.n_first):
        work.first_factor[j] = np.exp(work.first[j])
    is_product = True
    for c in range(layout.n_informed):
        work.growth[c] = np.expm1(work.others[c])
        work.factor[c] = 1 + work.growth[c] if work.others[c] > -1 else np.exp(work.others[c])
        is_product = is_product and layout.kind[c] != TREND
    return is_product


@compiled
def evaluate(layout: Layout, work: Work) -> None:
    """The cells' means, and their pull on each parameter."""
    cells, is_product = layout.observed, _exponentiate(layout, work)
    work.first_score[:] = 0.0
    work.score[:] = 0.0
    for n in range(len(work.y)):
        if work.weights[n] == 0:
            work.mean[n], work.scaled[n] = 0.0, 0.0
            continue
        j = cells.first[n]
        eta, mean = cells.offset[n] + work.first[j], work.known[n] * work.first_factor[j]
        for slot in range(len(layout.slots)):
            eta += cells.values[n, slot] * work.others[cells.columns[n, slot]]
            mean *= work.factor[cells.columns[n, slot]]
        if not is_product:
            mean = np.exp(eta)
        scaled = work.weights[n] / work.phi[cells.group[n]]
        if layout.power != 1:
            scaled *= np.exp((1 - layout.power) * eta)
        work.log_mean[n], work.mean[n], work.scaled[n] = eta, mean, scaled
        score = scaled * (work.y[n] - mean)
        work.first_score[j] += score
        for slot in range(len(layout.slots)):
            work.score[cells.columns[n, slot]] += score * cells.values[n, slot]


@compiled
def invert(layout: Layout, work: Work, observed_share: float) -> bool:
    """Build and invert the information: Fisher's at share 0, the observed one at ``power - 1``."""
    cells, size, width = layout.observed, layout.n_informed, work.inverse.shape[1]
    matrix, cross, diagonal = work.information, work.cross, work.first_variance
    scales = work.scratch[1]
    clear(matrix)
    clear(cross)
    diagonal[:] = 0.0
    for n in range(len(work.y)):
        j = cells.first[n]
        weight = work.scaled[n] * (work.mean[n] + observed_share * (work.y[n] - work.mean[n]))
        diagonal[j] += weight
        for a in range(len(layout.slots)):
            column, part = cells.columns[n, a], weight * cells.values[n, a]
            cross[j, column] += part
            # A cell's columns rise with its slots, so this is the lower triangle.
            for b in range(a + 1):
                matrix[column, cells.columns[n, b]] += part * cells.values[n, b]
    for c in range(size):
        if layout.kind[c] >= 0:
            lam = max(work.lam[layout.kind[c]], ZERO_VARIANCE)
            work.prior_precision[c] = layout.psi[c] * work.factor[c] / lam
        scales[c] = matrix[c, c] + work.prior_precision[c]
    for j in range(layout.n_first):
        diagonal[j] = 1 / diagonal[j] if diagonal[j] > 0 else 0.0
        for c in range(0, width, COLUMNS):
            scale_block(work.elimination, cross, diagonal[j], j, c)
    subtract_lower(matrix, cross, work.elimination, size, layout.n_first)
    copy(matrix, work.inverse)
    for c in range(size):
        work.inverse[c, c] += work.prior_precision[c]
    return sweep(work.inverse, size, scales, work.panels)


@compiled
def newton_step(layout: Layout, work: Work) -> float:
    """Take one step, shortened if it is long, and return its full length."""
    size, reduced, step = layout.n_informed, work.scratch[0], work.scratch[1]
    for c in range(size):
        reduced[c] = work.score[c]
        if layout.kind[c] >= 0:
            lam = max(work.lam[layout.kind[c]], ZERO_VARIANCE)
            reduced[c] -= layout.psi[c] * work.growth[c] / lam
    for j in range(layout.n_first):
        for c in range(size):
            reduced[c] -= work.elimination[j, c] * work.first_score[j]
    length = 0.0
    for a in range(size):
        total = 0.0
        for c in range(size):
            total += work.inverse[a, c] * reduced[c]
        step[a] = total
        length = max(length, abs(total))
    for j in range(layout.n_first):
        total = work.first_variance[j] * work.first_score[j]
        for c in range(size):
            total -= work.elimination[j, c] * step[c]
        work.first_score[j] = total
        length = max(length, abs(total))
    share = 1 / max(length, 1.0)
    for c in range(size):
        work.others[c] += share * step[c]
    for j in range(layout.n_first):
        work.first[j] += share * work.first_score[j]
    return length


@compiled
def solve(layout: Layout, work: Work, tolerance: float) -> float:
    """Newton steps until one is shorter than ``tolerance``: its length, or NaN on failure.

    Starts from the last ``evaluate``. Leaves the means at the solution and Fisher's information
    inverted. At power 1 that inverse is the last step's, so it is as old as that length.
    """
    for _ in range(60):
        if not invert(layout, work, layout.power - 1):
            break
        length = newton_step(layout, work)
        evaluate(layout, work)
        if length < tolerance:
            return length if layout.power == 1 or invert(layout, work, 0.0) else np.nan
    return np.nan


@compiled
def approach(layout: Layout, work: Work, tolerance: float) -> None:
    """Steps with the last replicate's inverse, while they shrink fast; ``solve`` finishes."""
    last = 4.0
    while last >= tolerance:
        length = newton_step(layout, work)
        if not length < last:
            start(layout, work)
        evaluate(layout, work)
        if not length < last / 4:
            return
        last = length


@compiled
def predict(layout: Layout, work: Work, amounts: Array, msep: Array) -> None:
    """The future cells' amounts, and the MSEP of each origin's sum and of the total."""
    cells, first, total, size = layout.future, layout.n_first, layout.n_origins, layout.n_informed
    by_first, reduced, spread = work.first_gradients, work.gradients, work.spread
    clear(by_first)
    clear(reduced)
    clear(spread)
    msep[:] = 0.0
    for n in range(len(amounts)):
        eta = cells.offset[n] + work.first[cells.first[n]]
        for slot in range(len(layout.slots)):
            eta += cells.values[n, slot] * work.others[cells.columns[n, slot]]
        amounts[n] = cells.weights[n] * np.exp(eta)
        worth = cells.price[n] * amounts[n]
        noise = work.phi[cells.group[n]] * cells.price[n] * worth
        if layout.power != 1:
            noise *= np.exp((layout.power - 1) * eta)
        for row in (cells.origin[n], np.uint32(total)):
            msep[row] += noise
            by_first[cells.first[n], row] += worth
            for slot in range(len(layout.slots)):
                reduced[cells.columns[n, slot], row] += worth * cells.values[n, slot]
    for j in range(first):
        for row in range(total + 1):
            msep[row] += by_first[j, row] ** 2 * work.first_variance[j]
    for c in range(size, len(layout.kind)):
        precision = work.prior_precision[c]
        if layout.kind[c] >= 0:
            precision = layout.psi[c] / max(work.lam[layout.kind[c]], ZERO_VARIANCE)
        for row in range(total + 1):
            if reduced[c, row] != 0:
                msep[row] += reduced[c, row] ** 2 / precision
    subtract_product(reduced, work.elimination, by_first, size, first)
    subtract_product(spread, work.inverse, reduced, size, size)
    for c in range(size):
        for row in range(total + 1):
            msep[row] -= spread[c, row] * reduced[c, row]
