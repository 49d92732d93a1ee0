"""ADR's errors with what its MSEP leaves out: that the variances and the pattern are estimates."""

from typing import Protocol

import numpy as np

from bayes_reserve.common.arrays import Array, Index
from bayes_reserve.models.allowances import errors_of, origin_sums
from bayes_reserve.triangle.grid import Grid
from hlik import HGLMError
from hlik.allowance import Allowance, LinearModel, satterthwaite
from hlik.base import Matrix
from hlik.credibility import Credibility, WeightedCells, least_noise, mixed_model
from hlik.matrices import cross_product, indicator, side_by_side


class Solved(Protocol):
    """What is needed of a ``CredibilitySolution``."""

    grid: Grid
    observed: Index
    every: WeightedCells
    cells: WeightedCells
    ratios: Array
    pattern: Array
    given: Array
    collective: float | None
    fitted: Credibility


def credibility_allowance(
    solution: Solved, periods: int | None, pattern_is_estimated: bool
) -> Allowance:
    """The errors of the model's own predictions, as weighted sums of the cells' loss ratios."""
    grid, fitted, cells = solution.grid, solution.fitted, solution.cells
    past, rows = len(cells.weight), solution.every[np.append(solution.observed, grid.future)]
    level = np.ones((len(rows.weight), int(solution.collective is None)))
    estimated = np.isnan(solution.given)

    def linear(fixed: Matrix, variances: Array) -> LinearModel:
        ends = fixed.shape[1] + np.cumsum([0, *rows.shape])
        noise = max(variances[2], least_noise(variances[0], variances[1], cells))
        return LinearModel(
            design=side_by_side([fixed, rows.by_origin, rows.by_calendar]),
            noise=noise / np.where(rows.weight > 0, rows.weight, np.inf),
            known=np.arange(len(rows.weight)) < past,
            blocks=[slice(ends[0], ends[1]), slice(ends[1], ends[2])],
            units=np.ones(ends[2]),
            lambdas=variances[:2],
            estimated=estimated,
        )

    sums = origin_sums(grid, past, rows.weight[past:])
    errors, fixed = errors_of(linear(level, fitted.variances), sums, grid, periods), level
    if pattern_is_estimated:
        # A share that is 1% too high lowers its period's ratios by 1% of the origins' effects.
        pattern, effects = solution.pattern, fitted.origin_effects[rows.origin, None]
        shifts = indicator(rows.development, len(pattern)) * effects
        errors[:past] -= through_pattern(cells, solution.ratios, pattern, shifts.T @ errors)
        fixed = np.hstack([level, shifts @ _free_shares(pattern)])
    variances = fitted.variances
    if estimated.any():
        # The model's own estimates overlook what the pattern took from the residuals.
        reml = mixed_model(
            cells, solution.ratios, solution.given, solution.collective, fixed[:past]
        )
        if not reml.converged:
            raise HGLMError("REML did not converge")
        variances = np.array([each.values[0] for each in (*reml.lambdas, reml.phi)])
    variance, sampling = linear(fixed, variances).variance(errors)
    return Allowance(satterthwaite(variance, sampling), np.sqrt(variance))


def _free_shares(pattern: Array) -> Array:
    """A basis of the relative changes in the shares that keep their sum."""
    largest = int(pattern.argmax())
    changes = np.eye(len(pattern))
    changes[largest] = -pattern / pattern[largest]
    return changes[:, (pattern > 0) & (np.arange(len(pattern)) != largest)]


def through_pattern(cells: WeightedCells, ratios: Array, pattern: Array, loads: Array) -> Array:
    """Cells by sums: the derivative, in each ratio, of ``loads`` times the log shares.

    Chain ladder's pattern matches the sums by origin and by period; this differentiates those.
    """
    volumes = cells.weight @ cells.by_origin
    levels = (cells.weight * ratios) @ cells.by_origin / np.where(volumes > 0, volumes, np.inf)
    counted = cells.weight * (levels[cells.origin] > 0)
    free = _free_shares(pattern)
    design = side_by_side([indicator(cells.development, len(pattern)) @ free, cells.by_origin])
    information = cross_product(design, counted * levels[cells.origin], design)
    inverse = np.linalg.pinv(information, hermitian=True)[:, : free.shape[1]]
    return counted[:, None] * (design @ (inverse @ free.T @ loads))
