"""Run-off data with its labels."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_reserve import _checks, _periods, _timeline, _triangle_checks
from bayes_reserve._grid import Grid
from bayes_reserve._periods import Label
from bayes_reserve.errors import ReservingError
from bayes_reserve.notes import Note, as_notes
from hlik.base import Array, Index, Mask

type ByOrigin = ArrayLike | Mapping[Any, float] | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Triangle:
    """Payments by origin and development period. Make one with ``from_array`` or ``read_triangle``.

    Arrays are origins by development periods and read-only. NaN is an amount that is not known:
    outstanding where ``future`` is true, and otherwise missing. ``counts`` are incremental.
    ``first_age`` is the origins' age in months at the end of their first development period, if
    that differs from the grain: 6 for ages of 6, 18, 30.

    If the latest origin is unfinished, it may be known whether its volumes cover only the part so
    far (``volumes_to_date``). Finer data also show what that same part of the other origins had:
    its ``early_payments`` in each cell, and ``early_volume``, its share of their volumes.
    """

    incremental: Array
    cumulative: Array
    origins: tuple[Label, ...]
    developments: tuple[Label, ...]
    grain: str
    origin_grain: str
    exposure: Array | None = None
    prior_ultimate: Array | None = None
    counts: Array | None = None
    name: str = "triangle"
    notes: tuple[Note, ...] = ()
    first_age: int | None = None
    volumes_to_date: bool | None = None
    early_payments: Array | None = None
    early_volume: float | None = None
    _valuation: int
    _first_month: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", as_notes(self.notes))
        for values in vars(self).values():
            if isinstance(values, np.ndarray):
                values.flags.writeable = False

    @classmethod
    def from_array(
        cls,
        values: ArrayLike,
        cumulative: bool,
        exposure: ByOrigin = None,
        prior_ultimate: ByOrigin = None,
        counts: ArrayLike | None = None,
        *,
        origins: Sequence[Any] | None = None,
        developments: Sequence[Any] | None = None,
        grain: str | None = None,
        origin_grain: str | None = None,
        valuation: Any = None,
        name: str = "triangle",
        start: Any = None,
        first_age: int | None = None,
        volumes_to_date: bool | None = None,
        early_payments: ArrayLike | None = None,
        early_volume: float | None = None,
    ) -> "Triangle":
        """Build a triangle or trapezoid from rows of origins, oldest first. NaN is not observed.

        ``counts`` are on the same basis as ``values``. ``grain`` is that of the development
        periods; both grains default to what the origin labels show, else to annual.
        ``valuation`` is the last past calendar period, by default the last with an amount.
        ``start`` is the first origin's first month, such as "2019-07", and ``first_age`` the age in
        months that the first column reaches; both default to what the labels show.

        >>> tri = Triangle.from_array([[100, 150], [110, np.nan]], cumulative=True)
        >>> tri.incremental[0].tolist()
        [100.0, 50.0]
        """
        cumulative = _checks.flag("cumulative", cumulative)
        if isinstance(values, pd.DataFrame):
            origins = list(values.index) if origins is None else origins
            developments = list(values.columns) if developments is None else developments
        amounts = _triangle_checks.table("values", values)
        rows = _triangle_checks.labels("origin", origins, amounts.shape[0])
        columns = _triangle_checks.labels("development", developments, amounts.shape[1])
        stated = None if grain is None else _periods.grain_months("grain", grain)
        length = _periods.grain_months("origin_grain", origin_grain) if origin_grain else None
        first_month, length = _periods.origin_timeline(rows, length)
        length = length or stated or 12
        if length % (stated or length):
            raise ReservingError("Development periods cannot be longer than origin periods.")
        age = _timeline.first_age(first_age, columns, stated or length)
        numbers = (
            None if counts is None else _triangle_checks.table("counts", counts, amounts.shape)
        )
        if volumes_to_date is not None:
            _checks.flag("volumes_to_date", volumes_to_date)
        if early_volume is not None:
            _checks.number("early_volume", early_volume, above=0, at_most=1)
        early = None
        if early_payments is not None:
            early = _triangle_checks.table("early_payments", early_payments, amounts.shape)
        draft = cls(
            volumes_to_date=volumes_to_date,
            early_payments=early,
            early_volume=early_volume,
            incremental=amounts,
            cumulative=amounts,
            origins=rows,
            developments=columns,
            grain=_periods.GRAIN_NAMES[stated or length],
            origin_grain=_periods.GRAIN_NAMES[length],
            exposure=_triangle_checks.by_origin("exposure", exposure, rows),
            prior_ultimate=_triangle_checks.by_origin("prior_ultimate", prior_ultimate, rows),
            name=name,
            first_age=None if age == (stated or length) else age,
            _valuation=0,
            _first_month=first_month if start is None else _timeline.start_month(start),
        )._holding(amounts, cumulative, numbers)
        if valuation is None:
            latest = _triangle_checks.latest_diagonal(draft, amounts)
        else:
            latest = draft.calendar_position(valuation)
        triangle = replace(draft, _valuation=latest)
        return replace(
            triangle, notes=as_notes(_triangle_checks.review(triangle, amounts, cumulative))
        )

    @classmethod
    def from_chainladder(cls, triangle: Any, column: str | None = None) -> "Triangle":
        """Convert one segment of a ``chainladder.Triangle``."""
        from bayes_reserve.io.chainladder import from_chainladder

        return from_chainladder(triangle, column)

    def to_chainladder(self) -> Any:
        """The cumulative amounts as a ``chainladder.Triangle``, which needs dated origins."""
        from bayes_reserve.io.chainladder import to_chainladder

        return to_chainladder(self)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.origins), len(self.developments)

    @property
    def periods_per_year(self) -> int:
        return 12 // _periods.GRAINS[self.grain]

    @cached_property
    def calendar(self) -> Index:
        """Each cell's calendar period, counted from 0 in development periods."""
        step = _periods.GRAINS[self.origin_grain] // _periods.GRAINS[self.grain]
        return np.add.outer(step * np.arange(self.shape[0]), np.arange(self.shape[1]))

    @property
    def future(self) -> Mask:
        return self.calendar > self._valuation

    @property
    def observed(self) -> Mask:
        """The cells whose increment is known."""
        return ~np.isnan(self.incremental)

    @property
    def valuation(self) -> Label:
        """The last past calendar period."""
        return self.calendar_label(self._valuation)

    @property
    def start(self) -> str | None:
        """The first origin's first month, such as "2019-07"; None if the origins have no dates."""
        first = self._first_month
        return None if first is None else str(_periods.period_label(first, 1))

    def months_to(self, period: Any) -> Any:
        """The months from the first origin's start to the end of a calendar period, or of each."""
        months = _periods.GRAINS[self.grain]
        return (self.first_age or months) + period * months

    @property
    def elapsed_share(self) -> float:
        """The share of the latest origin's period that has gone by at the valuation."""
        months = self.months_to(self._valuation - self.calendar[-1, 0])
        return min(float(months / _periods.GRAINS[self.origin_grain]), 1.0)

    @cached_property
    def paid(self) -> Array:
        """Each origin's payments to date, as far as they are known."""
        known = ~np.isnan(self.cumulative)
        last = np.where(known, np.arange(self.shape[1]), -1).max(axis=1)
        later = np.arange(self.shape[1]) > last[:, None]
        so_far = np.where(last >= 0, self.cumulative[np.arange(self.shape[0]), last], 0.0)
        return so_far + np.nansum(self.incremental * later, axis=1)

    def calendar_label(self, period: int) -> Label:
        """A calendar period's name; without dates, its distance from the valuation."""
        months = _periods.GRAINS[self.grain]
        if self._first_month is not None:
            end = self._first_month + self.months_to(int(period))
            return _periods.period_label(end - months, months)
        if isinstance(self.origins[0], int) and self.grain == self.origin_grain:
            return self.origins[0] + int(period)
        return f"t{int(period) - self._valuation:+d}"

    def calendar_position(self, valuation: Any) -> int:
        """The calendar period that a date ends, or that a label names."""
        label, months = _periods.as_label(valuation), _periods.GRAINS[self.grain]
        if self._first_month is None:
            for position in range(int(self.calendar.max()) + 1):
                if str(self.calendar_label(position)) == str(label):
                    return position
        elif period := _timeline.named_period(label, self.origins, self._first_month, months):
            since_first = period.last_month + 1 - self._first_month - self.months_to(0)
            # With ages of 6, 18, 30 a year still names the one diagonal that falls in it.
            if since_first % months == 0 or (period.months == months > self.months_to(0)):
                return since_first // months
        raise ReservingError(
            f"The valuation {label} is not the end of one of this triangle's {self.grain} calendar "
            f"periods. Name one, such as {self.calendar_label(int(self.calendar[-1, 0]))}."
        )

    def to_frame(self, cumulative: bool = False) -> pd.DataFrame:
        return pd.DataFrame(
            self.cumulative if cumulative else self.incremental,
            index=pd.Index(self.origins, name="origin"),
            columns=pd.Index(self.developments, name="development"),
            copy=True,
        )

    def with_volumes(
        self, exposure: ByOrigin = None, prior_ultimate: ByOrigin = None
    ) -> "Triangle":
        """A copy with this exposure or these prior ultimates: a list, or a mapping by origin."""
        given = {"exposure": exposure, "prior_ultimate": prior_ultimate}
        changes: dict[str, Any] = {
            name: _triangle_checks.by_origin(name, values, self.origins)
            for name, values in given.items()
            if values is not None
        }
        changes |= dict.fromkeys(("volumes_to_date", "early_volume") if changes else ())
        return replace(self, **changes)

    def as_of(self, valuation: Any = None, *, periods_back: int | None = None) -> "Triangle":
        """What was known at an earlier ``valuation``, or so many diagonals ago.

        Origins that had not begun, and development periods that none had reached, are left out.
        """
        from bayes_reserve._reshape import cut

        if (valuation is None) == (periods_back is None):
            raise ReservingError("as_of takes either a valuation or periods_back.")
        if periods_back is None:
            return cut(self, self.calendar_position(valuation))
        return cut(self, self._valuation - _checks.whole("periods_back", periods_back))

    def to_grain(
        self, grain: str, origin_grain: str | None = None, *, year_end: int | str | None = None
    ) -> "Triangle":
        """Add up to a coarser grain; by default, origins become at least as coarse.

        Origins are grouped into years that end in the month ``year_end``, by default December.
        Development periods end at the valuation, so the first may be short.
        """
        from bayes_reserve._reshape import coarsen

        return coarsen(self, grain, origin_grain, year_end)

    def fingerprint(self) -> str:
        """A SHA-256 hash of the data and labels, the same on every machine."""
        labels = [self.origins, self.developments, self.grain, self.origin_grain, self._valuation]
        digest = hashlib.sha256(json.dumps(labels).encode())
        for values in (
            self.incremental,
            self.paid,
            self.exposure,
            self.prior_ultimate,
            self.counts,
        ):
            plain = np.nan_to_num([] if values is None else values + 0.0, nan=-np.inf, neginf=None)
            digest.update(plain.astype("<f8").tobytes() + b"|")
        return digest.hexdigest()

    def __repr__(self) -> str:
        return (
            f"{self._heading()}\n{self.to_frame().to_string(na_rep='', max_rows=30, max_cols=15)}"
        )

    def _repr_html_(self) -> str:
        from bayes_reserve._display import notebook_html

        return notebook_html(self._heading(), self.to_frame(), self.notes)

    def _holding(self, amounts: Array, cumulative: bool, counts: Array | None) -> "Triangle":
        """These labels with other amounts and counts."""
        if not cumulative:
            return replace(
                self, incremental=amounts, cumulative=amounts.cumsum(axis=1), counts=counts
            )
        counts = None if counts is None else np.diff(counts, prepend=0.0)
        return replace(
            self, incremental=np.diff(amounts, prepend=0.0), cumulative=amounts, counts=counts
        )

    def _heading(self) -> str:
        size = "{} origins by {} development periods".format(*self.shape)
        return f"{self.name}: {size}, {self.grain}, incremental, valued at {self.valuation}"

    @cached_property
    def _grid(self) -> Grid:
        origin, development = (index.ravel() for index in np.indices(self.shape))
        calendar = self.calendar.ravel()
        return Grid(
            self.shape, origin, development, calendar, self._valuation, self.periods_per_year
        )

    def _cell_name(self, cell: int | np.integer) -> str:
        i, j = divmod(int(cell), self.shape[1])
        return f"(origin {self.origins[i]}, development {self.developments[j]})"
