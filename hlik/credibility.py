"""Credibility with additive diagonal risk (ADR).

After Bühlmann and Moriconi, *Credibility claims reserving with stochastic diagonal effects*. A
cell of weight ``q`` has loss ratio ``Z = η(origin) + ζ(calendar) + σ ε / √q``. The diagonal effects
are eliminated from the mixed-model equations, so the largest matrix is origins by origins.
One diagonal effect may cover several calendar periods, past and future.
Ratios and variances may have a leading replicate axis.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from hlik.base import ZERO_VARIANCE, Array, HGLMError, Index, Mask, Matrix
from hlik.families import Family
from hlik.matrices import cross_product, indicator
from hlik.model import HGLM, Dispersion, RandomEffect
from hlik.prediction import Msep
from hlik.solver import HGLMFit, fit

type Approach = Literal["ay/cy", "ay/dy"]


@dataclass(frozen=True, eq=False)
class WeightedCells:
    """Cells' positions and weights ``q``; ``shape`` is the number of origins and of diagonals."""

    origin: Index
    development: Index
    calendar: Index
    weight: Array
    shape: tuple[int, int]

    def __getitem__(self, cells: Index | Mask) -> "WeightedCells":
        positions = self.origin[cells], self.development[cells], self.calendar[cells]
        return WeightedCells(*positions, self.weight[cells], self.shape)

    @cached_property
    def by_origin(self) -> Matrix:
        return indicator(self.origin, self.shape[0])

    @cached_property
    def by_calendar(self) -> Matrix:
        return indicator(self.calendar, self.shape[1])

    @cached_property
    def table(self) -> Array:
        """The weights, origins by diagonals."""
        return cross_product(self.by_origin, self.weight, self.by_calendar)


@dataclass(frozen=True, eq=False)
class Credibility:
    """The best linear estimates ``η = α Z̿ + (1 - α) μ0``, and their errors."""

    variances: Array  # τ², χ², σ²
    weights: Array  # α
    experience: Array  # Z̿
    collective: Array  # μ0
    collective_variance: Array
    covariance: Array  # of the errors in η, given μ0
    diagonal_effects: Array  # ζ, of the diagonals that have been seen
    pull: Array  # origins by those diagonals: how far ζ falls as η rises
    diagonal_variances: Array  # of their errors, given η

    @property
    def origin_effects(self) -> Array:
        return self.weights * self.experience + (1 - self.weights) * self.collective[..., None]

    def msep(self, future: WeightedCells, sums: Matrix) -> Msep:
        """For sums of future cells. The estimation term is that of μ0."""
        diagonals = cross_product(sums, future.weight, future.by_calendar)
        origins = self._through_diagonals(
            cross_product(sums, future.weight, future.by_origin), diagonals
        )
        allocated = origins @ (1 - self.weights)
        spread = self._diagonal_spread(future.shape[1])
        return Msep(
            process=self.variances[2] * cross_product(sums, future.weight, sums),
            random_effects=origins @ self.covariance @ origins.T
            + (diagonals * spread) @ diagonals.T,
            estimation=self.collective_variance * np.outer(allocated, allocated),
        )

    def origin_msep(self, future: WeightedCells, prices: Array) -> Array:
        """The MSEP of each origin and of the total, for every replicate."""
        table = cross_product(future.by_origin, future.weight * prices, future.by_calendar)
        origins = np.vstack([np.diag(table.sum(axis=1)), table.sum(axis=1)])
        table = np.vstack([table, table.sum(axis=0)])
        origins = self._through_diagonals(origins, table)
        noise = (future.weight * prices**2) @ future.by_origin
        return (
            ((origins @ self.covariance) * origins).sum(axis=-1)
            + self.collective_variance[..., None] * np.matvec(origins, 1 - self.weights) ** 2
            + self._diagonal_spread(future.shape[1]) @ (table**2).T
            + self.variances[..., 2:] * np.append(noise, noise.sum())
        )

    def expected(self, cells: WeightedCells) -> Array:
        seen = self.diagonal_effects.shape[-1]
        diagonal = self.diagonal_effects[..., np.minimum(cells.calendar, seen - 1)]
        ratios = self.origin_effects[..., cells.origin] + diagonal * (cells.calendar < seen)
        return cells.weight * ratios

    def _through_diagonals(self, origins: Array, diagonals: Array) -> Array:
        """Sums' loads on the errors in η, with what those errors do to the estimates of ζ."""
        seen = diagonals[:, : self.pull.shape[-1]]
        return origins - seen @ np.swapaxes(self.pull, -1, -2) if seen.any() else origins

    def _diagonal_spread(self, diagonals: int) -> Array:
        unseen = np.ones(diagonals - self.pull.shape[-1])
        return np.concatenate([self.diagonal_variances, self.variances[..., 1:2] * unseen], axis=-1)


def least_noise(tau2: Array, chi2: Array, cells: WeightedCells) -> Array:
    """At σ² = 0 the equations are singular, but their solution has a limit."""
    return 1e-9 * (tau2 + chi2) * cells.weight.mean() + 1e-50


