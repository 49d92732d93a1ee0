"""Read one triangle, or the segments of a file."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from bayes_reserve.common import checks
from bayes_reserve.errors import ReservingError, listed
from bayes_reserve.reading.options import ReadOptions
from bayes_reserve.reading.reading import Reading
from bayes_reserve.triangle import Triangle
from bayes_reserve.triangle.chainladder import convert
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
    if type(source).__module__.startswith("chainladder"):
        checks.known_keys("the options for a chainladder Triangle", options, ["value", "absent"])
        if cumulative is not None and source.is_cumulative not in (None, cumulative):
            raise ReservingError(
                f"This chainladder Triangle has is_cumulative={source.is_cumulative}."
            )
        return convert(
            Triangle.from_array, source, options.get("value"), ReadOptions.of(options).absent
        )
    chosen = ReadOptions.of(options)
    reading = Reading(source, cumulative, chosen)
    triangle = reading.triangle()
    if chosen.counts is None and chosen.counts_sheet is None:
        return triangle
    return _with_counts(triangle, source, reading.cumulative, chosen)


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
    for values in reading.keys:
        key: Hashable = values if len(names) > 1 else values[0]
        try:
            triangles[key] = replace(reading.triangle(values), name=", ".join(map(str, values)))
        except ReservingError as error:
            refused[key] = str(error)
    return Segments(triangles, names, refused)


def _with_counts(
    triangle: Triangle, source: Any, cumulative: bool, options: ReadOptions
) -> Triangle:
    own = replace(
        options,
        sheet=options.counts_sheet,
        cell_range=None,
        **dict.fromkeys(("value", "exposure", "prior_ultimate")),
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
