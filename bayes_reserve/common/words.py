"""The actuary's words for the names of settings and parameters."""

import re

_WORDS = {
    "calendar": "calendar effects",
    "calendar_span": "length of a calendar effect",
    "case_reserves": "case reserves read, if there are any",
    "cv_case": "CV of an origin's case reserves",
    "chi": "spread of the calendar effects, χ",
    "elasticity": "spread of the level's response to growth",
    "estimate_pattern": "pattern estimated in the posterior",
    "eta": "origin's level, η",
    "future_inflation": "future inflation above the past's",
    "homogeneous": "overall level estimated",
    "latest_origin": "reserved part of the latest origin",
    "latest_volume": "volume of the latest origin",
    "log_total": "log of the total paid",
    "mu0": "overall level, μ0",
    "payment_cv": "CV of one payment",
    "phi": "noise, φ",
    "phi_case": "noise in the case reserves",
    "phi_coefficient": "coefficient of log φ",
    "power": "variance power",
    "prior_cv": "CV of the prior ultimates",
    "prior_scale": "scale of the priors on λ",
    "project_trend": "trend projected",
    "psi_scale": "level of ψ",
    "psi_tilt": "tilt of ψ, a year",
    "relative_phi": "relative noise φ",
    "relative_phi_case": "relative noise in the case reserves",
    "relative_sigma": "relative noise σ",
    "sigma": "noise, σ",
    "std_error": "standard error",
    "systemic": "systemic shock",
    "tau": "spread of the origin effects, τ",
    "trend": "calendar trend",
    "variances": "estimator of the variances",
    "zeta": "calendar effect, ζ",
}
_FAMILIES = {
    "cv": "CV of the {} effects",
    "lambda": "λ of the {} effects",
    "psi": "ψ by {} period",
    "step": "annual step of the {} walk",
}
_IDENTIFIER = re.compile(r"\b(?:[a-z][a-z0-9]*(?:_[a-z0-9]+)+|phi|tau|chi|sigma|mu0)\b")


def in_words(name: object) -> str:
    """One of our own names; never give it a user's label."""
    family, _, rest = str(name).partition("_")
    if name in _WORDS:
        return _WORDS[str(name)]
    if rest and family in _FAMILIES:
        return _FAMILIES[family].format(rest.replace("_", " "))
    return str(name).replace("_", " ")


def worded(text: object) -> str:
    """One of our own phrases, with each identifier in it put into words."""
    return _IDENTIFIER.sub(lambda found: in_words(found[0]), str(text))


def if_a_name(text: str) -> str:
    """In words if it is just an identifier. A phrase may hold a user's label, and is kept."""
    return in_words(text) if text.isidentifier() else text


def capital(text: str) -> str:
    """With a capital first letter, unless that is a symbol."""
    return text[:1].upper() + text[1:] if text[:1].isascii() else text
