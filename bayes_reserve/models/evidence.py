"""What a fit says about a triangle's exclusions, and its refusals when they leave too little."""

from collections.abc import Iterable

import numpy as np

from bayes_reserve.common.arrays import Index
from bayes_reserve.common.display import amount
from bayes_reserve.common.notes import Note, note
from bayes_reserve.errors import ReservingError, listed
from bayes_reserve.triangle import Triangle
from bayes_reserve.triangle.excluding import described


class NoEvidenceError(ReservingError):
    """The exclusions leave a parameter without data."""

    def __init__(self, what: str, labels: Iterable[object], remedy: str = "") -> None:
        super().__init__(
            f"The exclusions leave no evidence for {what} {listed(labels)}, so this model cannot "
            f"estimate it. Exclude less{remedy}."
        )


def exclusion_notes(triangle: Triangle) -> list[Note]:
    notes = []
    for each in triangle.exclusions:
        covered = each.mask(triangle.calendar, triangle.valuation_period)
        text = (
            f"Excluded as evidence, but still paid: {described(triangle, each)}, which is "
            f"{covered.sum()} cell(s) with {amount(np.nansum(triangle.incremental[covered]))}. "
            + (f"Reason: {each.reason.rstrip('.')}." if each.reason else "No reason is given.")
        )
        notes.append(note("exclusions", text))
    return notes


def require_connected(triangle: Triangle, cells: Index) -> None:
    """Free origin and development parameters can be compared only through cells that they share."""
    used = np.zeros(triangle.shape, dtype=bool)
    used.flat[cells] = True
    reached = np.arange(len(used)) == used.sum(axis=1).argmax()
    for _ in range(len(used)):
        reached = used @ (reached @ used)
    if (apart := used.any(axis=1) & ~reached).any():
        raise NoEvidenceError(
            "the level, apart from the pattern, of origin", np.array(triangle.origins)[apart]
        )
