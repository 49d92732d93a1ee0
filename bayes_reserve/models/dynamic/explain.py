"""What a Dynamic fit says about itself: its effects over time, its notes and its warnings."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy import special

from bayes_reserve.common.arrays import Array
from bayes_reserve.common.notes import Note, note, warning
from bayes_reserve.errors import listed
from bayes_reserve.models.dynamic.fitting import Rows
from bayes_reserve.models.dynamic.model import Dynamic
from bayes_reserve.models.dynamic.structure import Structure
from bayes_reserve.models.solution import parameter_table
from hlik import HGLMFit

_SHOWN = {
    "level": ("level", "origin", "elasticity"),
    "speed": ("speed",),
    "calendar": ("calendar",),
    "case adequacy": ("adequacy",),
}
_STRAINED = {
    "step_level": ("level", "origins' level"),
    "step_speed": ("speed", "speed of settlement"),
    "step_calendar": ("calendar", "calendar effect"),
    "step_adequacy": ("adequacy", "adequacy of the case reserves"),
}
_NOISIER = 4.0
_TOO_LARGE, _UNLIKELY = 2.0, 1e-3  # times the assumed step; and the chance of it


def notes(structure: Structure, model: Dynamic, step: float) -> Iterator[Note]:
    if model.allowance:
        yield note(
            "allowance",
            f"The error includes an allowance of {model.allowance:g} times the process error, as "
            f"lasting shocks of {step:.1%} a year to all future payments. It is an assumption, "
            "which these data cannot test.",
        )
    else:
        yield warning(
            "allowance",
            "Without its allowance this model's ranges were too narrow for real outcomes.",
        )
    if len(structure.case):
        spacing = "" if structure.years == 1 else ", a year apart up to the valuation,"
        yield note(
            "case reserves",
            f"{len(structure.case)} case reserves{spacing} count as evidence. The reserve is all "
            'that is still to be paid, so it includes them. The table "sources" has their effect.',
        )
    elif model.case_reserves and structure.triangle.case_reserves is not None:
        yield warning(
            "case reserves",
            "The case reserves that are known at the valuation, and at whole years before it, do "
            "not sum to more than zero. They are not used.",
        )


def _breaks(structure: Structure, source: str | None) -> Iterator[Note]:
    places = np.flatnonzero(structure.breaks)
    if len(places) and source != "payments":
        origins, factors = structure.triangle.origins, np.exp(structure.breaks)
        yield warning(
            "break in level",
            f"Payments per unit of {source} jump at origin "
            f"{listed(f'{origins[k]} (by a factor of {factors[k]:.2g})' for k in places)}. The "
            f"level is left free there, so it rests on the payments. Check the {source}.",
        )


def _excess_noise(structure: Structure, fit: HGLMFit, model: Dynamic) -> Iterator[Note]:
    ratio = fit.phi.values[0] / max(structure.free_phi, 1e-4 * structure.ultimate)
    if ratio > _NOISIER and model.phi is None:
        yield warning(
            "strained effect",
            f"φ is {ratio:.0f} times the scatter about chain ladder, so this model takes for noise "
            "what its priors cannot follow, such as a very uneven pattern or level. Do not rely on "
            f"it before you have tried flexibility={min(4 * model.flexibility, 20):g}.",
        )


def doubts(rows: Rows, fit: HGLMFit, model: Dynamic, volume_source: str | None) -> Iterator[Note]:
    yield from _breaks(rows.structure, volume_source)
    yield from _excess_noise(rows.structure, fit, model)
    yield from _strained(rows, fit, model)


def _strained(rows: Rows, fit: HGLMFit, model: Dynamic) -> Iterator[Note]:
    """The scales are assumptions, so say when the fitted shocks are far larger than they expect."""
    for setting, (name, title) in _STRAINED.items():
        if name not in rows.terms or not getattr(model, setting):
            continue
        block = rows.block(fit, name)
        # Under the model, the fitted shocks have the covariance that the data took from the prior.
        taken = np.eye(len(block)) - fit.covariance[np.ix_(block, block)]
        expected, seen = np.trace(taken), (fit.parameters[block] ** 2).sum()
        if seen <= _TOO_LARGE**2 * expected or seen < 4:
            continue
        freedom = expected**2 / (taken**2).sum()
        if special.chdtrc(freedom, freedom * seen / expected) < _UNLIKELY:
            factor = np.sqrt(seen / expected)
            wider = min(1.5 * factor * getattr(model, setting), 1.9)
            yield warning(
                "strained effect",
                f"The {title} has moved about {factor:.1f} times as much as this model assumes, so "
                'the fit lags behind it and the error may be too small. See the table "effects" '
                f"for when, and try {setting}={wider:.2g}.",
            )


def _paths(rows: Rows, fit: HGLMFit) -> Iterator[tuple[str, list[object], Array, Array]]:
    """Each effect's logarithm about its own average, with standard errors."""
    triangle = rows.structure.triangle
    calendars = [triangle.calendar_label(k) for k in range(triangle.valuation_period + 1)]
    for title, names in _SHOWN.items():
        if names[0] not in rows.terms:
            continue
        labels: list[object] = list(triangle.origins if title in ("level", "speed") else calendars)
        weights = np.zeros((len(labels), len(fit.parameters)))
        for name in names:
            block, root = rows.block(fit, name), rows.terms[name].correlation.root
            own = root[: len(block), : len(block)]
            weights[:, block] = (
                rows.structure.growth[:, None] @ own if name == "elasticity" else own
            )
        weights -= weights.mean(axis=0)
        errors = np.sqrt(((weights @ fit.covariance) * weights).sum(axis=1))
        yield title, labels, weights @ fit.parameters, errors


def effects(rows: Rows, fit: HGLMFit) -> pd.DataFrame:
    """As multiples of their averages, with 90% intervals."""
    table = parameter_table(_paths(rows, fit)).rename_axis(["effect", "period"])
    logs, margin = table["estimate"], special.ndtri(0.95) * table["std_error"]
    return pd.DataFrame({"estimate": logs, "lower": logs - margin, "upper": logs + margin}).map(
        np.exp
    )


def parameters(rows: Rows, fit: HGLMFit, phis: Mapping[str, float]) -> pd.DataFrame:
    paths = [
        (
            title.replace(" ", "_") + "_effect" * (title == "calendar"),
            k,
            np.exp(logs),
            np.exp(logs) * errors,
        )
        for title, k, logs, errors in _paths(rows, fit)
    ]
    errors = np.append(fit.phi.standard_errors, [0.0, 0.0])
    noise = [
        (name, None, phi, phi * errors[k] or np.nan) for k, (name, phi) in enumerate(phis.items())
    ]
    return parameter_table([*paths, *noise])
