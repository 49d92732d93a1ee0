"""Compiled: the iteration on the dispersions. It follows ``hlik.solver`` step for step."""

from typing import NamedTuple

import numpy as np

from hlik.base import ZERO_VARIANCE, Array, Index, Mask
from hlik.dispersions import LARGEST_STEP
from hlik.refit.compiling import compiled
from hlik.refit.effects import Work, approach, evaluate, predict, solve, start
from hlik.refit.layout import CONVERGED, NOT_CONVERGED, NOT_ESTIMABLE, Layout, Priors
from hlik.refit.matrices import clear, copy, subtract_product
from hlik.solver import EXACT_FIT, MAX_ITERATIONS

# Ten times looser than the general solver's, and still a hundredth of the agreement promised.
TOLERANCE = 1e-7
_QUICK_ITERATIONS = 12


class Steps(NamedTuple):
    """Scratch space with one entry per dispersion: the groups' φ, then the λs."""

    proposal: Array
    previous: Array
    taken: Array
    numerator: Array
    denominator: Array
    reach: Array
    noise_precision: Array
    inverse: Array


class Output(NamedTuple):
    """One row per replicate."""

    amounts: Array
    msep: Array
    phi: Array
    lam: Array
    first: Array
    others: Array
    status: Index


@compiled
def _complements(layout: Layout, work: Work, complement: Array) -> None:
    """1 - h of each effect, from the data's information, which keeps its digits as λ nears 0."""
    size = layout.n_informed
    complement[:] = 0.0
    for a in range(size):
        total = work.information[a, a] * work.inverse[a, a]
        for c in range(a):
            term = work.information[a, c] * work.inverse[a, c]
            total += term
            complement[c] += term
        complement[a] += total


@compiled
def _leverages(layout: Layout, work: Work, complement: Array, sums: Array) -> None:
    """The sum of the cells' leverages in each group of φ."""
    cells, size = layout.observed, layout.n_informed
    sums[:] = 0.0
    if len(work.phi) == 1:  # all the leverages together count the parameters
        for j in range(layout.n_first):
            sums[0] += work.first_variance[j] > 0
        for c in range(size):
            sums[0] += complement[c]
        return
    cross = work.cross  # the covariance of the first factor with the others
    own = work.first_score  # now its variance
    clear(cross)
    for j in range(layout.n_first):
        for c in range(size):
            work.transposed[c, j] = work.elimination[j, c]
    subtract_product(cross, work.transposed, work.inverse, layout.n_first, size)
    for j in range(layout.n_first):
        own[j] = work.first_variance[j]
        for c in range(size):
            own[j] -= cross[j, c] * work.elimination[j, c]
    for n in range(len(work.y)):
        j = cells.first[n]
        variance = own[j]
        for a in range(len(layout.slots)):
            column = cells.columns[n, a]
            with_cell = 2 * cross[j, column]
            for b in range(len(layout.slots)):
                with_cell += work.inverse[column, cells.columns[n, b]] * cells.values[n, b]
            variance += cells.values[n, a] * with_cell
        sums[cells.group[n]] += work.scaled[n] * work.mean[n] * variance


@compiled
def propose(layout: Layout, work: Work, steps: Steps, has_counts: bool) -> bool:
    """Fill ``steps.proposal``; False if the data cannot give a φ."""
    cells, p, groups = layout.observed, layout.power, len(work.phi)
    complement = work.scratch[0]
    _complements(layout, work, complement)
    _leverages(layout, work, complement, steps.denominator)
    for g in range(groups):
        steps.denominator[g] /= -2
    steps.numerator[:] = 0.0
    steps.reach[:] = 0.0
    scale = 0.0
    for n in range(len(work.y)):
        if work.weights[n] == 0:
            continue
        g, y, mean = cells.group[n], work.y[n], work.mean[n]
        if has_counts:
            steps.numerator[g] += work.scaled[n] * (y / (p - 1) + mean / (2 - p))
            steps.denominator[g] += work.counts[n] / (p - 1)
            continue
        if layout.pearson:
            steps.numerator[g] += work.scaled[n] * (y - mean) ** 2 / mean / 2
        else:
            steps.numerator[g] += work.scaled[n] * (
                y * (work.log_y[n] - work.log_mean[n] - 1) + mean
            )
        steps.denominator[g] += 0.5
        scale += work.scaled[n] * abs(y) / len(work.y)
    for g in range(groups):
        steps.proposal[g] = 0.0
        if np.isnan(layout.phi[g]) and (steps.numerator[g] != 0 or steps.denominator[g] != 0):
            ratio = steps.numerator[g] / steps.denominator[g]
            if steps.denominator[g] <= 1e-8 or not ratio > EXACT_FIT * scale:
                return False
            steps.proposal[g] = np.log(ratio)
    _propose_variances(layout, work, steps, complement)
    return True


