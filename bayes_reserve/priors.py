"""Priors for the positive, scale-free hyperparameters of the graphs.

>>> import bayes_reserve as br
>>> model = br.PoissonGamma(priors={"cv_origin": br.priors.lognormal(median=0.05, sigma=0.5)})
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayes_reserve.common import checks
from bayes_reserve.errors import ReservingError

__all__ = ["Prior", "exponential", "gamma", "half_normal", "half_student_t", "lognormal"]

_PARAMETERS = {
    "half_normal": ("sigma",),
    "half_student_t": ("nu", "sigma"),
    "exponential": ("mean",),
    "lognormal": ("median", "sigma"),
    "gamma": ("mean", "cv"),
}


@dataclass(frozen=True)
class Prior:
    """A family and its parameters; make one with this module's functions."""

    family: str
    values: tuple[float, ...]

    def __post_init__(self) -> None:
        names = _PARAMETERS[checks.choice("prior family", self.family, _PARAMETERS)]
        if len(self.values) != len(names):
            raise ReservingError(f"A {self.family} prior needs {' and '.join(names)}.")
        for name, value in zip(names, self.values, strict=True):
            checks.number(f"The {self.family} prior's {name}", value, above=0)

    def scaled(self, factor: float) -> "Prior":
        """The prior of ``factor`` times the quantity."""
        k = 1 if self.family == "half_student_t" else 0
        return Prior(
            self.family, (*self.values[:k], factor * self.values[k], *self.values[k + 1 :])
        )

    def log_density(self, value: float) -> float:
        """At a positive ``value``, up to a constant."""
        first, last = self.values[0], self.values[-1]
        match self.family:
            case "half_normal":
                return -((value / first) ** 2) / 2
            case "half_student_t":
                return -(first + 1) / 2 * math.log1p((value / last) ** 2 / first)
            case "lognormal":
                return -((math.log(value / first) / last) ** 2) / 2 - math.log(value)
        shape = last**-2 if self.family == "gamma" else 1.0
        return (shape - 1) * math.log(value) - shape * value / first

    def settings(self) -> dict[str, Any]:
        return {
            "family": self.family,
            **dict(zip(_PARAMETERS[self.family], self.values, strict=True)),
        }

    @classmethod
    def from_settings(cls, settings: "Prior | Mapping[str, Any]") -> "Prior":
        if isinstance(settings, Prior):
            return settings
        if not isinstance(settings, Mapping):
            raise ReservingError(f"A prior must come from bayes_reserve.priors, not {settings!r}.")
        family = checks.choice("prior family", settings.get("family"), _PARAMETERS)
        names = _PARAMETERS[family]
        given = checks.known_keys(f"a {family} prior", settings, ("family", *names))
        return cls(family, tuple(given[name] for name in names if name in given))

    def __str__(self) -> str:
        values = zip(_PARAMETERS[self.family], self.values, strict=True)
        return f"{self.family}({', '.join(f'{name}={value:g}' for name, value in values)})"


def half_normal(sigma: float) -> Prior:
    return Prior("half_normal", (sigma,))


def half_student_t(nu: float, sigma: float) -> Prior:
    return Prior("half_student_t", (nu, sigma))


def exponential(mean: float) -> Prior:
    return Prior("exponential", (mean,))


def lognormal(median: float, sigma: float) -> Prior:
    """``sigma`` is the standard deviation of the logarithm."""
    return Prior("lognormal", (median, sigma))


def gamma(mean: float, cv: float) -> Prior:
    return Prior("gamma", (mean, cv))