def credibility(
    cells: WeightedCells, ratios: Array, variances: Array, collective: float | None = None
) -> Credibility:
    """Estimate the effects from the observed ``ratios``; ``collective=None`` estimates μ0 too."""
    tau2, chi2, sigma2 = np.moveaxis(variances, -1, 0)[..., None]
    noise = np.maximum(sigma2, least_noise(tau2, chi2, cells))
    tau2, chi2 = np.maximum(tau2, ZERO_VARIANCE), np.maximum(chi2, ZERO_VARIANCE)
    seen = int(cells.calendar.max()) + 1
    table, paid = cells.table[:, :seen], ratios * cells.weight
    shrinkage = 1 / (table.sum(axis=0) + noise / chi2)
    by_calendar = (paid @ cells.by_calendar)[..., :seen]

    origins = len(table)
    pull = table * shrinkage[..., None, :]
    shared = pull.reshape(-1, seen) @ table.T
    matrix = -shared.reshape(*shrinkage.shape[:-1], origins, origins)
    np.einsum("...ii->...i", matrix)[...] += table.sum(axis=1) + noise / tau2
    inverse = np.linalg.inv(matrix)
    # The estimate is linear in the ratios; α is what it gives for ratios that are all 1.
    estimate = np.matvec(inverse, paid @ cells.by_origin - (shrinkage * by_calendar) @ table.T)
    weights = np.matvec(inverse, (shrinkage * noise / chi2) @ table.T)

    if collective is None:
        level = estimate.sum(axis=-1) / weights.sum(axis=-1)
        level_variance = tau2[..., 0] / weights.sum(axis=-1)
    else:
        level, level_variance = np.full(estimate.shape[:-1], collective), np.zeros(tau2.shape[:-1])
    effects = estimate + (1 - weights) * level[..., None]
    informed = weights != 0
    has_spread = variances[..., :1] > 0
    return Credibility(
        variances=variances,
        weights=weights * has_spread,
        experience=np.where(informed, estimate / np.where(informed, weights, 1), level[..., None]),
        collective=np.asarray(level),
        collective_variance=np.asarray(level_variance),
        covariance=(noise * has_spread)[..., None] * inverse,
        diagonal_effects=shrinkage * (by_calendar - effects @ table) * (variances[..., 1:2] > 0),
        pull=pull,
        diagonal_variances=noise * shrinkage * (variances[..., 1:2] > 0),
    )


def moment_variances(
    cells: WeightedCells, ratios: Array, approach: Approach, given: Array | None = None
) -> Array:
    """Unbiased τ², χ² and σ², from three sums of squares; they may be negative.

    ``given`` holds any that are known, and NaN for the rest; each known one drops an equation.
    With χ² = 0 these are the Bühlmann-Straub estimators.
    """
    q, total = cells.weight, cells.weight.sum()

    def within(levels: Index) -> tuple[Array, int]:
        """The sum of squares within groups, and its freedom."""
        used, levels = np.unique(levels, return_inverse=True)
        volume, paid = np.bincount(levels, q), (ratios * q) @ indicator(levels, len(used))
        return ratios**2 @ q - paid**2 @ (1 / volume), len(q) - len(used)

    def spread(levels: Index, effects: Index) -> float:
        """What a unit variance of ``effects`` adds to the sum of squares within ``levels``."""
        pairs = np.unique(levels * (effects.max() + 1) + effects, return_inverse=True)[1]
        return total - float(q @ (np.bincount(pairs, q)[pairs] / np.bincount(levels, q)[levels]))

    groups = cells.calendar if approach == "ay/cy" else cells.development
    (in_origins, origin_freedom), (second, freedom) = within(cells.origin), within(groups)
    origin_spread = spread(cells.origin, cells.calendar)
    between_origins = ratios**2 @ q - (ratios @ q) ** 2 / total - in_origins
    origin_index, diagonal_index = ((cells.table.sum(axis=a) ** 2).sum() / total for a in (1, 0))
    # Rows are the equations that identify τ², χ² and σ², in that order.
    expected = np.array([
        [total - origin_index, total - origin_spread - diagonal_index, len(q) - origin_freedom - 1],
        [spread(groups, cells.origin), spread(groups, cells.calendar), freedom],
        [0.0, origin_spread, origin_freedom],
    ])  # fmt: skip
    squares = np.stack([between_origins, second, in_origins], axis=-1)

    given = np.full(3, np.nan) if given is None else given
    free = np.isnan(given)
    variances = np.zeros(squares.shape) + np.nan_to_num(given)
    if free.any():
        system = expected[np.ix_(free, free)]
        scaled = system / np.array([total, total, len(q)])[free]
        if np.linalg.svd(scaled, compute_uv=False).min() < 1e-9:
            raise HGLMError("too few cells to separate the variance components")
        remaining = (squares - variances @ expected.T)[..., free]
        variances[..., free] = remaining @ np.linalg.inv(system).T
    return variances


def mixed_model(
    cells: WeightedCells,
    ratios: Array,
    given: Array,
    collective: float | None = None,
    design: Matrix | None = None,
) -> HGLMFit:
    """The same model by h-likelihood. Variances that are NaN in ``given`` are estimated by REML.

    A ``design`` replaces the fixed effects, which are otherwise μ0 or none.
    """
    tau2, chi2, sigma2 = (Dispersion(None if np.isnan(v) else float(v)) for v in given)
    model = HGLM(
        design=np.ones((len(ratios), int(collective is None))) if design is None else design,
        family=Family(0, "identity"),
        random=(
            RandomEffect(cells.origin, np.zeros(cells.shape[0]), "normal", tau2),
            RandomEffect(cells.calendar, np.zeros(cells.calendar.max() + 1), "normal", chi2),
        ),
        offset=collective or 0.0,
        weights=cells.weight,
        dispersion=sigma2,
    )
    return fit(model, ratios)
