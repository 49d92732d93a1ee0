"""Estimating equations for the dispersions, from the adjusted profile likelihood.

Every equation has the form ``Σ x (a / dispersion - b) = 0``. Under extended quasi-likelihood ``a``
is half a deviance component and ``b`` is half of one minus the leverage, which gives ``φ = Σd / Σ(1
- h)``. Each estimator proposes a step on a log scale and then takes a multiple of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hlik.base import ZERO_VARIANCE, Array, ExactFitError, HGLMError, Index
from hlik.iwls import Leverages
from hlik.matrices import Cholesky, cross_product
from hlik.model import HGLM, Dispersion, LogDensity

LARGEST_STEP = 4.0


@dataclass(frozen=True)
class DispersionEstimate:
    """``values`` has one entry per row or level.

    ``coefficients`` are on the log scale, one per group or design column, and there are none if
    the dispersion was fixed. At λ = 0 the coefficient is -inf and its standard error inf.
    """

    values: Array
    coefficients: Array
    standard_errors: Array


@dataclass(frozen=True)
class Equation:
    """The terms ``a`` and ``b``, and each row's information about its log dispersion."""

    a: Array
    b: Array
    information: Array


def row_equation(
    model: HGLM, y: Array, counts: Array | None, mean: Array, phi: Array, leverages: Array
) -> Equation:
    family, p = model.family, model.family.power
    if counts is not None:
        # The joint density of count and payment is known, so nothing is approximated.
        expected_counts = model.weights * mean ** (2 - p) / ((2 - p) * phi)
        return Equation(
            a=-model.weights * family.kernel(y, mean),
            b=counts / (p - 1) - leverages / 2,
            information=np.maximum(expected_counts / (p - 1) - leverages / 2, 0.0),
        )
    statistic = family.pearson if model.dispersion.statistic == "pearson" else family.deviance
    half_freedom = (1 - leverages) / 2
    return Equation(model.weights * statistic(y, mean) / 2, half_freedom, half_freedom)


class Fixed:
    """A dispersion that is held. The base of the estimators, with nothing to estimate."""

    size = 0

    def __init__(self, spec: Dispersion, rows: int) -> None:
        self.values: Array = np.zeros(rows) + (1.0 if spec.fixed is None else spec.fixed)

    def move(self, step: Array) -> None:
        pass

    def estimate(self, information: Array) -> DispersionEstimate:
        return DispersionEstimate(self.values, np.empty(0), np.empty(0))


class ByGroup(Fixed):
    """One dispersion for each group of rows."""

    def __init__(self, spec: Dispersion, rows: int) -> None:
        self.groups: Index = np.zeros(rows, np.intp) if spec.groups is None else spec.groups
        self.size = int(self.groups.max()) + 1
        self.by_group = np.ones(self.size)
        self.values = self.by_group[self.groups]

    def total(self, terms: Array) -> Array:
        return np.bincount(self.groups, terms, self.size)

    def propose(self, equation: Equation) -> Array:
        a, b = self.total(equation.a), self.total(equation.b)
        if b.min() <= 1e-8:
            raise HGLMError("too few observations are left to estimate the dispersion")
        if a.min() <= 0:
            raise ExactFitError
        return np.log(a / (b * self.by_group))

    def move(self, step: Array) -> None:
        self.by_group = self.by_group * np.exp(step)
        self.values = self.by_group[self.groups]

    def estimate(self, information: Array) -> DispersionEstimate:
        with np.errstate(divide="ignore"):
            totals = np.where(self.by_group > 0, np.maximum(self.total(information), 0.0), 0.0)
            return DispersionEstimate(self.values, np.log(self.by_group), totals**-0.5)


def prior_slopes(prior: LogDensity, value: float) -> tuple[float, float]:
    """The slope and minus the curvature of a prior's log density, as that of ``log(value)``."""
    step = 1e-3
    low, middle, high = (prior(value * np.exp(k * step)) for k in (-1, 0, 1))
    return 1 + (high - low) / (2 * step), (2 * middle - high - low) / step**2


class WithPrior(ByGroup):
    """One dispersion for each group, φ or λ, whose prior keeps it off zero."""

    def __init__(self, spec: Dispersion, rows: int) -> None:
        super().__init__(spec, rows)
        assert spec.prior is not None
        self.priors = spec.prior if isinstance(spec.prior, Sequence) else [spec.prior] * self.size
        self.start_at(self.values)

    def start_at(self, values: Array) -> None:
        means = self.total(values) / np.maximum(self.total(np.ones(len(values))), 1)
        starts = zip(self.priors, means, strict=True)
        self.by_group = np.array([mean or 1.0 if callable(p) else p for p, mean in starts])
        self.values = self.by_group[self.groups]

    def propose(self, equation: Equation) -> Array:
        a, b = self.total(equation.a), self.total(equation.b)
        groups = zip(self.priors, self.by_group, a, b, strict=True)
        return np.array([_prior_step(p, *rest) if callable(p) else 0.0 for p, *rest in groups])

    def propose_variance(self, evidence: "EffectEvidence", own: slice, scale: Array) -> Array:
        freedom = evidence.expected[own] * self.values / 2
        return self.propose(Equation(evidence.observed[own] * self.values**2 / 2, freedom, freedom))

    def move(self, step: Array) -> None:
        super().move(step * [callable(prior) for prior in self.priors])

    def estimate(self, information: Array) -> DispersionEstimate:
        pairs = zip(self.priors, self.by_group, strict=True)
        own = [prior_slopes(p, value)[1] if callable(p) else np.inf for p, value in pairs]
        totals = np.maximum(self.total(information) + own, 1e-300)
        return DispersionEstimate(self.values, np.log(self.by_group), totals**-0.5)


