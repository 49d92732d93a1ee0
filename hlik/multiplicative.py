"""HGLMs whose mean is a product of factors, such as origin, development and calendar period.

A fixed level whose payments sum to zero has its estimate on the boundary, and one that sums below
zero has none under a log link. Both are projected as zero, and their cells leave the fit.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from hlik.base import Array, HGLMError, Index, Mask, Matrix
from hlik.families import Family
from hlik.matrices import indicator, side_by_side
from hlik.model import HGLM, Dispersion, RandomEffect
from hlik.prediction import Prediction, predict
from hlik.solver import HGLMFit, fit


@dataclass(frozen=True, eq=False)
class Factor:
    """One multiplier per level: fixed, or gamma with mean ``psi`` and variance ``psi * lam``."""

    levels: Index  # of every cell
    size: int
    psi: Array | None = None
    lam: float | None = None  # None: estimate it
    diffuse: bool = False  # whether λ is only there to be wide


@dataclass(frozen=True, eq=False)
class MultiplicativeModel:
    """Cells with mean ``weight * exp(offset + slope * trend) * product of factors``.

    The first factor is fixed and carries the level. Arrays have one entry per cell, and
    ``dispersion`` describes every cell, observed or not. ``prices`` say what a unit of each
    cell's amount counts for in the sums that are reported.
    """

    factors: tuple[Factor, ...]
    observed: Index
    future: Index
    weights: Array
    offset: Array
    power: float = 1.0
    dispersion: Dispersion = field(default_factory=Dispersion)
    trend: Array | None = None
    prices: Array | float = 1.0

    @property
    def fixed(self) -> list[Factor]:
        return [factor for factor in self.factors if factor.psi is None]

    @property
    def random(self) -> list[Factor]:
        return [factor for factor in self.factors if factor.psi is not None]

    def fitted_cells(self, payments: Array) -> Mask:
        """Which observed cells stay in the fit. ``payments`` may have a leading replicate axis."""
        kept = np.ones(payments.shape, dtype=bool)
        # Rounding must not decide whether cells that cancel exactly count as a positive sum.
        safe = payments - 1e-12 * np.abs(payments)
        while True:
            before = kept.sum()
            for factor in self.fixed:
                levels = factor.levels[self.observed]
                kept &= ((safe * kept) @ indicator(levels, factor.size) > 0)[..., levels]
            if len(self.fixed) == 1 or kept.sum() == before:
                return kept

    def with_psi(self, psi: Array) -> "MultiplicativeModel":
        """This model with other ψ: the random factors' levels, end to end."""
        parts = iter(np.split(psi, np.cumsum([factor.size for factor in self.random])))
        factors = [f if f.psi is None else replace(f, psi=next(parts)) for f in self.factors]
        return replace(self, factors=tuple(factors))

    def holding(self, fitted: "MultiplicativeFit") -> "MultiplicativeModel":
        """This model with every dispersion fixed at its value in ``fitted``."""
        lambdas = iter(fitted.lambdas)
        factors = [f if f.psi is None else replace(f, lam=next(lambdas)) for f in self.factors]
        dispersion = Dispersion(fixed=fitted.phi, statistic=self.dispersion.statistic)
        return replace(self, factors=tuple(factors), dispersion=dispersion)


@dataclass(frozen=True, eq=False)
class MultiplicativeFit:
    """``columns`` gives each factor's levels' place in ``hglm.parameters``, or -1 for none."""

    model: MultiplicativeModel
    hglm: HGLMFit
    fitted: Index  # the cells in the fit
    columns: tuple[Index, ...]
    multipliers: tuple[Array, ...]
    amounts: Array  # expected, in every cell
    phi: Array  # of every cell
    prediction: Prediction  # of the future cells

    @property
    def lambdas(self) -> list[float]:
        return [float(estimate.values[0]) for estimate in self.hglm.lambdas]

    @property
    def priced(self) -> Prediction:
        """The prediction at the model's prices."""
        own, price = (
            self.prediction,
            (np.zeros(len(self.phi)) + self.model.prices)[self.model.future],
        )
        return replace(
            own,
            amounts=price * own.amounts,
            slopes=price * own.slopes,
            variances=price**2 * own.variances,
        )

    @property
    def slope(self) -> float:
        return 0.0 if self.model.trend is None else float(self.hglm.beta[-1])

    def log_errors(self, factor: int) -> Array:
        """Standard errors of a factor's log multipliers; 0 for a level that has no parameter."""
        return np.append(self.hglm.standard_errors, 0.0)[self.columns[factor]]


