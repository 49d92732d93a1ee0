"""Fixed and random effects at given dispersions, by iterative weighted least squares.

The prior means ψ are pseudo-observations of the effects, with weights 1/λ, so the h-likelihood is
that of one augmented GLM (Lee, Nelder and Pawitan, *Generalized Linear Models with Random
Effects*). Parameters are the fixed effects, then the effects' deviations from their prior centres.
"""

from dataclasses import dataclass

import numpy as np

from hlik.base import ZERO_VARIANCE, Array, HGLMError
from hlik.matrices import Cholesky, cross_product, row_variances
from hlik.model import HGLM

_MAX_STEPS = 100


@dataclass(frozen=True)
class Leverages:
    """The augmented GLM at its solution."""

    information: Array
    covariance: Array
    rows: Array  # the leverage h of each row
    effect_complements: Array  # 1 - h of each pseudo-observation
    effect_precisions: Array  # the pseudo-observations' IWLS weights
    effect_scores: Array  # the rows' pull on each effect
    effect_information: Array  # the rows' information about each effect


class AugmentedGLM:
    """The h-likelihood for one φ per row and one λ per effect."""

    def __init__(self, model: HGLM, y: Array, phi: Array, lam: Array) -> None:
        self.model, self.y, self.family = model, y, model.family
        self.design, self.offset = model.augmented
        self.precision = model.weights / phi
        self.lam = np.maximum(lam, ZERO_VARIANCE)
        self.random = slice(model.n_fixed, None)

    def mean(self, parameters: Array) -> Array:
        return self.family.mean(self.offset + self.design @ parameters)

    def h_likelihood(self, parameters: Array) -> float:
        with np.errstate(all="ignore"):
            mean = self.mean(parameters)
            rows = self.precision @ self.family.kernel(self.y, mean)
            effects = self.model.prior.deviance(parameters[self.random]) / self.lam
        total = float(rows - 0.5 * effects.sum())
        valid = np.isfinite(total) and (self.family.power == 0 or mean.min() > 0)
        return total if valid else -np.inf

    def score_and_curvature(self, parameters: Array, concave: bool = False) -> tuple[Array, Array]:
        """With ``concave``, rows that curve the wrong way count as flat."""
        mean, effects = self.mean(parameters), parameters[self.random]
        score = (self.precision * self.family.score(self.y, mean)) @ self.design
        score[self.random] += self.model.prior.score(effects) / self.lam
        weights = self.precision * self.family.curvature(self.y, mean)
        curvature = cross_product(self.design, weights.clip(0) if concave else weights, self.design)
        _diagonal(curvature)[self.random] += self.model.prior.curvature(effects) / self.lam
        return score, curvature

    def start(self) -> Array:
        """One weighted least squares step for the fixed effects, from the data themselves."""
        guess = self.y
        if self.family.link == "log" or self.family.power > 0:
            guess = np.maximum(self.y, 0) + 0.01 * np.abs(self.y).mean()
        eta = np.log(guess) if self.family.link == "log" else guess
        weights = self.precision * self.family.information(guess)
        parameters, fixed = np.zeros(self.design.shape[1]), self.model.design
        if self.model.n_fixed:
            normal = Cholesky(cross_product(fixed, weights, fixed))
            parameters[: self.model.n_fixed] = normal.solve((weights * (eta - self.offset)) @ fixed)
        return parameters

    def maximise(self, start: Array, slack: float = 0.0) -> tuple[Array, bool]:
        """The parameters that maximise the h-likelihood, and whether the steps converged.

        For a rough answer, ``slack`` is the length of a Newton step after which to stop.
        """
        parameters = start.copy()
        parameters[self.random][self.lam == ZERO_VARIANCE] = 0.0
        # After a Newton step of 1e-5 the error is about its square; Fisher steps gain less.
        tolerance = max(1e-5, slack) if self.family.has_newton_weights else 1e-11
        unit = 1.0 if self.family.link == "log" else float(np.abs(self.y).mean()) or 1.0
        for _ in range(_MAX_STEPS):
            step = self._newton_step(parameters)
            size = float(np.abs(self.design @ step).max()) / unit
            size = float(np.abs(step[self.random] * self.model.prior.sign).max(initial=size))
            if size > 0.2 or not self.family.has_newton_weights:
                step = self._shortened(parameters, step * min(1.0, 3 / max(size, 3.0)))
            parameters += step
            if size < tolerance:
                return parameters, True
        return parameters, False

    def _newton_step(self, parameters: Array) -> Array:
        score, curvature = self.score_and_curvature(parameters)
        try:
            return Cholesky(curvature).solve(score)
        except HGLMError:
            return Cholesky(self.score_and_curvature(parameters, concave=True)[1]).solve(score)

    def _shortened(self, parameters: Array, step: Array) -> Array:
        current = self.h_likelihood(parameters)
        for _ in range(40):
            if self.h_likelihood(parameters + step) >= current - 1e-12 * abs(current):
                break
            step = step / 2
        return step

    def leverages(self, parameters: Array) -> Leverages:
        mean = self.mean(parameters)
        weights = self.precision * self.family.information(mean)
        from_rows = cross_product(self.design, weights, self.design)
        precisions = self.model.prior.information(parameters[self.random]) / self.lam
        information = from_rows.copy()
        _diagonal(information)[self.random] += precisions
        covariance = Cholesky(information).inverse()
        scores = (self.precision * self.family.score(self.y, mean)) @ self.design
        return Leverages(
            information=information,
            covariance=covariance,
            rows=weights * row_variances(self.design, covariance),
            # Equal to 1 - precision * variance, which would cancel to nothing near λ = 0.
            effect_complements=(covariance[self.random] * from_rows[self.random]).sum(axis=1),
            effect_precisions=precisions,
            effect_scores=scores[self.random],
            effect_information=from_rows.diagonal()[self.random],
        )


def _diagonal(matrix: Array) -> Array:
    """A writable view."""
    return np.einsum("ii->i", matrix)
