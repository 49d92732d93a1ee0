"""Distributions of the response and of the random effects."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hlik.base import Array, HGLMError

type Distribution = Literal["gamma", "normal", "inverse_gamma"]


@dataclass(frozen=True)
class Family:
    """A response with variance ``phi * mean**power / weight``.

    ``power`` is 0 (normal), 1 (over-dispersed Poisson), 2 (gamma) or between 1 and 2 (Tweedie).
    """

    power: float = 1.0
    link: Literal["log", "identity"] = "log"

    @property
    def floor(self) -> Array | float:
        """What the variance function adds to the mean."""
        return 0.0

    def __post_init__(self) -> None:
        if not (self.power == 0 or 1 <= self.power <= 2):
            raise HGLMError(f"power must be 0 or from 1 to 2, not {self.power}")
        if self.link not in ("log", "identity"):
            raise HGLMError(f"link must be 'log' or 'identity', not {self.link!r}")

    def mean(self, eta: Array) -> Array:
        return np.exp(eta) if self.link == "log" else eta

    def slope(self, mean: Array) -> Array:
        """The mean's derivative with respect to the linear predictor."""
        return mean if self.link == "log" else np.ones_like(mean)

    def score(self, y: Array, mean: Array) -> Array:
        """The kernel's derivative with respect to the linear predictor."""
        exponent = (self.link == "log") - self.power
        return (y - mean) * mean**exponent if exponent else y - mean

    def information(self, mean: Array) -> Array:
        """Fisher's information about the linear predictor: the IWLS weight."""
        return mean ** (2 * (self.link == "log") - self.power)

    @property
    def has_newton_weights(self) -> bool:
        """Whether the kernel is concave in the linear predictor, so that Newton steps are safe."""
        return (self.link == "log") == (self.power >= 1)

    def curvature(self, y: Array, mean: Array) -> Array:
        """Minus the kernel's second derivative where it is concave, else Fisher's information."""
        p = self.power
        if self.link == "log" and p > 1:
            return mean ** (1 - p) * ((2 - p) * mean + (p - 1) * y)
        return self.information(mean)

    def third_derivative(self, y: Array, mean: Array) -> Array:
        """The kernel's, under a log link."""
        p = self.power
        return -(mean ** (1 - p)) * ((2 - p) ** 2 * mean - (1 - p) ** 2 * y)

    def variance(self, mean: Array) -> Array:
        return (mean + self.floor) ** self.power

    def kernel(self, y: Array, mean: Array) -> Array:
        """The quasi-likelihood ``y θ - b(θ)``, defined for negative ``y`` too."""
        p = self.power
        if p == 0:
            return -0.5 * (y - mean) ** 2
        if p == 1:
            return y * np.log(mean) - mean
        if p == 2:
            return -y / mean - np.log(mean)
        return y * mean ** (1 - p) / (1 - p) - mean ** (2 - p) / (2 - p)

    def deviance(self, y: Array, mean: Array) -> Array:
        if self.power == 0:
            return (y - mean) ** 2
        positive = y > 0
        if self.power == 1:
            # In this form an almost exact fit does not cancel to rounding error.
            log_ratio = np.log(np.where(positive, mean, 1.0) / np.where(positive, y, 1.0))
            return 2 * np.where(positive, y * log_ratio**2 * exp_remainder(log_ratio), mean - y)
        saturated = np.where(positive, self.kernel(y, np.where(positive, y, 1.0)), 0.0)
        return np.maximum(2 * (saturated - self.kernel(y, mean)), 0.0)

    def pearson(self, y: Array, mean: Array) -> Array:
        return (y - mean) ** 2 / self.variance(mean)


class FlooredPoisson(Family):
    """A log link, and variance ``phi * (mean + floor) / weight``.

    A mean near zero keeps some noise, so zeros and negative responses cannot drive it to zero.
    ``floor`` is one positive value, or one for each row.
    """

    _floor: Array

    def __init__(self, floor: Array | float) -> None:
        super().__init__()
        if not (np.isfinite(floor) & (np.asarray(floor) > 0)).all():
            raise HGLMError("the floor must be positive; for none, use Family(1)")
        object.__setattr__(self, "_floor", np.asarray(floor, dtype=float))

    __eq__, __hash__ = object.__eq__, object.__hash__

    @property
    def floor(self) -> Array:
        return self._floor

    def score(self, y: Array, mean: Array) -> Array:
        return (y - mean) * mean / (mean + self.floor)

    def information(self, mean: Array) -> Array:
        return mean**2 / (mean + self.floor)

    def curvature(self, y: Array, mean: Array) -> Array:
        """Negative for a large response whose mean is small against the floor."""
        return mean - (y + self.floor) * mean * self.floor / (mean + self.floor) ** 2

    def third_derivative(self, y: Array, mean: Array) -> Array:
        share = mean / (mean + self.floor)
        return (y + self.floor) * share * (1 - share) * (1 - 2 * share) - mean

    def kernel(self, y: Array, mean: Array) -> Array:
        return (y + self.floor) * np.log1p(mean / self.floor) - mean

    def deviance(self, y: Array, mean: Array) -> Array:
        """Below zero, the variance function is taken as the mirror image of that above."""
        below = np.maximum(-y, 0.0)
        saturated = self.kernel(y, y + below) + self.kernel(below, below)
        return np.maximum(2 * (saturated - self.kernel(y, mean)), 0.0)


def exp_remainder(x: Array) -> Array:
    """``(exp(x) - 1 - x) / x²``, accurate near 0."""
    small = np.abs(x) < 1e-3
    safe = np.where(small, 1.0, x)
    return np.where(small, 0.5 + x * (1 / 6 + x / 24), (np.expm1(safe) - safe) / safe**2)


@dataclass(frozen=True)
class EffectPrior:
    """The random effects' log density at λ = 1, in their deviations ``v`` from the prior centre.

    All three distributions are ``-scale * v² * exp_remainder(sign * v)``: gamma has sign 1 and
    scale ψ, inverse gamma has sign -1 and normal has sign 0, both with scale 1.
    """

    sign: Array
    scale: Array

    def deviance(self, v: Array) -> Array:
        return 2 * self.scale * v**2 * exp_remainder(self.sign * v)

    def score(self, v: Array) -> Array:
        return -self.scale * np.where(self.sign == 0, v, self.sign * np.expm1(self.sign * v))

    def curvature(self, v: Array) -> Array:
        return self.scale * np.exp(self.sign * v)

    def information(self, v: Array) -> Array:
        return np.where(self.sign > 0, self.curvature(v), self.scale)

    def deviance_per_squared_score(self, v: Array) -> Array:
        x = self.sign * v
        remainder = exp_remainder(x)
        return 2 * remainder / (self.scale * (1 + x * remainder) ** 2)
