"""Benchmarks that spread a volume over a pattern: Bornhuetter-Ferguson, Cape Cod and additive."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from bayes_reserve import _checks
from bayes_reserve.errors import ReservingError
from bayes_reserve.models.base import Model
from bayes_reserve.models.basis import Basis
from bayes_reserve.models.glm import CrossClassified, spread_over_occurred
from bayes_reserve.models.inputs import external_pattern, require_observations
from bayes_reserve.models.solution import Solution, Tables, parameter_table
from bayes_reserve.models.volumes import (
    PsiOrigin,
    origin_volumes,
    psi_setting,
    warn_if_estimated,
)
from bayes_reserve.notes import note
from hlik import allocation
from hlik.base import Array


@dataclass(frozen=True)
class BornhuetterFerguson(Model):
    """The prior ultimates' unpaid share; ``prior_cv`` is their coefficient of variation.

    ``pattern`` is "chain-ladder", with the MSEP of Alai, Merz and Wüthrich; or "mack", estimated
    against the prior ultimates; or the proportions that you select (or give ``link_ratios``).
    The last two have Mack's 2008 error.

    ``prior_correlation`` is that of any two priors' errors, or "independent", or "declining":
    ``1 / (1 + k)`` for origins ``k`` apart. By default it declines under Mack's error alone.
    """

    name: ClassVar = "bornhuetter-ferguson"
    title: ClassVar = "Bornhuetter-Ferguson"
    description: ClassVar = (
        "Each origin's reserve is its prior ultimate times the share still to be paid. The "
        "payments to date inform the pattern alone."
    )

    prior_cv: float = 0.05
    pattern: str | Sequence[float] = "chain-ladder"
    link_ratios: Sequence[float] | None = None
    psi_origin: PsiOrigin = None
    prior_correlation: float | str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(_checks.number, "prior_cv", at_least=0)
        self._check(psi_setting, "psi_origin")
        self._check(_checks.numbers, "link_ratios", above=0)
        if isinstance(self.prior_correlation, str):
            self._check(_checks.choice, "prior_correlation", valid=("independent", "declining"))
        else:
            self._check(_checks.number, "prior_correlation", at_least=0, at_most=1)
        if isinstance(self.pattern, str):
            self._check(_checks.choice, "pattern", valid=("chain-ladder", "mack"))
        else:
            self._check(_checks.numbers, "pattern")
        if self.link_ratios is not None and self.pattern != "chain-ladder":
            raise ReservingError("Give only one of pattern and link_ratios.")

    @property
    def _is_scale_free(self) -> bool:
        return False

    def _solution(self, basis: Basis) -> "Allocation":
        solution = Allocation(basis, self.psi_origin, scale_free=False)
        prior, triangle = solution.volumes, basis.triangle
        given = None if isinstance(self.pattern, str) else self.pattern
        pattern = external_pattern(triangle, given, self.link_ratios)
        if self.pattern == "mack":
            raw = allocation.loss_ratios(solution.known_payments(), prior)[0]
            if raw.sum() <= 0:
                raise ReservingError("Mack's pattern needs payments that sum to more than zero.")
            pattern = raw / raw.sum()
            text = (
                f"Mack's pattern sums to {raw.sum():.4f} of the prior ultimates. It is scaled to "
                "1, and not smoothed."
            )
            solution.notes.append(note("pattern", text))
        errors = self._prior_errors(len(prior), "independent" if pattern is None else "declining")
        if pattern is None:
            odp = solution.odp()
            phi = odp.estimates["phi"]
            return solution.by(allocation.bornhuetter_ferguson, odp.unit_fit, phi, prior, errors)
        paid = solution.known_payments()
        return solution.by(allocation.mack_bornhuetter_ferguson, paid, prior, errors, pattern)

    def _prior_errors(self, origins: int, default: str) -> Array:
        """The covariance of the priors' relative errors."""
        chosen = default if self.prior_correlation is None else self.prior_correlation
        apart = np.abs(np.subtract.outer(np.arange(origins), np.arange(origins)))
        between = {"independent": 0.0, "declining": 1 / (1 + apart)}.get(str(chosen), chosen)
        return self.prior_cv**2 * np.where(apart > 0, between, 1.0)


@dataclass(frozen=True)
class _VolumeModel(Model):
    psi_origin: PsiOrigin = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(psi_setting, "psi_origin")


@dataclass(frozen=True)
class CapeCod(_VolumeModel):
    """Bornhuetter-Ferguson with one loss ratio estimated from the whole triangle."""

    name: ClassVar = "cape-cod"
    title: ClassVar = "Cape Cod"
    description: ClassVar = (
        "One loss ratio, all payments over the volume used up on the chain-ladder pattern, applies "
        "to every origin. The error is the delta method under the ODP model."
    )

    def _solution(self, basis: Basis) -> "Allocation":
        solution = Allocation(basis, self.psi_origin)
        odp, volumes = solution.odp(), solution.volumes
        known = basis.triangle.observed
        solution.by(allocation.cape_cod, odp.unit_fit, odp.estimates["phi"], volumes, known)
        fitted = solution.expected[solution.observed].sum()
        used = (
            volumes @ known @ odp.multipliers("development") / odp.multipliers("development").sum()
        )
        solution.estimates["loss_ratio"] = float(fitted / used)
        return solution


@dataclass(frozen=True)
class Additive(_VolumeModel):
    """An incremental loss ratio for each development period."""

    name: ClassVar = "additive"
    title: ClassVar = "Additive"
    description: ClassVar = (
        "Payments are independent. Their mean and variance are the origin's volume times "
        "parameters of the development period."
    )

    def _solution(self, basis: Basis) -> "Allocation":
        solution = Allocation(basis, self.psi_origin)
        return solution.by(allocation.additive, solution.known_payments(), solution.volumes)


def chain_ladder_fit(solution: Solution, phi: float | None = None) -> tuple[CrossClassified, Array]:
    """The ODP fit and its pattern. Its notes on the pattern pass to ``solution``."""
    odp = CrossClassified(solution.basis)
    pattern = odp.cross_classify(phi)
    solution.notes += [each for each in odp.notes if each.topic == "idle development period"]
    return odp, pattern


class Allocation(Solution):
    def __init__(self, basis: Basis, psi_origin: PsiOrigin, scale_free: bool = True) -> None:
        super().__init__(basis)
        self.volumes = origin_volumes(self, psi_origin, scale_free)
        warn_if_estimated(self)

    def odp(self) -> CrossClassified:
        odp = chain_ladder_fit(self)[0]
        self.estimates["phi"] = odp.estimates["phi"]
        return odp

    def known_payments(self) -> Array:
        every_period = np.arange(len(self.payments))
        labels = self.triangle.developments
        require_observations(
            self, self.grid.development, "development period", labels, every_period
        )
        return np.where(self.volumes[:, None] > 0, self.triangle.incremental, np.nan)

    def by(self, method: Callable[..., Any], *arguments: Any) -> "Allocation":
        self.expected, self.terms = spread_over_occurred(self, partial(method, *arguments))
        return self

    def msep(self) -> Mapping[str, Array]:
        return self.terms

    def tables(self) -> Tables:
        ratios = self.expected.reshape(self.grid.shape).sum(axis=0) / (
            self.volumes @ self.basis.occurred
        )
        row = ("payment_per_volume", self.triangle.developments, ratios, np.nan)
        return {"parameters": lambda: parameter_table([row])}
