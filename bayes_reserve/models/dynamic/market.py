"""A line's market: the average of many triangles, from which a model takes its prior means."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_reserve.common import checks, display
from bayes_reserve.common.arrays import Array
from bayes_reserve.common.atomic import PathLike, write_text
from bayes_reserve.common.notes import Note, note, stored, warning
from bayes_reserve.errors import ReservingError
from bayes_reserve.models.basis import Basis
from bayes_reserve.models.dynamic import strain
from bayes_reserve.models.dynamic.fitting import PHIS, Rows
from bayes_reserve.models.dynamic.pooling import on_grid_of, pooled
from bayes_reserve.models.dynamic.structure import PHI_PRIOR, Centre, Scales, Structure, case_cells
from bayes_reserve.models.inflation import Inflation
from bayes_reserve.models.solution import Solution
from bayes_reserve.models.volumes import positive, steady_volumes
from bayes_reserve.triangle import Triangle
from hlik import HGLMError
from hlik.threads import one_blas_thread

FORMAT, VERSION = "bayes-reserve market", 1
_LABELS = (
    "origins",
    "developments",
    "grain",
    "origin_grain",
    "first_age",
    "first_month",
    "valuation_period",
)
_KEYS = (
    "format",
    "format_version",
    "triangles",
    "volume",
    "notes",
    "paid",
    "case_reserves",
    *_LABELS,
)
_OF_ORIGINS = ("level", "origin", "elasticity")
_KEPT = 8
_OVERRULING = 4.0  # times the usual scales


class _Fitted(NamedTuple):
    centre: Centre  # the log means in a triangle's cells
    levels: Array  # the part of them that is each origin's
    doubts: list[Note]


@dataclass(frozen=True, eq=False, repr=False)
class Market:
    """What many ``triangles`` of one line have in common. Make one with ``Market.fit``.

    ``average`` is their weighted mean per unit of ``volume``; if they have none, their sum. A model
    reads it only up to its own triangle's valuation, so a back-test cannot see ahead through it.
    """

    average: Triangle
    triangles: int
    volume: str | None
    notes: tuple[Note, ...] = ()
    _solved: dict[str, _Fitted] = field(default_factory=dict, init=False)

    @classmethod
    def fit(cls, triangles: Mapping[Any, Triangle]) -> "Market":
        """From a mapping of triangles, or ``Segments``, with one grain and one kind of volume."""
        average, volume, notes = pooled(triangles)
        market = cls(average, len(triangles), volume, tuple(notes))
        market.pattern()  # refuse now what cannot be fitted
        return market

    def pattern(self, triangle: Triangle | None = None) -> pd.Series:
        """The share paid in each development period, averaged over the origins.

        With a ``triangle``, for its periods and origins, and as known at its valuation.
        """
        triangle = self.average if triangle is None else triangle
        index = pd.Index(triangle.developments, name="development")
        return pd.Series(self._shares(triangle, None), index, name="share")

    def pattern_for(self, basis: Basis) -> tuple[float, ...]:
        """For a model that was given this market as its ``pattern``."""
        basis.notes += self._notes_for(basis, "pattern")
        return tuple(self._shares(basis.source, basis.inflation).tolist())

    def _shares(self, triangle: Triangle, inflation: Inflation | None) -> Array:
        means = np.exp(self._logs(triangle, inflation).centre.paid).reshape(triangle.shape)
        return (means / means.sum(axis=1, keepdims=True)).mean(axis=0)

    def inform(self, solution: Solution) -> Centre:
        """Bring a solution's ψ to the market's level, and give the rest of its prior log means."""
        basis = solution.basis
        centre, levels, _ = self._logs(basis.source, basis.inflation)
        what = "pattern, speed and calendar effects, but not the level, as its volumes differ"
        if solution.volume_source == self.volume:
            what = "pattern, speed, calendar effects and level by origin"
            # That level is per unit of the volume as it was written, whatever the prices.
            given = getattr(basis.source, str(self.volume).replace(" ", "_")).copy()
            given[-1] *= solution.grossed_up.get(str(self.volume), 1.0)
            solution.volumes = np.maximum(given, 0) * np.exp(levels)
            solution.psi_origin = solution.volumes * basis.origin_prices
        solution.notes += self._notes_for(basis, what)
        return Centre(*(each - levels[solution.grid.origin] for each in centre))

    def _notes_for(self, basis: Basis, what: str) -> list[Note]:
        triangle = basis.source
        known = on_grid_of(self.average, triangle)[0]
        behind = known.valuation_period - int(known.calendar[known.observed].max())
        text = (
            f"A market of {self.triangles} triangles, as known at "
            f"{known.calendar_label(known.valuation_period - behind)}, gives the prior {what}."
        )
        notes = [note("market", text), *self.notes, *self._logs(triangle, basis.inflation).doubts]
        if behind > triangle.periods_per_year:
            text = f"The market is {behind} periods older than this triangle. Fit it again."
            notes.append(warning("market", text))
        if not known.observed[:, triangle.shape[1] - 1 :].any():
            text = "The market's development is shorter than this triangle's, and is extrapolated."
            notes.append(warning("market", text))
        return notes

    def _logs(self, triangle: Triangle, inflation: Inflation | None) -> _Fitted:
        # Prices are known only from the triangle's own first period.
        known, first = on_grid_of(self.average, triangle, earlier=inflation is None)
        key = f"{known.fingerprint()} {first} {triangle.shape} {inflation}"
        if (found := self._solved.get(key)) is None:
            try:
                with one_blas_thread(2 * sum(known.shape)):
                    logs, doubts = _fitted_logs(Basis(known, inflation, "whole", "whole"))
            except HGLMError as error:
                raise ReservingError(f"The market cannot be fitted: {error}.") from error
            paid, case, levels = logs.reshape(3, *known.shape)[
                :, first:, : triangle.shape[1]
            ].reshape(3, -1)
            if len(self._solved) >= _KEPT:
                self._solved.clear()
            found = self._solved[key] = _Fitted(
                Centre(paid, case), levels[:: triangle.shape[1]], doubts
            )
        return found

    def save(self, path: PathLike) -> None:
        """As JSON, which ``br.load`` opens and a study file can name."""
        write_text(path, json.dumps(self.settings(), indent=1) + "\n")

    @staticmethod
    def is_in(path: Path) -> bool:
        """Whether a file begins as ``save`` begins it."""
        with suppress(OSError), path.open("rb") as file:
            return FORMAT.encode() in file.read(64)
        return False

    @classmethod
    def read(cls, path: PathLike) -> "Market":
        try:
            return cls.from_settings(json.loads(Path(path).expanduser().read_text("utf-8-sig")))
        except OSError as error:
            raise ReservingError(f"Cannot read the market {path}: {error.strerror}.") from error
        except ReservingError as error:
            raise ReservingError(f"{path}: {error}") from error
        except ValueError as error:
            raise ReservingError(f"{path} is not a saved market, or it is damaged.") from error

    def settings(self) -> dict[str, Any]:
        """As plain values. A row of amounts is text, so that JSON and TOML can both hold gaps."""
        average = self.average
        tables = {"paid": average.incremental, "case_reserves": average.case_reserves}
        values = {"format": FORMAT, "format_version": VERSION, "triangles": self.triangles}
        values |= {"volume": self.volume, **{name: getattr(average, name) for name in _LABELS}}
        values["notes"] = stored(self.notes)
        for name, table in tables.items():
            values[name] = (
                None if table is None else [" ".join(map(repr, row)) for row in table.tolist()]
            )
        return {name: value for name, value in values.items() if value is not None}

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "Market":
        if not isinstance(settings, Mapping) or settings.get("format") != FORMAT:
            raise ReservingError("This is not a market that Market.save wrote.")
        if settings.get("format_version") != VERSION:
            raise ReservingError(
                f"The market has format version {settings.get('format_version')!r}, and this "
                f"release reads version {VERSION}. Upgrade bayes-reserve."
            )
        given = checks.known_keys("a market", settings, _KEYS)
        try:
            return cls._restored(given)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise ReservingError(f"The market is damaged ({error}). Fit it again.") from error

    @classmethod
    def _restored(cls, given: dict[str, Any]) -> "Market":
        labels: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in given.items() if k in _LABELS
        }
        shape = len(labels["origins"]), len(labels["developments"])
        tables = {
            name: np.array([row.split() for row in given[name]], dtype=float).reshape(shape)
            for name in ("paid", "case_reserves")
            if name in given
        }
        paid, volume = tables["paid"], given.get("volume")
        average = Triangle(
            incremental=paid, cumulative=paid.cumsum(axis=1), name="the market", **labels
        )
        if labels.get("first_age", 1) < 1 or volume not in (None, "exposure", "prior ultimate"):
            raise ValueError("its first age or its volume is not valid")
        if np.isinf(list(tables.values())).any() or (average.future & average.observed).any():
            raise ValueError("an amount is infinite, or lies after the valuation")
        if (case := tables.get("case_reserves")) is not None:
            average = replace(average, case_reserves=case, incurred=average.cumulative + case)
        average = replace(average, exposure=None if volume is None else np.ones(shape[0]))
        notes = tuple(Note(**each) for each in given.get("notes", ()))
        return cls(average, checks.whole("triangles", given["triangles"], 1), volume, notes)

    def _identity(self) -> str:
        return hashlib.sha256(json.dumps(self.settings()).encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Market) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        return f"Market of {self.triangles} triangles, valued at {self.average.valuation}"

    def _repr_html_(self) -> str:
        return display.notebook_html(repr(self), self.pattern().to_frame(), self.notes)


def as_market(name: str, value: Any) -> Market:
    """A setting, which a study file or a saved result holds as plain values."""
    if isinstance(value, Market):
        return value
    if isinstance(value, Mapping):
        return Market.from_settings(value)
    raise ReservingError(f"{name} must be a Market, from Market.fit or br.load, not {value!r:.60}.")


def shares_or_market(name: str, value: Any, **bounds: float) -> Any:
    if isinstance(value, Market | Mapping):
        return as_market(name, value)
    return checks.numbers(name, value, **bounds)


def _fitted_logs(basis: Basis) -> tuple[Array, list[Note]]:
    """By cell: the log payment, the log case reserve, and the part of both that is the level."""
    data = Solution(basis)
    volumes = np.ones(basis.grid.shape[0])
    if basis.source.exposure is None:
        volumes = positive(steady_volumes(data, None))
    if data.payments[data.observed].sum() <= 0:
        raise ReservingError("The market's payments do not sum to more than zero.")
    structure = Structure(
        data.triangle, volumes, data.observed, case_cells(data.triangle, volumes), Scales()
    )
    rows = Rows(structure)
    fit = rows.fit(dict.fromkeys(PHIS, PHI_PRIOR))
    if strain.excess_noise(structure, fit):  # a market has the data to overrule the priors
        structure = replace(structure, scales=Scales(flexibility=_OVERRULING))
        rows = Rows(structure)
        fit = rows.fit(dict.fromkeys(PHIS, PHI_PRIOR))
    if not fit.converged:
        raise HGLMError("the estimates did not converge")
    logs = np.concatenate(structure.offsets) + rows.departures(fit)
    levels = rows.departures(fit, _OF_ORIGINS)[: rows.n_cells]
    doubts = [
        warning("market", f"In the market's own fit: {text} Compare the result without the market.")
        for text, _ in strain.strained(rows, fit)
    ]
    return np.concatenate([logs, levels + np.log(volumes)[basis.grid.origin]]), doubts