@compiled
def _propose_variances(layout: Layout, work: Work, steps: Steps, complement: Array) -> None:
    groups, size = len(work.phi), layout.n_informed
    for c in range(size):
        kind = layout.kind[c]
        if kind < 0:
            continue
        v, lam = work.others[c], max(work.lam[kind], ZERO_VARIANCE)
        remainder = 0.5 + v * (1 / 6 + v / 24) if abs(v) < 1e-3 else (work.growth[c] - v) / v**2
        per_score = 2 * remainder / (layout.psi[c] * (1 + v * remainder) ** 2)
        steps.numerator[groups + kind] += work.score[c] ** 2 * per_score
        steps.denominator[groups + kind] += complement[c] / lam
        curvature = 0.0
        for other in range(size):
            if layout.kind[other] == kind and other != c:
                term = work.inverse[c, other] * work.prior_precision[c]
                curvature += term * (work.inverse[c, other] * work.prior_precision[other])
        steps.reach[groups + kind] += (curvature + complement[c] ** 2) / lam**2
    for kind in range(len(work.lam)):
        k = groups + kind
        if steps.denominator[k] > 1e-12 * steps.noise_precision[k]:
            ratio = steps.numerator[k] / steps.denominator[k]
            steps.reach[k] = steps.denominator[k] / steps.reach[k]
        else:
            ratio, steps.reach[k] = 0.0, 2 * work.lam[kind]
        step = np.log(max(ratio, np.exp(-LARGEST_STEP)))
        held = not np.isnan(layout.lam[kind]) or (work.lam[kind] == 0 and step < 0)
        steps.proposal[k] = 0.0 if held else step


@compiled
def _restart(steps: Steps, restarts: int) -> None:
    steps.inverse[:] = 0.0
    for k in range(len(steps.taken)):
        steps.inverse[k, k] = 0.5 ** min(max(restarts - 2, 0), 3)


@compiled
def _secant_step(steps: Steps, restarts: int, fresh: bool) -> None:
    size, image, left = len(steps.taken), steps.numerator, steps.denominator
    if fresh:
        _restart(steps, restarts)
    else:
        slope = 0.0
        for a in range(size):
            image[a], left[a] = 0.0, 0.0
            for b in range(size):
                image[a] += steps.inverse[a, b] * (steps.previous[b] - steps.proposal[b])
                left[a] += steps.taken[b] * steps.inverse[b, a]
            slope += steps.taken[a] * image[a]
        for a in range(size):
            for b in range(size):
                change = (steps.taken[a] - image[a]) * left[b] / slope
                steps.inverse[a, b] += change if slope > 0 else steps.inverse[a, b]
    for _ in range(2):
        along, longest, allowed = 0.0, 0.0, 0.5
        for a in range(size):
            steps.taken[a] = 0.0
            for b in range(size):
                steps.taken[a] += steps.inverse[a, b] * steps.proposal[b]
            along += steps.taken[a] * steps.proposal[a]
            longest = max(longest, abs(steps.taken[a]))
            allowed = max(allowed, abs(steps.proposal[a]))
        if along > 0:
            break
        _restart(steps, restarts)
    for a in range(size):
        steps.taken[a] *= allowed / max(longest, allowed)
        steps.previous[a] = steps.proposal[a]


@compiled
def _start_dispersions(layout: Layout, work: Work, steps: Steps, has_counts: bool) -> int:
    cells, groups = layout.observed, len(work.phi)
    if np.isnan(solve(layout, work, 1e-3)):
        return NOT_CONVERGED
    if not propose(layout, work, steps, has_counts):
        return NOT_ESTIMABLE
    information, levels = work.scratch[0], steps.numerator
    information[:] = 0.0
    levels[:] = 0.0
    for g in range(groups):
        steps.taken[g] = np.exp(steps.proposal[g])
        work.phi[g] *= steps.taken[g]
    for n in range(len(work.y)):
        weight = work.scaled[n] * work.mean[n] / steps.taken[cells.group[n]]
        for slot in range(len(layout.slots)):
            information[cells.columns[n, slot]] += weight
    for c in range(layout.n_informed):
        if layout.kind[c] >= 0 and information[c] > 0:
            steps.noise_precision[groups + layout.kind[c]] += information[c] / layout.psi[c]
            levels[layout.kind[c]] += 1
    for kind in range(len(work.lam)):
        guess = levels[kind] / steps.noise_precision[groups + kind]
        work.lam[kind] = guess if np.isnan(layout.lam[kind]) else layout.lam[kind]
    return CONVERGED