def fit_multiplicative(
    model: MultiplicativeModel, payments: Array, counts: Array | None = None
) -> MultiplicativeFit:
    """Fit the ``payments`` (and ``counts``) of the model's observed cells."""
    kept = model.fitted_cells(payments)
    if not kept.any():
        raise HGLMError("no period has a positive sum of payments")
    cells = model.observed[kept]
    columns, paying = _fixed_columns(model, cells)
    hglm = HGLM(
        design=_fixed_design(model, columns, cells),
        family=Family(model.power),
        random=tuple(
            RandomEffect(f.levels[cells], f.psi, "gamma", Dispersion(f.lam))
            for f in model.factors
            if f.psi is not None
        ),
        offset=model.offset[cells],
        weights=model.weights[cells],
        dispersion=_dispersion_of(model.dispersion, cells),
    )
    result = fit(hglm, payments[kept] / hglm.weights, None if counts is None else counts[kept])

    fixed, random = iter(zip(columns, paying, strict=True)), iter(range(len(hglm.random)))
    places, multipliers, effects = [], [], result.effects
    for factor in model.factors:
        if factor.psi is None:
            place, pays = next(fixed)
            multipliers.append(np.exp(np.append(result.beta, 0.0)[place]) * pays)
        else:
            k = next(random)
            place = np.arange(hglm.blocks[k].start, hglm.blocks[k].stop)
            multipliers.append(effects[k])
        places.append(place)
    trend = 0.0 if model.trend is None else result.beta[-1] * model.trend
    amounts = model.weights * np.exp(model.offset + trend)
    for factor, values in zip(model.factors, multipliers, strict=True):
        amounts = amounts * values[factor.levels]

    phi, future = _phi_of_all_cells(model, result, cells), model.future
    prediction = predict(
        result,
        _fixed_design(model, columns, future),
        tuple(factor.levels[future] for factor in model.random),
        offset=model.offset[future],
        weights=model.weights[future] * (amounts[future] > 0),
        phi=phi[future],
    )
    return MultiplicativeFit(
        model, result, cells, tuple(places), tuple(multipliers), amounts, phi, prediction
    )


def _fixed_columns(model: MultiplicativeModel, cells: Index) -> tuple[list[Index], list[Mask]]:
    """Each fixed level's column, and whether it pays. Later factors' first payer is their base."""
    columns: list[Index] = []
    paying, start = [], 0
    for factor in model.fixed:
        pays = np.bincount(factor.levels[cells], minlength=factor.size) > 0
        free = pays.copy()
        free[pays.argmax()] = not columns
        columns.append(np.where(free, start + np.cumsum(free) - 1, -1))
        paying.append(pays)
        start += int(free.sum())
    return columns, paying


def _fixed_design(model: MultiplicativeModel, columns: list[Index], cells: Index) -> Matrix:
    width = sum(int((column >= 0).sum()) for column in columns)
    design = sum(
        indicator(column[factor.levels[cells]], width)
        for factor, column in zip(model.fixed, columns, strict=True)
    )
    return design if model.trend is None else side_by_side([design, model.trend[cells, None]])


def _dispersion_of(spec: Dispersion, cells: Index) -> Dispersion:
    """The dispersion's description for ``cells`` alone; groups with none of them drop out."""
    if spec.fixed is not None:
        fixed = spec.fixed[cells] if isinstance(spec.fixed, np.ndarray) else spec.fixed
        return Dispersion(fixed, statistic=spec.statistic)
    groups = None if spec.groups is None else np.unique(spec.groups[cells], return_inverse=True)[1]
    return replace(spec, groups=groups, design=None if spec.design is None else spec.design[cells])


def _phi_of_all_cells(model: MultiplicativeModel, result: HGLMFit, cells: Index) -> Array:
    spec, size = model.dispersion, len(model.weights)
    if spec.fixed is not None:
        return np.zeros(size) + spec.fixed
    if spec.design is not None:
        return np.exp(spec.design @ result.phi.coefficients)
    groups = np.zeros(size, np.intp) if spec.groups is None else spec.groups
    # A group with no cell in the fit pays nothing, so its φ is never used.
    by_group = np.full(groups.max() + 1, result.phi.values[-1])
    by_group[groups[cells]] = result.phi.values
    return by_group[groups]
