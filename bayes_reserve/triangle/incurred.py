"""Reported claims beside the payments: incurred = paid to date + case reserves."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_reserve.common.arrays import Array, Mask
from bayes_reserve.common.notes import as_notes
from bayes_reserve.errors import ReservingError, listed
from bayes_reserve.triangle import vetting
from bayes_reserve.triangle.cells import Cells
from bayes_reserve.triangle.mix_ups import NOUNS, mix_up_notes
from bayes_reserve.triangle.periods import Label, as_label


def one_of(incurred: Any, case_reserves: Any) -> tuple[str, Any] | None:
    """Which of the two was given, and as what."""
    if incurred is not None and case_reserves is not None:
        raise ReservingError(
            "Give either incurred or case_reserves, not both: with the payments, each fixes the "
            "other."
        )
    if incurred is not None:
        return "incurred", incurred
    return None if case_reserves is None else ("case_reserves", case_reserves)


def as_table(triangle: Cells, kind: str, values: Any) -> Array:
    """An array is taken in the triangle's order, and a labelled table by its labels."""
    if isinstance(values, pd.DataFrame):
        for axis, (what, own) in enumerate(
            (("origin", triangle.origins), ("development", triangle.developments))
        ):
            # pandas also keeps consecutive years as a range, so only one from 0 is no label.
            labels = values.axes[axis]
            if not (isinstance(labels, pd.RangeIndex) and (labels.start, labels.step) == (0, 1)):
                given = vetting.labels(what, list(labels), len(labels))
                values = values.take(places(what, own, given, kind), axis=axis)
    return vetting.table(kind, values, triangle.shape)


def places(
    what: str, own: Sequence[Label], given: Sequence[Label], table: str, filled: Mask | None = None
) -> list[int]:
    """Where each of the payments' labels stands among those of a second ``table``.

    That table may have other labels only where it is not ``filled``.
    """
    wanted, found = ([str(as_label(label)) for label in each] for each in (own, given))
    lacking = [k for k in wanted if k not in found]
    extra = [k for n, k in enumerate(found) if k not in wanted and (filled is None or filled[n])]
    if lacking or extra:
        faults = [f"lacks {what} {listed(lacking)}"] * bool(lacking)
        faults += [f"has {what} {listed(extra)}, which the payments lack"] * bool(extra)
        raise ReservingError(
            f"{table} {', and '.join(faults)}. Give both tables the same {what} labels, and "
            "leave a cell empty if its amount is unknown."
        )
    return [found.index(label) for label in wanted]


def attach[T: Cells](triangle: T, kind: str, amounts: Array, cumulative: bool) -> T:
    """With these incurred claims, ``cumulative`` or not, or these balances of case reserves."""
    noun, name = NOUNS[kind], triangle.cell_name
    if np.isnan(amounts).all():
        raise ReservingError(f"The {noun} hold no amounts. Fill them in, or leave {kind} out.")
    if len(late := np.flatnonzero(triangle.future & ~np.isnan(amounts))):
        raise ReservingError(
            f"There are {noun} after the payments' valuation {triangle.valuation}, at "
            f"{listed(map(name, late), 3)}. Leave those cells empty."
        )
    if kind == "incurred":
        incurred = amounts if cumulative else amounts.cumsum(axis=1)
        case = incurred - triangle.cumulative
        # Sums of decimals leave dust, which must not pass for an open claim.
        case[np.abs(case) <= 1e-12 * np.abs(incurred)] = 0.0
    else:
        incurred, case = triangle.cumulative + amounts, amounts
    joined = replace(triangle, incurred=incurred, case_reserves=case)
    return replace(joined, notes=as_notes([*joined.notes, *mix_up_notes(joined, kind, cumulative)]))
