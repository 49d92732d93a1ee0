"""Fit an HGLM: alternate between the effects and the dispersions until neither moves."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from hlik.base import Array, ExactFitError, HGLMError
from hlik.dispersions import (
    LARGEST_STEP,
    ByGroup,
    ByRegression,
    DispersionEstimate,
    EffectEvidence,
    VarianceByGroup,
    VarianceByRegression,
    WithPrior,
    effect_estimator,
    row_equation,
    row_estimator,
)
from hlik.iwls import AugmentedGLM, Leverages
from hlik.matrices import Cholesky, cross_product
from hlik.model import HGLM
from hlik.threads import one_blas_thread

MAX_ITERATIONS = 200
TOLERANCE = 1e-8
_ROUGH_STEP, _ROUGH_ITERATIONS = 0.02, 12
EXACT_FIT = 1e-11  # of the response's own scale: below it, φ is rounding error
_Estimated = VarianceByGroup | VarianceByRegression | WithPrior


@dataclass(frozen=True, eq=False)
class HGLMFit:
    """Estimates of an HGLM. Check ``converged`` before using them.

    ``parameters`` are the fixed effects, then each random effect's deviations from its prior
    centre on the scale of the linear predictor; for a correlated effect, its independent shocks.
    ``covariance`` is that of their errors.
    """

    model: HGLM
    y: Array
    counts: Array | None
    parameters: Array
    covariance: Array
    information: Array
    mean: Array
    leverages: Array
    phi: DispersionEstimate
    lambdas: tuple[DispersionEstimate, ...]
    converged: bool
    iterations: int

    @property
    def beta(self) -> Array:
        return self.parameters[: self.model.n_fixed]

    @property
    def standard_errors(self) -> Array:
        return np.sqrt(self.covariance.diagonal())

    @property
    def effects(self) -> tuple[Array, ...]:
        """The random effects, on the scale of their ψ."""
        return tuple(
            effect.psi * np.exp(self.parameters[block])
            if effect.on_log_scale
            else effect.psi + _rooted(effect.root, self.parameters[block])
            for effect, block in zip(self.model.random, self.model.blocks, strict=True)
        )

    @property
    def effect_covariances(self) -> tuple[Array, ...]:
        """Of each random effect's errors, on the scale of the linear predictor."""
        return tuple(
            _rooted(effect.root, _rooted(effect.root, self.covariance[block, block]).T)
            for effect, block in zip(self.model.random, self.model.blocks, strict=True)
        )

    @property
    def studentized_residuals(self) -> Array:
        """Deviance or Pearson residuals, as φ was estimated; NaN for a row that fits itself."""
        family, pearson = self.model.family, self.model.dispersion.statistic == "pearson"
        squares = (family.pearson if pearson else family.deviance)(self.y, self.mean)
        freedom = np.where(self.leverages < 1 - 1e-8, 1 - self.leverages, np.nan)
        scaled = self.model.weights * squares / (self.phi.values * freedom)
        return np.sign(self.y - self.mean) * np.sqrt(scaled)

    def adjusted_profile(self) -> float:
        """The adjusted profile log-likelihood, for comparing powers or dispersion models."""
        model, p, lam = self.model, self.model.family.power, self.lam_by_effect
        precision = model.weights / self.phi.values
        if self.counts is None:
            if p > 0 and (self.y <= 0).any() and not np.any(model.family.floor):
                raise HGLMError("without counts, the profile needs positive responses")
            variance = model.family.variance(np.abs(self.y))
            deviance = precision * model.family.deviance(self.y, self.mean)
            rows = -0.5 * (deviance + np.log(2 * np.pi * variance / precision)).sum()
        else:
            paid, shape = self.counts > 0, (2 - p) / (p - 1)
            n, y = self.counts[paid], self.y[paid]
            base = (shape + 1) * np.log(precision[paid]) + shape * np.log(y / (p - 1))
            constants = n * (base - np.log(2 - p)) - gammaln(n + 1) - gammaln(shape * n) - np.log(y)
            rows = constants.sum() + precision @ model.family.kernel(self.y, self.mean)
        free = lam > 0
        deviance = model.prior.deviance(self.parameters[model.n_fixed :])[free] / lam[free]
        effects = -0.5 * (deviance + np.log(2 * np.pi * lam[free] / model.prior.scale[free])).sum()
        kept = np.concatenate([np.ones(model.n_fixed, bool), free])
        information = self.information[np.ix_(kept, kept)] / (2 * np.pi)
        return float(rows + effects - 0.5 * Cholesky(information).log_determinant())

    @property
    def lam_by_effect(self) -> Array:
        return np.concatenate([[], *(estimate.values for estimate in self.lambdas)])


