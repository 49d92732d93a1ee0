"""Credibility with additive diagonal risk, after Bühlmann and Moriconi; and Bühlmann-Straub."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

import pandas as pd

from bayes_reserve import _checks, priors
from bayes_reserve.models.base import WITH, WITHOUT, Model
from bayes_reserve.models.basis import Basis
from bayes_reserve.models.multiplicative import BY_ERRORS
from bayes_reserve.models.volumes import (
    PsiOrigin,
    psi_setting,
)
from bayes_reserve.priors import Prior
from bayes_reserve.triangle import Triangle

if TYPE_CHECKING:
    from bayes_reserve.models.adr_solution import CredibilitySolution

_PRIORS = {"cv_origin": priors.half_normal(0.5), "relative_sigma": priors.lognormal(0.2, 2.0)}


@dataclass(frozen=True)
class CredibilityModel(Model):
    """What ADR and Bühlmann-Straub share."""

    engines: ClassVar = ("closed", "bayes", "bootstrap", "re-reserving")
    bootstrap_methods: ClassVar = {
        "errors": f"Replicates are Gaussian and hold the pattern. {BY_ERRORS}"
    }

    homogeneous: bool = True
    pattern: Sequence[float] | None = None
    link_ratios: Sequence[float] | None = None
    variances: str = "ay/cy"
    tau: float | None = None
    sigma: float | None = None
    psi_origin: PsiOrigin = None
    future_inflation: float = 0.0
    estimate_pattern: bool = False
    priors: Mapping[str, Prior] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.variances, str):
            self._set("variances", self.variances.lower())
        self._check(_checks.flag, "homogeneous", "estimate_pattern")
        self._check(_checks.choice, "variances", valid=("ay/cy", "ay/dy", "reml"))
        self._check(_checks.number, "tau", "sigma", at_least=0)
        self._check(_checks.numbers, "pattern", at_least=0)
        self._check(psi_setting, "psi_origin")
        self._check(_checks.numbers, "link_ratios", at_least=1)
        self._check(_checks.number, "future_inflation", above=-1, below=1)
        self._check_one_of("pattern", "link_ratios")
        self._check_priors()

    def estimator_study(
        self, triangle: Triangle, n: int = 100_000, *, seed: int | None = None
    ) -> pd.DataFrame:
        """How the variance estimators fare on ``n`` triangles simulated from this model's fit.

        A row per estimator and parameter: the number of negative estimates, their mean (for a
        variance, its square root) and their coefficient of variation. ``attrs["seed"]`` repeats it.
        """
        from bayes_reserve.models.adr_study import estimator_study

        return estimator_study(cast("CredibilitySolution", self._solve(triangle)), n, seed)

    def _solution(self, basis: Basis) -> "CredibilitySolution":
        from bayes_reserve.models.adr_solution import CredibilitySolution

        return CredibilitySolution(self, basis)

    def _holding(self, draw: Mapping[str, Any]) -> Self:
        held: dict[str, Any] = {k: float(draw[k]) for k in ("tau", "chi", "sigma") if k in draw}
        return replace(self, **held)

    @property
    def _is_scale_free(self) -> bool:
        return self.homogeneous

    def _as_closed(self) -> Self:
        return replace(self, estimate_pattern=False)


@dataclass(frozen=True)
class ADR(CredibilityModel):
    """``X = a γ (η + ζ) + √(a γ) σ ε``, with origin effects η and diagonal effects ζ.

    ``homogeneous`` estimates the mean μ0 of η; otherwise it is 1, and the priors ``a`` must be
    ultimates. The pattern γ is given, or is chain ladder's. The standard deviations ``tau`` (of η),
    ``chi`` (of ζ) and ``sigma`` are estimated unless given, by ``variances``: "ay/cy", "ay/dy" or
    "reml". ``estimate_pattern`` lets the posterior learn γ too. A diagonal effect lasts one
    ``calendar_span``: a "period" or a "year".
    """

    name: ClassVar = "adr"
    title: ClassVar = "ADR credibility"
    description: ClassVar = (
        "A cell's loss ratio against its prior ultimate and the pattern is the sum of an origin "
        "effect, a calendar effect and noise, all independent. The pattern is taken as known."
    )
    default_priors: ClassVar = {**_PRIORS, "cv_calendar": priors.half_normal(0.25)}

    chi: float | None = None
    calendar_span: str = "period"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(_checks.number, "chi", at_least=0)
        self._check(_checks.choice, "calendar_span", valid=("period", "year"))

    def _calendar_variants(self) -> dict[str, Model]:
        return {WITH: self, WITHOUT: replace(self, chi=0.0)}


@dataclass(frozen=True)
class BuhlmannStraub(CredibilityModel):
    """``ADR`` without diagonal effects."""

    name: ClassVar = "buhlmann-straub"
    title: ClassVar = "Bühlmann-Straub"
    description: ClassVar = (
        "A cell's loss ratio against its prior ultimate and the pattern is an origin effect plus "
        "noise, all independent. The pattern is taken as known."
    )
    default_priors: ClassVar = _PRIORS

    def _calendar_variants(self) -> dict[str, Model]:
        return {WITHOUT: self, WITH: ADR(**{k: getattr(self, k) for k in self._setting_names()})}