@compiled
def _fit(layout: Layout, work: Work, steps: Steps, has_counts: bool, like_last: bool) -> int:
    groups, estimated = len(work.phi), False
    for g in range(groups):
        estimated = estimated or np.isnan(layout.phi[g])
        work.phi[g] = 1.0 if np.isnan(layout.phi[g]) else layout.phi[g]
    for kind in range(len(work.lam)):
        estimated = estimated or np.isnan(layout.lam[kind])
    for kind in range(len(work.lam)):
        work.lam[kind] = 0.0 if estimated else layout.lam[kind]
    steps.noise_precision[:] = 0.0
    start(layout, work)
    evaluate(layout, work)
    if not estimated:
        if like_last:
            approach(layout, work, TOLERANCE)
        return NOT_CONVERGED if np.isnan(solve(layout, work, TOLERANCE)) else CONVERGED
    status = _start_dispersions(layout, work, steps, has_counts)
    if status != CONVERGED:
        return status
    evaluate(layout, work)
    boundary, restarts = -1, -1
    longest = 1.0
    for iteration in range(MAX_ITERATIONS):
        # Leverages one short step old save an inversion, but must not mislead the secant.
        allowed = 0.2 * min(longest, 0.5) if iteration < _QUICK_ITERATIONS else 0.0
        age = solve(layout, work, max(allowed, TOLERANCE / 10))
        if np.isnan(age):
            return NOT_CONVERGED
        if not propose(layout, work, steps, has_counts):
            return NOT_ESTIMABLE
        longest, zeros = 0.0, 0
        for k in range(len(steps.proposal)):
            steps.proposal[k] = min(max(steps.proposal[k], -LARGEST_STEP), LARGEST_STEP)
            longest = max(longest, abs(steps.proposal[k]))
            zeros += k >= groups and work.lam[k - groups] == 0
        if longest < TOLERANCE:
            if age < 10 * TOLERANCE:
                return CONVERGED
            evaluate(layout, work)
            continue
        restarts += zeros != boundary
        _secant_step(steps, restarts, zeros != boundary)
        boundary = zeros
        _move(layout, work, steps)
    return NOT_CONVERGED


@compiled
def _move(layout: Layout, work: Work, steps: Steps) -> None:
    groups = len(work.phi)
    for g in range(groups):
        work.phi[g] *= np.exp(steps.taken[g])
    for kind in range(len(work.lam)):
        change = steps.reach[groups + kind] * np.expm1(steps.taken[groups + kind])
        work.lam[kind] = max(work.lam[kind] + change, 0.0)
    only_rescaled = groups == 1
    for c in range(layout.n_informed):
        if layout.kind[c] >= 0 and work.lam[layout.kind[c]] == 0:
            only_rescaled = only_rescaled and work.others[c] == 0
            work.others[c] = 0.0
    if not only_rescaled:
        evaluate(layout, work)
        return
    ratio = np.exp(-steps.taken[0])  # the means stay, and one φ divides every score
    for values in (work.scaled, work.score, work.first_score):
        for k in range(len(values)):
            values[k] *= ratio


@compiled
def refit_all(
    layout: Layout,
    work: Work,
    steps: Steps,
    payments: Array,
    counts: Array,
    kept: Mask,
    priors: Priors,
    out: Output,
) -> None:
    """Refit each row of ``payments``; ``counts`` has no columns if there are none."""
    has_counts = counts.shape[1] > 0
    for b in range(len(payments)):
        copy(priors.psi[b], layout.psi)
        copy(priors.observed_offset[b], layout.observed.offset)
        copy(priors.future_offset[b], layout.future.offset)
        like_last = b > 0 and out.status[b - 1] == CONVERGED
        for n in range(len(work.y)):
            like_last = like_last and kept[b, n] == kept[b - 1, n]
            work.weights[n] = layout.observed.weights[n] * kept[b, n]
            work.y[n] = payments[b, n] / layout.observed.weights[n]
            work.counts[n] = counts[b, n] if has_counts else 0.0
        out.status[b] = _fit(layout, work, steps, has_counts, like_last)
        predict(layout, work, out.amounts[b], out.msep[b])
        copy(work.phi, out.phi[b])
        copy(work.lam, out.lam[b])
        copy(work.first, out.first[b])
        copy(work.others, out.others[b])