def _prior_step(prior: LogDensity, value: float, a: float, b: float) -> float:
    """Solve ``a / dispersion - b + prior's slope = 0`` for the change in the log dispersion."""
    change = 0.0
    for _ in range(200):
        at = value * np.exp(change)
        slope, bend = prior_slopes(prior, at)
        step = (a / at - b + slope) / max(a / at + bend, 1e-12)
        change += float(np.clip(step, -1, 1))
        if abs(step) < 1e-6:
            return change
    raise HGLMError("the data and the prior give a dispersion no finite estimate")


class ByRegression(Fixed):
    """A dispersion that is log-linear in a design."""

    def __init__(self, spec: Dispersion, rows: int) -> None:
        self.design = np.asarray(spec.design, dtype=float)
        self.size = self.design.shape[1]
        self.coefficients = np.zeros(self.size)
        self.values = np.ones(rows)

    def start_at(self, values: Array) -> None:
        self.move(np.linalg.lstsq(self.design, np.log(values / self.values))[0])

    def propose(self, equation: Equation) -> Array:
        """The change in the coefficients that solves the equation: a gamma GLM, by Newton steps."""
        change = np.zeros(self.size)
        for _ in range(100):
            ratio = equation.a / (self.values * np.exp(self.design @ change))
            curvature = cross_product(self.design, ratio, self.design)
            step = Cholesky(curvature).solve((ratio - equation.b) @ self.design)
            size = float(np.abs(self.design @ step).max())
            change += step / max(size, 1.0)
            if size < 1e-10:
                return change
        raise HGLMError("a dispersion's regression has no finite solution")

    def move(self, step: Array) -> None:
        self.coefficients = self.coefficients + step
        self.values = np.exp(self.design @ self.coefficients)

    def estimate(self, information: Array) -> DispersionEstimate:
        covariance = Cholesky(cross_product(self.design, information, self.design)).inverse()
        return DispersionEstimate(self.values, self.coefficients, np.sqrt(covariance.diagonal()))


@dataclass(frozen=True)
class EffectEvidence:
    """One random effect's equation divided by λ, which leaves it informative at λ = 0."""

    observed: Array  # d / λ²
    expected: Array  # (1 - h) / λ
    curvature: Array  # the information about λ, doubled

    @classmethod
    def of(cls, model: HGLM, parameters: Array, lam: Array, at: Leverages) -> "EffectEvidence":
        lam, first = np.maximum(lam, ZERO_VARIANCE), model.n_fixed
        per_score = model.prior.deviance_per_squared_score(parameters[first:])
        expected = at.effect_complements / lam
        root = np.sqrt(at.effect_precisions / lam)
        curvature = np.empty(len(lam))
        for block in model.blocks:
            own = slice(block.start - first, block.stop - first)
            terms = at.covariance[block, block] * root[own] * root[own, None]
            np.fill_diagonal(terms, expected[own])
            curvature[own] = (terms * terms).sum(axis=1)
        return cls(at.effect_scores**2 * per_score, expected, curvature)


class VarianceByGroup(ByGroup):
    """One λ for each group of levels, which may be exactly zero.

    The plain update ``λ ← Σd / Σ(1 - h)`` crawls towards zero. This is Fisher scoring on λ itself,
    which is exact in one step for a balanced normal model. At zero, the sign of the step says
    whether zero is the optimum.
    """

    def start_at(self, values: Array) -> None:
        self.by_group = self.total(values) / self.total(np.ones(len(values)))
        self.values = self.by_group[self.groups]

    def propose_variance(self, evidence: EffectEvidence, own: slice, scale: Array) -> Array:
        observed, expected = self.total(evidence.observed[own]), self.total(evidence.expected[own])
        # An effect that the fixed effects absorb entirely says nothing about its λ.
        informed = expected > 1e-12 * self.total(scale)
        curvature = self.total(evidence.curvature[own])
        self._reach = np.divide(expected, curvature, out=2 * self.by_group, where=informed)
        ratio = np.divide(observed, expected, out=np.zeros(self.size), where=informed)
        step = np.log(np.maximum(ratio, np.exp(-LARGEST_STEP)))
        return np.where((self.by_group == 0) & (step < 0), 0.0, step)

    def move(self, step: Array) -> None:
        self.by_group = np.maximum(self.by_group + self._reach * np.expm1(step), 0.0)
        self.values = self.by_group[self.groups]


class VarianceByRegression(ByRegression):
    """A log-linear λ. It becomes exactly zero when the data have lost all weight in the effects."""

    def propose_variance(self, evidence: EffectEvidence, own: slice, scale: Array) -> Array:
        lam, freedom = self.values, evidence.expected[own] * self.values
        if freedom.sum() < 1e-10:
            self.values = np.zeros(len(lam))
            return np.zeros(self.size)
        return self.propose(Equation(evidence.observed[own] * lam**2 / 2, freedom / 2, freedom / 2))

    def move(self, step: Array) -> None:
        if self.values.any():
            super().move(step)

    def estimate(self, information: Array) -> DispersionEstimate:
        if self.values.any():
            return super().estimate(information)
        infinite = np.full(self.size, np.inf)
        return DispersionEstimate(self.values, -infinite, infinite)


def row_estimator(spec: Dispersion, rows: int) -> Fixed:
    if spec.fixed is not None:
        return Fixed(spec, rows)
    if spec.prior is not None:
        return WithPrior(spec, rows)
    return ByGroup(spec, rows) if spec.design is None else ByRegression(spec, rows)


def effect_estimator(spec: Dispersion, levels: int) -> Fixed:
    if spec.fixed is not None:
        return Fixed(spec, levels)
    if spec.prior is not None:
        return WithPrior(spec, levels)
    return (VarianceByGroup if spec.design is None else VarianceByRegression)(spec, levels)