def _rooted(root: Array | None, shocks: Array) -> Array:
    return shocks if root is None else root @ shocks


def fit(
    model: HGLM, y: Array, counts: Array | None = None, *, max_iterations: int = MAX_ITERATIONS
) -> HGLMFit:
    """Estimate ``model`` from the responses ``y``, which are per unit of weight.

    With a power between 1 and 2, ``counts`` of the payments in each row sharpen the estimate of φ.
    """
    y = np.asarray(y, dtype=float)
    counts = None if counts is None else np.asarray(counts, dtype=float)
    _check(model, y, counts)
    with one_blas_thread(model.n_fixed + len(model.prior.sign)):
        return _Iteration(model, y, counts).run(max_iterations)


def _check(model: HGLM, y: Array, counts: Array | None) -> None:
    power, rows = model.family.power, model.design.shape[0]
    if y.shape != (rows,) or not rows or not np.isfinite(y).all():
        raise HGLMError(f"y must hold a finite value for each of the design's {rows} rows")
    if counts is not None and (counts.shape != y.shape or not 1 < power < 2):
        raise HGLMError("counts need a power between 1 and 2, and one value for each row")
    if (power == 2 and (y <= 0).any()) or (power > 1 and (y < 0).any()):
        raise HGLMError(f"row {int(y.argmin())} has y = {y.min():g}, outside this family's range")
    by_deviance = model.dispersion.fixed is None and model.dispersion.statistic == "deviance"
    if power == 1 and by_deviance and (y < 0).any() and not np.any(model.family.floor):
        raise HGLMError("the deviance of a negative y is undefined: use statistic='pearson'")
    if model.family.link == "log" and not (y > 0).any():
        raise HGLMError("a log link needs at least one positive response")


class _Secant:
    """Broyden's method on the proposed steps, which are zero at the solution.

    The proposals ignore how the dispersions pull on each other; the secant learns it.
    """

    def __init__(self, size: int, restarts: int) -> None:
        # Repeated restarts mean that full steps overshoot to and from zero.
        self.first_guess = np.eye(size) * 0.5 ** min(max(restarts - 2, 0), 3)
        self.inverse = self.first_guess.copy()
        self.proposal, self.taken = np.zeros(size), np.zeros(size)

    def step(self, proposal: Array) -> Array:
        if self.taken.any():
            image = self.inverse @ (self.proposal - proposal)
            slope = self.taken @ image
            if slope > 0:
                self.inverse += np.outer(self.taken - image, self.taken @ self.inverse) / slope
            else:  # the proposals grow along this path, so the solution is further off
                self.inverse *= 2
        step = self.inverse @ proposal
        if step @ proposal <= 0:
            self.inverse, step = self.first_guess.copy(), self.first_guess @ proposal
        longest = float(np.abs(step).max())
        allowed = max(float(np.abs(proposal).max()), 0.5)
        self.proposal, self.taken = proposal, step * allowed / max(longest, allowed)
        return self.taken


