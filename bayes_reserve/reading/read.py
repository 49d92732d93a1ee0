"""Read one triangle, or the segments of a file."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from bayes_reserve.common import checks
from bayes_reserve.errors import ReservingError, listed
from bayes_reserve.reading.options import ReadOptions
from bayes_reserve.reading.reading import Key, Reading
from bayes_reserve.reading.reported import Reported
from bayes_reserve.triangle import Triangle, chainladder
from bayes_reserve.triangle.vetting import review


class Segments(Mapping[Hashable, Triangle]):
    """Triangles by segment. ``refused`` gives the cause for each segment that made none.

    A key is the segment's value, or a tuple of them if ``by`` names several columns.
    """

    def __init__(
        self,
        triangles: Mapping[Any, Triangle],
        by: Sequence[str] = ("segment",),
        refused: Mapping[Hashable, str] | None = None,
    ) -> None:
        self._triangles, self.by, self.refused = dict(triangles), tuple(by), dict(refused or {})

    def __getitem__(self, key: Hashable) -> Triangle:
        return self._triangles[key]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._triangles)

    def __len__(self) -> int:
        return len(self._triangles)

    def __repr__(self) -> str:
        return f"{len(self)} segments by {listed(self.by)}, and {len(self.refused)} refused"


def read_triangle(source: Any, *, cumulative: bool | None = None, **options: Any) -> Triangle:
    """Read a CSV, TSV, Excel or Parquet file, a DataFrame or a ``chainladder.Triangle``.

    The table may be wide, long, or a list of dated payments. ``cumulative`` is never guessed.
    ``options`` are the fields of ``ReadOptions``; a file that needs one asks for it.
    """
    if chainladder.is_one(source):
        return _from_chainladder(source, cumulative, options)
    chosen = ReadOptions.of(options)
    reading = Reading(source, cumulative, chosen)
    triangle = reading.triangle()
    if chosen.reported:
        triangle = Reported(source, reading, chosen).join(triangle)
    if chosen.counts is None and chosen.counts_sheet is None:
        return triangle
    return _with_counts(triangle, source, reading.cumulative, chosen)


def _from_chainladder(source: Any, cumulative: bool | None, options: Mapping[str, Any]) -> Triangle:
    valid = ["value", "absent", "incurred", "case_reserves"]
    chosen = ReadOptions.of(
        checks.known_keys("the options for a chainladder Triangle", options, valid)
    )
    if cumulative is not None and source.is_cumulative not in (None, cumulative):
        raise ReservingError(f"This chainladder Triangle has is_cumulative={source.is_cumulative}.")
    column = chosen.reported if chosen.reported_name is not None else None
    triangle = chainladder.convert(Triangle.from_array, source, chosen.value, chosen.absent, column)
    if chosen.reported and not column:
        return Reported(source, None, chosen).join(triangle)
    return triangle


def read_segments(
    source: Any, by: str | Sequence[str], *, cumulative: bool | None = None, **options: Any
) -> Segments:
    """A triangle for each value of the columns ``by``.

    Those with labels of one kind share the file's latest diagonal.
    """
    names = (by,) if isinstance(by, str) else tuple(map(str, checks.sequence("by", by)))
    chosen = ReadOptions.of(options)
    if not names or chosen.counts is not None or chosen.counts_sheet is not None:
        raise ReservingError("Segments need the columns to split by, and their counts in a column.")
    reading, triangles, refused = Reading(source, cumulative, chosen, names), {}, {}
    reported = Reported(source, reading, chosen, names) if chosen.reported else None

    def key(values: Key) -> Hashable:
        return values if len(names) > 1 else values[0]

    for values in reading.keys:
        try:
            triangle = reading.triangle(values)
            triangle = reported.join(triangle, values) if reported else triangle
            triangles[key(values)] = replace(triangle, name=", ".join(map(str, values)))
        except ReservingError as error:
            refused[key(values)] = str(error)
    for values in reported.without_payments(reading.keys) if reported else ():
        refused[key(values)] = (
            f"Only the second table has this segment. Add its payments to {reading.name}, or "
            "check its name."
        )
    return Segments(triangles, names, refused)


def _with_counts(
    triangle: Triangle, source: Any, cumulative: bool, options: ReadOptions
) -> Triangle:
    own = replace(
        options,
        sheet=options.counts_sheet,
        cell_range=None,
        **dict.fromkeys(("value", "exposure", "prior_ultimate", "incurred", "case_reserves")),
    )
    counts = Reading(
        source if options.counts is None else options.counts, cumulative, own
    ).triangle()
    for what in ("origins", "developments", "valuation"):
        if getattr(counts, what) != getattr(triangle, what):
            raise ReservingError(
                f"{counts.name} and {triangle.name} differ in their {what}. The counts must be "
                "laid out like the amounts."
            )
    joined = replace(triangle, counts=counts.incremental)
    review(joined, triangle.incremental, cumulative=False)  # refuses impossible counts
    return joined
