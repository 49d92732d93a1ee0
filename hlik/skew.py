"""From the h-likelihood's mode to its mean: Laplace expansions of the next order.

The closed reserve is the prediction at the mode, and a posterior reports the mean. These
expansions predict the gap without sampling (Tierney, Kass and Kadane, *Fully exponential Laplace
approximations to expectations and variances of nonpositive functions*). Dispersions are held.
"""

import numpy as np

from hlik.base import Array, HGLMError
from hlik.iwls import AugmentedGLM
from hlik.matrices import Cholesky, cross_product, row_variances
from hlik.prediction import Prediction


def second_order_moments(prediction: Prediction) -> tuple[Array, float]:
    """The mean amount in each new row, and the variance of their total, under a log link."""
    fit, family = prediction.fit, prediction.fit.model.family
    if family.link != "log" or family.power < 1:
        raise HGLMError("the expansion needs a log link and a power from 1 to 2")
    glm = AugmentedGLM(fit.model, fit.y, fit.phi.values, fit.lam_by_effect)
    shift, variance, _ = _expand(glm, prediction, fit.parameters, tilt=0.0)
    p = family.power
    process = prediction.variances @ (1 + p * shift + p**2 * variance / 2)
    return prediction.amounts * (1 + shift + variance / 2), float(
        process + _spread(glm, prediction)
    )


def _spread(glm: AugmentedGLM, prediction: Prediction) -> float:
    """The variance of the expected total: the slope of its mean under a tilt ``exp(s total)``."""
    gradient = prediction.amounts @ prediction.design
    first_order = float(gradient @ prediction.fit.covariance @ gradient)
    if first_order <= 0:
        return 0.0
    tilt = 1e-4 * min(first_order**-0.5, prediction.amounts.sum() / first_order)
    means = []
    for signed in (tilt, -tilt):
        parameters = prediction.fit.parameters
        for _ in range(3):
            score, curvature, _ = _tilted(glm, prediction, parameters, signed)
            parameters = parameters + Cholesky(curvature).solve(score)
        shift, variance, amounts = _expand(glm, prediction, parameters, signed)
        means.append(amounts @ (1 + shift + variance / 2))
    return float(means[0] - means[1]) / (2 * tilt)


def _tilted(
    glm: AugmentedGLM, prediction: Prediction, parameters: Array, tilt: float
) -> tuple[Array, Array, Array]:
    design = prediction.design
    amounts = prediction.amounts * np.exp(design @ (parameters - prediction.fit.parameters))
    score, curvature = glm.score_and_curvature(parameters)
    return (
        score + tilt * (amounts @ design),
        curvature - tilt * cross_product(design, amounts, design),
        amounts,
    )


def _expand(
    glm: AugmentedGLM, prediction: Prediction, parameters: Array, tilt: float
) -> tuple[Array, Array, Array]:
    """The new rows' linear predictors: mean less mode, and variance; and their modal amounts."""
    _, curvature, amounts = _tilted(glm, prediction, parameters, tilt)
    covariance = Cholesky(curvature).inverse()
    prior = glm.model.prior
    third = glm.precision * glm.family.third_derivative(glm.y, glm.mean(parameters))
    variance = row_variances(prediction.design, covariance)
    pull = (third * row_variances(glm.design, covariance)) @ glm.design
    pull += (tilt * amounts * variance) @ prediction.design
    prior_third = -prior.sign * prior.curvature(parameters[glm.random]) / glm.lam
    pull[glm.random] += prior_third * covariance.diagonal()[glm.random]
    return prediction.design @ (covariance @ pull) / 2, variance, amounts