class _Iteration:
    """The state of one fit."""

    def __init__(self, model: HGLM, y: Array, counts: Array | None) -> None:
        self.model, self.y, self.counts = model, y, counts
        self.phi = row_estimator(model.dispersion, len(y))
        self.lambdas = [effect_estimator(e.dispersion, len(e.psi)) for e in model.random]
        first = model.n_fixed
        self.levels = [slice(block.start - first, block.stop - first) for block in model.blocks]
        typical = float(np.abs(y).mean()) ** (2 - model.family.power)
        self.least_phi = EXACT_FIT * typical * float(np.mean(model.weights))

    def run(self, max_iterations: int) -> HGLMFit:
        parameters = self._start()
        estimators, boundary, restarts = [self.phi, *self.lambdas], -1, 0
        slack = _ROUGH_STEP * any(estimator.size for estimator in self.lambdas)
        for iteration in range(1, max_iterations + 1):
            lam = np.concatenate([[], *(estimator.values for estimator in self.lambdas)])
            glm = AugmentedGLM(self.model, self.y, self.phi.values, lam)
            parameters, solved = glm.maximise(parameters, slack)
            at, mean = glm.leverages(parameters), glm.mean(parameters)
            steps = [self._phi_step(mean, at.rows), *self._lambda_steps(parameters, lam, at)]
            step = np.concatenate(steps).clip(-LARGEST_STEP, LARGEST_STEP)
            zeros = np.count_nonzero(lam == 0)
            collapsed = sum(np.count_nonzero(e.values == 0) for e in self.lambdas) > zeros
            longest = float(np.abs(step).max(initial=0))
            converged = solved and not collapsed and not slack and longest < TOLERANCE
            if converged or not solved or iteration == max_iterations:
                break
            # While the dispersions still move far, rough effects are enough to steer them.
            rough = slack and longest > 1e-5 and iteration < _ROUGH_ITERATIONS
            slack = min(longest**0.5 / 20, _ROUGH_STEP) if rough else 0.0
            # Reaching or leaving zero changes the problem, so the secant starts again.
            if boundary != zeros:
                secant, boundary = _Secant(len(step), restarts), int(zeros)
                restarts += 1
            step = secant.step(step)
            for estimator in estimators:
                estimator.move(step[: estimator.size])
                step = step[estimator.size :]
        return self._result(parameters, mean, lam, at, bool(converged), iteration)

    def _start(self) -> Array:
        """φ from the model without random effects; each λ where prior and data weigh the same."""
        model = self.model
        glm = AugmentedGLM(model, self.y, self.phi.values, np.zeros(len(model.prior.sign)))
        parameters, _ = glm.maximise(glm.start(), 1e-3 if self.lambdas else 0.0)
        at = glm.leverages(parameters)
        information = at.effect_information
        if self.phi.size:
            mean = glm.mean(parameters)
            self.phi.move(self._phi_step(mean, at.rows))
            weights = model.weights * model.family.information(mean) / self.phi.values
            information = cross_product(glm.design, weights, glm.design).diagonal()[model.n_fixed :]
        self.noise_precision = information / model.prior.scale
        for estimator, own in zip(self.lambdas, self.levels, strict=True):
            if isinstance(estimator, _Estimated):
                precision = self.noise_precision[own]
                estimator.start_at(np.full(len(precision), 1 / precision[precision > 0].mean()))
        return parameters

    def _phi_step(self, mean: Array, leverages: Array) -> Array:
        if not isinstance(self.phi, ByGroup | ByRegression):
            return np.empty(0)
        equation = row_equation(self.model, self.y, self.counts, mean, self.phi.values, leverages)
        step = self.phi.propose(equation)
        is_unaided = self.counts is None and self.model.dispersion.prior is None
        if is_unaided and equation.a.sum() < self.least_phi * equation.b.sum():
            raise ExactFitError
        return step

    def _lambda_steps(self, parameters: Array, lam: Array, at: Leverages) -> list[Array]:
        if not any(estimator.size for estimator in self.lambdas):
            return []
        evidence = EffectEvidence.of(self.model, parameters, lam, at)
        return [
            estimator.propose_variance(evidence, own, self.noise_precision[own])
            for estimator, own in zip(self.lambdas, self.levels, strict=True)
            if isinstance(estimator, _Estimated)
        ]

    def _result(
        self,
        parameters: Array,
        mean: Array,
        lam: Array,
        at: Leverages,
        converged: bool,
        iterations: int,
    ) -> HGLMFit:
        free = np.append(np.ones(self.model.n_fixed, bool), lam > 0).astype(float)
        rows = np.zeros(len(mean))
        if self.phi.size:
            terms = row_equation(self.model, self.y, self.counts, mean, self.phi.values, at.rows)
            rows = terms.information
        return HGLMFit(
            model=self.model,
            y=self.y,
            counts=self.counts,
            parameters=parameters * free,
            covariance=at.covariance * free * free[:, None],
            information=at.information,
            mean=mean,
            leverages=at.rows,
            phi=self.phi.estimate(rows),
            lambdas=tuple(
                estimator.estimate(at.effect_complements[own] / 2)
                for estimator, own in zip(self.lambdas, self.levels, strict=True)
            ),
            converged=converged,
            iterations=iterations,
        )
