"""Discounting, risk measures and margins: the figures that go into accounts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from bayes_reserve.common import checks
from bayes_reserve.common.arrays import Array
from bayes_reserve.errors import ReservingError

_TIMINGS = {"start": 0.0, "middle": 0.5, "end": 1.0}
SOLVENCY_LEVEL = 0.995


@dataclass(frozen=True)
class Discount:
    """A flat annual ``rate``, or a curve: annual spot rates for 1, 2, 3, ... years.

    Spot rates are interpolated linearly and stay flat beyond the curve's ends. ``timing`` says
    when in each period its payments are made: at the start, middle or end.
    """

    rate: float | Sequence[float] = 0.0
    timing: str = "middle"

    def __post_init__(self) -> None:
        checks.choice("payment timing", self.timing, _TIMINGS)
        name = "the discount rate (0.03 for 3%)"
        if np.ndim(self.rate):
            object.__setattr__(self, "rate", checks.numbers(name, self.rate, above=-1, below=1))
            if not np.size(self.rate):
                raise ReservingError("A discount curve needs at least one rate.")
        else:
            checks.number("The discount rate (0.03 for 3%)", self.rate, above=-1, below=1)

    def factors(self, years: Array) -> Array:
        """The present value of 1 paid after each of ``years``."""
        rates = np.atleast_1d(self.rate)
        return (1 + np.interp(years, np.arange(1, len(rates) + 1), rates)) ** -years

    def period_factors(self, periods: int, periods_per_year: int) -> Array:
        return self.factors((np.arange(periods) + _TIMINGS[self.timing]) / periods_per_year)

    def __str__(self) -> str:
        rate = "a curve of spot rates" if np.ndim(self.rate) else f"{self.rate:.2%} a year"
        return f"{rate}, payments at the {self.timing} of each period"


class Distribution(Protocol):
    """The distribution of the total outstanding claims."""

    @property
    def mean(self) -> float: ...
    @property
    def std(self) -> float: ...
    @property
    def basis(self) -> str: ...
    def quantile(self, level: float) -> float: ...
    def tail_mean(self, level: float) -> float: ...
    def cdf(self, amount: float) -> float: ...


def confidence(level: float) -> float:
    return checks.number("The confidence level (0.75 for 75%)", level, above=0, below=1)


@dataclass(frozen=True)
class Matched:
    """The lognormal with a closed result's mean and error; normal unless both are positive."""

    mean: float
    std: float

    @property
    def _sigma(self) -> float:
        return float(np.sqrt(np.log1p((self.std / self.mean) ** 2))) if self.mean > 0 else 0.0

    @property
    def basis(self) -> str:
        return f"{'lognormal' if self._sigma else 'normal'} with the closed mean and error"

    def quantile(self, level: float) -> float:
        return float(self.quantiles(np.array(confidence(level))))

    def quantiles(self, levels: Array) -> Array:
        z, sigma = special.ndtri(levels), self._sigma
        return self.mean * np.exp(sigma * z - sigma**2 / 2) if sigma else self.mean + z * self.std

    def tail_mean(self, level: float) -> float:
        z = special.ndtri(confidence(level))
        if self._sigma:
            return float(self.mean * special.ndtr(self._sigma - z) / (1 - level))
        return float(self.mean + self.std * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / (1 - level))

    def cdf(self, amount: float) -> float:
        sigma = self._sigma
        if sigma:
            return (
                float(special.ndtr(np.log(amount / self.mean) / sigma + sigma / 2))
                if amount > 0
                else 0.0
            )
        return float(
            special.ndtr((amount - self.mean) / self.std) if self.std else amount >= self.mean
        )


@dataclass(frozen=True, eq=False)
class Empirical:
    draws: Array

    @property
    def mean(self) -> float:
        return float(self.draws.mean())

    @property
    def std(self) -> float:
        return float(self.draws.std(ddof=1))

    @property
    def basis(self) -> str:
        return f"{len(self.draws):,} draws"

    def quantile(self, level: float) -> float:
        return float(np.quantile(self.draws, confidence(level)))

    def tail_mean(self, level: float) -> float:
        # This form stays right when many draws equal the quantile.
        threshold = self.quantile(level)
        return threshold + float(np.maximum(self.draws - threshold, 0).mean()) / (1 - level)

    def cdf(self, amount: float) -> float:
        return float((self.draws <= amount).mean())


@dataclass(frozen=True)
class CapitalRunOff:
    """Capital follows the "reserve" or the "risk", times ``max(taper**years, taper_floor)``."""

    run_off: str = "reserve"
    taper: float = 1.0
    taper_floor: float = 0.0

    def __post_init__(self) -> None:
        checks.choice("run_off of the capital", self.run_off, ("reserve", "risk"))
        checks.number("The taper (0.9 for 10% less each year)", self.taper, above=0, at_most=1)
        checks.number("The taper_floor", self.taper_floor, at_least=0, at_most=1)
        if self.taper_floor and self.taper == 1:
            raise ReservingError("A taper_floor has no effect without a taper below 1.")

    def margin(self, sizes: Array, capital: float, rate: float, discount: Discount) -> float:
        """``sizes`` is what the capital follows, by year. Each year's cost is paid at its end."""
        if not len(sizes) or sizes[0] <= 0:
            raise ReservingError(
                f"Capital cannot run off with a {self.run_off} that is not positive."
            )
        years = np.arange(len(sizes), dtype=float)
        held = capital * np.abs(sizes) / sizes[0] * np.maximum(self.taper**years, self.taper_floor)
        return float(rate * held @ discount.factors(years + 1))

    def __str__(self) -> str:
        what = "the reserve" if self.run_off == "reserve" else "each year's one-year error"
        taper = f", tapered by {self.taper:g} a year to a floor of {self.taper_floor:g}"
        return f"runs off in proportion to {what}{taper * (self.taper < 1)}"


def run_off_margin(
    payments: Array,
    periods_per_year: int,
    capital: float,
    rate: float,
    discount: Discount,
    rule: CapitalRunOff | None = None,
) -> float:
    """The cost of holding ``capital``, which runs off in proportion to the undiscounted reserve."""
    outstanding = np.cumsum(payments[::-1])[::-1][::periods_per_year]
    return (rule or CapitalRunOff()).margin(outstanding, capital, rate, discount)
