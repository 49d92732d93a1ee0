"""Signs that the incurred claims or case reserves are not what they were given as."""

import numpy as np

from bayes_reserve.common.notes import Note, warning
from bayes_reserve.errors import listed
from bayes_reserve.triangle.cells import Cells

NOUNS = {"incurred": "incurred claims", "case_reserves": "case reserves"}


def mix_up_notes(triangle: Cells, kind: str) -> list[Note]:
    notes, given = [], getattr(triangle, kind)
    if len(missing := np.flatnonzero(~triangle.future & np.isnan(given))):
        text = (
            f"The {NOUNS[kind]} at {listed(map(triangle.cell_name, missing), 4)} are unknown, and "
            "are left out of any fit that uses them."
        )
        notes.append(warning("unknown incurred", text))
    return notes
