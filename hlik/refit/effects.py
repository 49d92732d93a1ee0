"""Compiled: Newton steps on the effects, and the prediction, for one replicate.

The first factor's block of the information is diagonal, so it is eliminated and only the Schur
complement of the other parameters is inverted.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from hlik.base import ZERO_VARIANCE, Array
from hlik.refit.compiling import compiled
from hlik.refit.layout import FIXED_LEVEL, Layout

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
    scratch: Array  # (rows, parameters)


def allocate(layout: Layout) -> Work:
    cells, first, others = len(layout.observed.first), layout.n_first, len(layout.kind)
    padded = -(-layout.n_informed // 4) * 4  # whole vector registers
    sizes = [cells] * 3 + [first, others, len(layout.phi), len(layout.lam)] + [cells] * 4
    sizes += [others, first, padded, first]
    shapes = [(first, padded), (padded, padded), (max(first, 4), first + others + padded)]
    return Work(*(np.zeros(shape) for shape in [*sizes, *shapes]))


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
        volume[cells.first[n]] += work.weights[n] * np.exp(cells.offset[n])
        for slot in range(cells.columns.shape[1]):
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
def evaluate(layout: Layout, work: Work) -> None:
    """The cells' means, and their pull on each parameter."""
    cells = layout.observed
    work.first_score[:] = 0.0
    work.score[:] = 0.0
    for n in range(len(work.y)):
        if work.weights[n] == 0:
            work.mean[n], work.scaled[n] = 0.0, 0.0
            continue
        eta = cells.offset[n] + work.first[cells.first[n]]
        for slot in range(cells.columns.shape[1]):
            eta += cells.values[n, slot] * work.others[cells.columns[n, slot]]
        work.log_mean[n], work.mean[n] = eta, np.exp(eta)
        work.scaled[n] = work.weights[n] / work.phi[cells.group[n]]
        if layout.power != 1:
            work.scaled[n] *= np.exp((1 - layout.power) * eta)
        score = work.scaled[n] * (work.y[n] - work.mean[n])
        work.first_score[cells.first[n]] += score
        for slot in range(cells.columns.shape[1]):
            work.score[cells.columns[n, slot]] += score * cells.values[n, slot]


@compiled
def invert(layout: Layout, work: Work, observed_share: float) -> bool:
    """Build and invert the information: Fisher's at share 0, the observed one at ``power - 1``."""
    cells, size, width = layout.observed, layout.n_informed, work.inverse.shape[1]
    matrix, cross, diagonal, row = work.inverse, work.elimination, work.first_variance, work.scratch
    matrix[:] = 0.0
    cross[:] = 0.0
    diagonal[:] = 0.0
    for n in range(len(work.y)):
        weight = work.scaled[n] * (work.mean[n] + observed_share * (work.y[n] - work.mean[n]))
        diagonal[cells.first[n]] += weight
        for a in range(cells.columns.shape[1]):
            column, part = cells.columns[n, a], weight * cells.values[n, a]
            cross[cells.first[n], column] += part
            for b in range(cells.columns.shape[1]):
                matrix[column, cells.columns[n, b]] += part * cells.values[n, b]
    for c in range(len(layout.kind)):
        if layout.kind[c] >= 0:
            lam = max(work.lam[layout.kind[c]], ZERO_VARIANCE)
            work.prior_precision[c] = layout.psi[c] * np.exp(work.others[c]) / lam
        if c < size:
            matrix[c, c] += work.prior_precision[c]
            row[1, c] = matrix[c, c]
    for j in range(layout.n_first):
        diagonal[j] = 1 / diagonal[j] if diagonal[j] > 0 else 0.0
        for c in range(width):
            row[0, c] = cross[j, c]
            cross[j, c] *= diagonal[j]
        for a in range(size):
            if row[0, a] != 0:
                subtract(matrix, a, row[0, a], cross, j, a + 4)
    return _sweep(matrix, size, row)


