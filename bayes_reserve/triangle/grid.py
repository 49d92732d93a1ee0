"""A triangle's cells as flat arrays, in row-major order: the form that the engines work on."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_reserve.common.arrays import Array, Index
from hlik.matrices import indicator, side_by_side


@dataclass(frozen=True, eq=False)
class Grid:
    """``origin``, ``development`` and ``calendar`` have an entry per cell.

    So do ``prices``, at which the sums count the cells. A calendar effect, or shock, lasts ``span``
    periods, and the first began ``lead`` periods before the data.
    """

    shape: tuple[int, int]
    origin: Index
    development: Index
    calendar: Index
    valuation: int  # the last past calendar period
    periods_per_year: int
    prices: Array | None = None
    span: int = 1
    lead: int = 0

    @cached_property
    def future(self) -> Index:
        return np.flatnonzero(self.calendar > self.valuation)

    @property
    def n_calendar(self) -> int:
        return max(int(self.calendar[-1]), self.valuation) + 1

    @property
    def n_future_periods(self) -> int:
        return self.n_calendar - self.valuation - 1

    @cached_property
    def shock(self) -> Index:
        """Each cell's calendar effect."""
        return (self.calendar + self.lead) // self.span

    @property
    def n_shocks(self) -> int:
        return (self.n_calendar - 1 + self.lead) // self.span + 1

    @property
    def n_past_shocks(self) -> int:
        """Those that have begun; the last may not be over."""
        return (self.valuation + self.lead) // self.span + 1

    @cached_property
    def future_prices(self) -> Array:
        return np.ones(len(self.future)) if self.prices is None else self.prices[self.future]

    @cached_property
    def latest(self) -> Index:
        """Each origin's last past development period."""
        return (self.calendar <= self.valuation).reshape(self.shape).sum(axis=1) - 1

    @cached_property
    def years_ahead(self) -> Array:
        """Each cell's distance from the latest diagonal; negative in the past."""
        return (self.calendar - self.valuation) / self.periods_per_year

    @cached_property
    def next_year(self) -> np.ndarray:
        """Which of the future cells are paid within a year."""
        return self.years_ahead[self.future] <= 1

    def due(self, periods: int | None = None) -> np.ndarray:
        """Which of the future cells are paid within so many periods; by default, a year."""
        if periods is None:
            return self.next_year
        return self.calendar[self.future] <= self.valuation + periods

    @cached_property
    def by_origin(self) -> Any:
        """Future cells by origins."""
        return self._priced(indicator(self.origin[self.future], self.shape[0]))

    @cached_property
    def sums(self) -> Any:
        """Future cells by the sums that results report: origins, then future periods."""
        periods = self.calendar[self.future] - self.valuation - 1
        by_period = self._priced(indicator(periods, self.n_future_periods))
        return side_by_side([self.by_origin, by_period])

    def shock_labels(self, label: Callable[[int], Any]) -> list[Any]:
        """Every calendar effect's name, from its periods' ``label``."""
        if self.span == 1:
            return [label(period) for period in range(self.n_calendar)]
        starts = range(-self.lead, self.n_calendar, self.span)
        return [f"{label(start)} to {label(start + self.span - 1)}" for start in starts]

    def _priced(self, sums: Any) -> Any:
        if self.prices is None:
            return sums
        priced = sums * self.future_prices[:, None]
        return priced if isinstance(priced, np.ndarray) else priced.tocsr()
