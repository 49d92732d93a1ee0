"""Tests for a calendar trend, a calendar shock, and conflict between ψ and the data.

Each adds a fixed term to the model and refits, so the variance components are estimated from the
other periods. Statistics are referred to Student's t, with as many observations as periods.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayes_reserve.common.arrays import Array
from bayes_reserve.errors import ReservingError, or_reason
from bayes_reserve.models.base import Model
from bayes_reserve.models.poisson_gamma.model import PoissonGamma
from bayes_reserve.sensitivities.protocols import random_effects
from bayes_reserve.triangle import Triangle
from hlik import HGLMError, HGLMFit
from hlik.influence import with_covariates

SIGNIFICANCE = 0.02
_MOST_REFITS = 30
_COLUMNS = ["difference", "std_error", "t", "p_value"]


def _last_term(base: HGLMFit, covariates: Array, freedom: int, tests: int = 1) -> list[float]:
    """The last covariate's effect as a share of the mean, with a Bonferroni p-value."""
    refitted = with_covariates(base, covariates)
    value, error = refitted.beta[-1], refitted.standard_errors[len(refitted.beta) - 1]
    t = value / error
    p_value = min(2 * tests * special.stdtr(max(freedom, 1), -abs(t)), 1.0)
    if base.model.family.link == "log":
        return [np.expm1(value), np.exp(value) * error, t, p_value]
    level = abs(np.average(base.y, weights=base.model.weights))
    return [value / level, error / level, t, p_value]


def _each_level(
    base: HGLMFit, k: int, labels: Sequence[Any], others: Array
) -> dict[Any, list[float]]:
    """Each level of random effect ``k`` against the rest; of many levels, the likeliest few."""
    effect = base.model.random[k]
    seen = np.unique(effect.levels)
    size = np.abs(np.bincount(effect.levels, np.nan_to_num(base.studentized_residuals)))[seen]
    moved = np.abs(base.parameters[base.model.blocks[k]])[seen]
    chosen = (
        seen
        if len(seen) <= _MOST_REFITS
        else seen[np.union1d(size.argsort()[-3:], moved.argsort()[-3:])]
    )
    freedom = len(seen) - 2 - others.shape[1] if effect.dispersion.fixed is None else len(base.y)
    rows = {}
    for level in chosen:
        try:
            covariates = np.column_stack([others, effect.levels == level])
            rows[labels[level]] = _last_term(base, covariates, freedom, len(seen))
        except HGLMError:
            rows[labels[level]] = [np.nan] * len(_COLUMNS)  # this level cannot be set apart
    return rows


def _table(rows: dict[tuple[str, str], list[float]]) -> pd.DataFrame:
    index = pd.MultiIndex.from_tuples(list(rows), names=["test", "period"])
    return pd.DataFrame(list(rows.values()), index=index, columns=_COLUMNS)


def calendar_reference(model: Model) -> PoissonGamma:
    """Poisson-gamma with calendar effects and the model's own ψ and tail."""
    shared: tuple[str, ...] = (
        "psi_origin",
        "psi_calendar",
        "future_inflation",
        "calendar_span",
        "tail",
    )
    shared += ("inflation", "latest_origin", "latest_volume")
    return PoissonGamma(**{name: getattr(model, name) for name in shared if hasattr(model, name)})


def calendar_tests(model: Model, triangle: Triangle) -> pd.DataFrame:
    """The annual trend, and each diagonal against it.

    ``attrs`` has two Poisson-gamma reserves: without the trend projected, and with it.
    """
    solution = calendar_reference(model).solve(triangle)
    base, years = solution.fitted.hglm, solution.grid.years_ahead[solution.fitted.fitted, None]
    try:
        trend = _last_term(base, years, min(len(np.unique(years)), triangle.shape[0]) - 2)
    except HGLMError as error:
        raise ReservingError(f"A calendar trend cannot be fitted: {error}.") from error
    shocks = _each_level(base, 1, solution.labels("calendar"), years)
    table = _table({("trend", ""): trend} | {("shock", str(k)): row for k, row in shocks.items()})
    own = model if isinstance(model, PoissonGamma) else calendar_reference(model)
    variants = [own, own.replace(trend=True, project_trend=True)]
    table.attrs["reserves"] = or_reason(lambda: [each.fit(triangle).reserve for each in variants])
    return table


def conflicts(model: Model, triangle: Triangle) -> pd.DataFrame:
    """How far the data are from each ψ, given the others; and from their level, if that binds."""
    if (random := random_effects(model.solve(triangle))) is None:
        return conflicts(calendar_reference(model), triangle)
    try:
        (base, names), rows = random.mixed_model(), {}
    except HGLMError as error:
        raise ReservingError(f"The data cannot be set against ψ: {error}.") from error
    none = np.empty((len(base.y), 0))
    if not base.model.n_fixed:
        ones = np.ones((len(base.y), 1))
        rows["level", ""] = _last_term(base, ones, triangle.shape[0] - 1)
        rows["level", ""][:2] = np.multiply(
            rows["level", ""][:2], abs(np.average(base.y, weights=base.model.weights))
        )
        base = with_covariates(base, ones)
    for k, name in enumerate(names):
        if name != "calendar":
            labels = triangle.origins if name == "origin" else triangle.developments
            rows |= {
                (name, str(label)): row for label, row in _each_level(base, k, labels, none).items()
            }
    if not rows:
        raise ReservingError("This model has no ψ for the data to contradict.")
    return _table(rows)