@compiled
def _sweep(matrix: Array, size: int, row: Array) -> bool:
    """Invert in place from the lower triangle. ``row[1]`` holds each pivot's own scale."""
    for k in range(size):  # the matrix is positive definite, so no pivoting
        if not matrix[k, k] > 1e-14 * row[1, k]:
            return False
        reciprocal = 1 / matrix[k, k]
        for c in range(size):
            row[0, c] = matrix[max(k, c), min(k, c)]
        for a in range(size):
            subtract(matrix, a, row[0, a] * reciprocal, row, 0, a + 4)
        for c in range(size):
            matrix[max(k, c), min(k, c)] = row[0, c] * reciprocal
        matrix[k, k] = -reciprocal
    for a in range(size):
        for c in range(a + 1):
            matrix[a, c] = matrix[c, a] = -matrix[a, c]
    return True


@njit(inline="always")
def subtract(target: Array, a: int, multiple: float, source: Array, b: int, width: int) -> None:
    """Row ``a`` of ``target`` loses a multiple of row ``b``; unrolled, as rows are short."""
    for block in range(width // 4):
        c = np.uint64(4 * block)
        c1, c2, c3 = c + np.uint64(1), c + np.uint64(2), c + np.uint64(3)
        i, j = np.uint64(a), np.uint64(b)
        s0, s1, s2, s3 = source[j, c], source[j, c1], source[j, c2], source[j, c3]
        t0, t1, t2, t3 = target[i, c], target[i, c1], target[i, c2], target[i, c3]
        target[i, c], target[i, c1] = t0 - multiple * s0, t1 - multiple * s1
        target[i, c2], target[i, c3] = t2 - multiple * s2, t3 - multiple * s3


@compiled
def newton_step(layout: Layout, work: Work) -> float:
    """Take one step, shortened if it is long, and return its full length."""
    size, reduced, step = layout.n_informed, work.scratch[0], work.scratch[1]
    for c in range(size):
        reduced[c] = work.score[c]
        if layout.kind[c] >= 0:
            lam = max(work.lam[layout.kind[c]], ZERO_VARIANCE)
            reduced[c] -= layout.psi[c] * np.expm1(work.others[c]) / lam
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

    Leaves the means at the solution and Fisher's information inverted. At power 1 that inverse is
    the last step's, so it is as old as the returned length.
    """
    evaluate(layout, work)
    for _ in range(60):
        if not invert(layout, work, layout.power - 1):
            break
        length = newton_step(layout, work)
        evaluate(layout, work)
        if length < tolerance:
            return length if layout.power == 1 or invert(layout, work, 0.0) else np.nan
    return np.nan


@compiled
def predict(layout: Layout, work: Work, amounts: Array, msep: Array, gradients: Array) -> None:
    """The future cells' amounts, and the MSEP of each origin's sum and of the total."""
    cells, first, total = layout.future, layout.n_first, layout.n_origins
    gradients[:] = 0.0
    msep[:] = 0.0
    for n in range(len(amounts)):
        eta = cells.offset[n] + work.first[cells.first[n]]
        for slot in range(cells.columns.shape[1]):
            eta += cells.values[n, slot] * work.others[cells.columns[n, slot]]
        amounts[n] = cells.weights[n] * np.exp(eta)
        worth = cells.price[n] * amounts[n]
        noise = work.phi[cells.group[n]] * cells.price[n] * worth
        if layout.power != 1:
            noise *= np.exp((layout.power - 1) * eta)
        for row in (cells.origin[n], total):
            msep[row] += noise
            gradients[row, cells.first[n]] += worth
            for slot in range(cells.columns.shape[1]):
                gradients[row, first + cells.columns[n, slot]] += worth * cells.values[n, slot]
    size = layout.n_informed
    for row in range(total + 1):
        reduced, variance = gradients[row, first:], 0.0
        for j in range(first):
            if gradients[row, j] != 0:
                variance += gradients[row, j] ** 2 * work.first_variance[j]
                for c in range(size):
                    reduced[c] -= gradients[row, j] * work.elimination[j, c]
        for a in range(size):
            for c in range(size):
                variance += reduced[a] * work.inverse[a, c] * reduced[c]
        for c in range(size, len(layout.kind)):
            if reduced[c] != 0:
                variance += reduced[c] ** 2 / work.prior_precision[c]
        msep[row] += variance
