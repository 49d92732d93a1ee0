"""Changes to a model's priors, by name: any of its settings, and a few that are relative."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_reserve.common import checks
from bayes_reserve.errors import ReservingError, unknown
from bayes_reserve.models.base import Model
from bayes_reserve.models.settings import MovedVolumes
from bayes_reserve.models.solution import Solution
from bayes_reserve.sensitivities.protocols import OwnScenarios, random_effects
from bayes_reserve.triangle.periods import GRAINS

type Changes = Mapping[str, Any]

_RELATIVE = ("psi_scale", "psi_tilt", "pattern_speed", "prior_scale")
_OF_EFFECTS = ("cv_", "step_")  # the priors that prior_scale scales
_ALTERNATIVES = [("pattern", "link_ratios")] + [
    (f"lambda_{effect}", f"cv_{effect}") for effect in ("origin", "calendar", "development")
]


def apply(model: Model, base: Solution, changes: Changes) -> Model:
    """``model`` with ``changes``; ``base`` is its solution, which relative changes start from."""
    random = random_effects(base)
    spreads = {f"cv_{effect}": effect for effect in (random.spreads() if random else ())}
    valid = dict.fromkeys([*_RELATIVE, *spreads, *model.setting_names()])
    changes, settings = checks.known_keys("a scenario", changes, valid), dict[str, Any]()
    factors = _psi_factors(base, changes)
    for name, value in changes.items():
        if random and name in spreads:
            settings |= random.spread_setting(spreads[name], checks.number(name, value, at_least=0))
        elif name == "pattern_speed":
            settings["pattern"] = _pattern(base, checks.number(name, value, above=0))
        elif name == "prior_scale":
            scale = checks.number(name, value, above=0)
            priors = model.chosen_priors.items()
            settings["priors"] = {
                k: p.scaled(scale) if k.startswith(_OF_EFFECTS) else p for k, p in priors
            }
        elif name == "priors" and isinstance(value, Mapping):
            settings["priors"] = model.chosen_priors | dict(value)
        elif name not in _RELATIVE and not (name == "psi_origin" and isinstance(value, Mapping)):
            settings[name] = value
    if factors is not None:
        if isinstance(settings.get("psi_origin"), str):
            raise ReservingError("A scenario cannot both name a ψ and scale or tilt it.")
        psi = factors * settings.get("psi_origin", base.psi_origin)
        is_moved = base.volume_source == "payments" and "psi_origin" not in settings
        settings["psi_origin"] = MovedVolumes(psi) if is_moved else psi
    for pair in _ALTERNATIVES:
        if settings.keys() & set(pair):
            settings = {name: None for name in pair if name in model.setting_names()} | settings
    return model.replace(**settings)


def _psi_factors(base: Solution, changes: Changes) -> Any:
    by_origin = changes.get("psi_origin") if isinstance(changes.get("psi_origin"), Mapping) else {}
    if not (by_origin or "psi_scale" in changes or "psi_tilt" in changes):
        return None
    if base.volumes is None:
        raise ReservingError("This model has no ψ for origins to change.")
    triangle = base.triangle
    years = np.arange(triangle.shape[0]) * GRAINS[triangle.origin_grain] / 12
    tilt = checks.number("psi_tilt", changes.get("psi_tilt", 0.0), above=-1, below=1)
    scale = checks.number("psi_scale", changes.get("psi_scale", 1.0), above=0)
    factors, labels = scale * (1 + tilt) ** (years - years.mean()), list(map(str, triangle.origins))
    for label, factor in (by_origin or {}).items():
        if str(label) not in labels:
            raise unknown("origin", label, labels)
        factors[labels.index(str(label))] *= checks.number(
            f"The factor on origin {label}", factor, above=0
        )
    return factors


def _pattern(base: Solution, speed: float) -> Any:
    """The share still unpaid, raised to ``speed``: above 1, claims settle sooner."""
    if base.pattern is None:
        raise ReservingError("This model takes no pattern, so pattern_speed does not apply.")
    unpaid = (np.cumsum(base.pattern[::-1])[::-1] / base.pattern.sum()) ** speed
    return -np.diff(unpaid, append=0.0)


def standard(model: Model, base: Solution) -> dict[str, dict[str, Changes]]:
    """For each assumption that the model has, a low and a high scenario by name."""
    settings, groups = model.settings(), dict[str, dict[str, Changes]]()
    if base.volumes is not None:
        last = base.triangle.origins[-1]
        groups["ψ of all origins"] = {f"× {k}": {"psi_scale": k} for k in (0.9, 1.1)}
        groups[f"ψ of origin {last}"] = {f"× {k}": {"psi_origin": {last: k}} for k in (0.9, 1.1)}
        groups["tilt of ψ"] = {f"{k:+.0%} a year": {"psi_tilt": k} for k in (-0.02, 0.02)}
    if "future_inflation" in settings:
        now = settings["future_inflation"]
        groups["future inflation"] = {
            f"{k:+.0%}": {"future_inflation": now + k} for k in (-0.02, 0.02)
        }
    if base.pattern is not None and "pattern" in model.setting_names():
        groups["pattern speed"] = {f"× {k}": {"pattern_speed": k} for k in (0.95, 1.05)}
    for effect, cv in random.spreads().items() if (random := random_effects(base)) else ():
        values = (cv / 2, 2 * cv) if cv > 0 else (0.02, 0.05)
        groups[f"CV of {effect} effects"] = {f"{v:.2%}": {f"cv_{effect}": v} for v in values}
    if any(name.startswith(_OF_EFFECTS) for name in model.default_priors):
        groups["priors on λ"] = {f"scale × {k}": {"prior_scale": k} for k in (0.2, 5)}
    for name, values in model.extra_scenarios.items() if isinstance(model, OwnScenarios) else ():
        groups[name] = {f"{value:g}": {name: value} for value in values}
    return groups
