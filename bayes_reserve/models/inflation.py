"""Claims inflation as an explicit assumption: a past index and a future curve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_reserve.common import checks
from bayes_reserve.common.arrays import Array
from bayes_reserve.errors import ReservingError, listed
from bayes_reserve.triangle import Triangle
from bayes_reserve.triangle.periods import as_label

type Rates = float | Sequence[float]


@dataclass(frozen=True)
class Inflation:
    """Payments are restated at the latest period's prices, fitted, and inflated again.

    ``past`` is an annual rate, or one for each year after the first calendar period, oldest first.
    In its place, ``index`` has the price level of each past calendar period, as a list or by label.
    ``future`` is an annual rate, or one for each coming year, the last of which goes on.
    ``exposure`` says whether the exposure is "money", such as premium, and so is restated too, or
    "units", such as vehicle years.
    """

    past: Rates | None = None
    future: Rates | None = None
    index: Sequence[float] | Mapping[Any, float] | None = None
    exposure: str = "money"

    def __post_init__(self) -> None:
        if (self.past is None) == (self.index is None) or self.future is None:
            raise ReservingError(
                "Inflation needs the future, and the past as either rates or an index, such as "
                "Inflation(past=0.03, future=0.05) or --past-inflation 0.03 "
                "--future-inflation-curve 0.05. To add to whatever inflation the payments have "
                "had, use future_inflation instead."
            )
        checks.choice("kind of exposure", self.exposure, ("money", "units"))
        for name in ("past", "future"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _rates(name, getattr(self, name)))
        if isinstance(self.index, Mapping) or hasattr(self.index, "to_dict"):
            levels = {
                str(as_label(label)): checks.number(f"The index of {label}", level, above=0)
                for label, level in self.index.items()  # type: ignore[union-attr]
            }
            object.__setattr__(self, "index", levels)
        elif self.index is not None:
            object.__setattr__(self, "index", checks.numbers("the index", self.index, above=0))

    def prices(self, triangle: Triangle) -> Array:
        """The price level of every calendar period, past and future; the latest past one is 1."""
        grid = triangle.grid
        ahead = np.arange(grid.n_future_periods) // grid.periods_per_year
        rates = np.atleast_1d(np.array(self.future))
        steps = (1 + rates[np.minimum(ahead, len(rates) - 1)]) ** (1 / grid.periods_per_year)
        past = self._past_levels(triangle)
        return np.append(past / past[-1], np.cumprod(steps))

    def as_of(self, earlier: Triangle) -> "Inflation":
        """For the same triangle at an earlier valuation, with the same view of the future."""
        valuation = earlier.grid.valuation
        if isinstance(self.index, tuple):
            return replace(self, index=self.index[: valuation + 1])
        if isinstance(self.past, tuple):
            return replace(self, past=self.past[: -(-valuation // earlier.periods_per_year)] or 0.0)
        return self

    def after(self, triangle: Triangle, periods: int) -> "Inflation":
        """The same view from so many periods later, if prices have meanwhile risen as it says."""
        per_year, rates = triangle.periods_per_year, np.atleast_1d(np.array(self.future))
        ahead = rates[min(periods // per_year, len(rates) - 1) :]
        if periods % per_year and np.ptp(ahead):
            raise ReservingError(
                "A curve of future inflation can be moved on only by whole years. Give one future "
                "rate, or go back whole years."
            )
        years = np.minimum(np.arange(periods) // per_year, len(rates) - 1)
        past, steps = self._past_levels(triangle), (1 + rates[years]) ** (1 / per_year)
        index = [*past, *(past[-1] * steps.cumprod())]
        return replace(self, past=None, index=index, future=ahead.tolist())

    def _past_levels(self, triangle: Triangle) -> Array:
        valuation, per_year = triangle.grid.valuation, triangle.periods_per_year
        span = f"from {triangle.calendar_label(0)} to {triangle.valuation}"
        if isinstance(self.index, Mapping):
            labels = [str(triangle.calendar_label(period)) for period in range(valuation + 1)]
            if absent := [label for label in labels if label not in self.index]:
                raise ReservingError(f"The inflation index has no entry for {listed(absent)}.")
            return np.array([self.index[label] for label in labels])
        if self.index is not None:
            checks.length("The index", tuple(self.index), valuation + 1, f"calendar period {span}")
            return np.array(self.index)
        years = -(-valuation // per_year)
        if isinstance(self.past, tuple):
            checks.length("Past inflation", self.past, years, f"year's change {span}")
        rates = (np.zeros(years) + np.array(self.past))[np.arange(valuation) // per_year]
        return np.cumprod(np.append(1.0, (1 + rates) ** (1 / per_year)))


def _rates(name: str, value: Any) -> Rates:
    name = f"{name} inflation (0.03 for 3%)"
    if not np.ndim(value):
        return checks.number(f"The {name}", value, above=-1, below=1)
    if not len(value):
        raise ReservingError(f"The {name} needs at least one rate.")
    return checks.numbers(f"the {name}", value, above=-1, below=1)
