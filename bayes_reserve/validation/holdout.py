"""The latest diagonals, each predicted without it."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayes_reserve.errors import ReservingError, or_reason
from bayes_reserve.models.base import Model
from bayes_reserve.portfolios.backtest import backtest
from bayes_reserve.triangle import Triangle

_COLUMNS = ["periods", "actual", "predicted", "prediction_error", "percentile"]


def holdout(model: Model, triangle: Triangle, seed: int) -> pd.DataFrame:
    """The last three, one at a time; with no closed form, the last two at once."""
    cuts = [(3, 1), (2, 1), (1, 1)] if "closed" in model.engines else [(2, 2)]
    rows = [or_reason(partial(_scored, model, triangle, seed, *cut)) for cut in cuts]
    if not (scored := [row for row in rows if not isinstance(row, str)]):
        raise ReservingError(str(rows[-1]))
    return pd.concat(scored)


def _scored(model: Model, triangle: Triangle, seed: int, back: int, horizon: int) -> pd.DataFrame:
    model = _with_past_prices(model, triangle, back, horizon)
    table = backtest(
        model, triangle, periods_back=back, horizon=horizon, seed=seed, progress=False
    ).table
    index = pd.Index([triangle.calendar_label(triangle.valuation_period - back)], name="valuation")
    return table[_COLUMNS].astype({"periods": int}).set_axis(index)


def _with_past_prices(model: Model, triangle: Triangle, back: int, horizon: int) -> Model:
    """A view of future inflation says nothing about diagonals that have been paid."""
    if hasattr(model, "future_inflation"):
        model = model.replace(future_inflation=0.0)
    if model.inflation is None or back > triangle.valuation_period:
        return model
    levels = model.inflation.prices(triangle)[triangle.valuation_period - back :]
    year = triangle.periods_per_year
    first = min(horizon, year)
    later = levels[year::year]
    growth = np.append((levels[first] / levels[0]) ** (year / first), later[1:] / later[:-1])
    return model.replace(inflation=replace(model.inflation, future=(growth - 1).tolist()))
