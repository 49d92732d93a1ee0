"""Signs that the incurred claims or case reserves are not what they were given as.

Each rests on sums over many cells, since one negative or stubborn case reserve is ordinary.
"""

import numpy as np

from bayes_reserve.common.arrays import Array
from bayes_reserve.common.notes import Note, note, warning
from bayes_reserve.errors import listed
from bayes_reserve.triangle.cells import Cells

NOUNS = {"incurred": "incurred claims", "case_reserves": "case reserves"}
REPORTED = tuple(NOUNS)  # the two ways to give what has been reported
_OTHER_UNITS = 100  # times as large, or as small
_UNITS = "Check that both tables are in the same units."


def mix_up_notes(triangle: Cells, kind: str, cumulative: bool) -> list[Note]:
    notes = []
    if len(missing := np.flatnonzero(~triangle.future & np.isnan(getattr(triangle, kind)))):
        text = (
            f"The {NOUNS[kind]} at {listed(map(triangle.cell_name, missing), 4)} are unknown, and "
            "are left out of any fit that uses them."
        )
        notes.append(note("unknown incurred", text))
    assert triangle.case_reserves is not None
    known = ~np.isnan(triangle.case_reserves + triangle.cumulative)
    paid, case = (np.where(known, v, 0.0) for v in (triangle.cumulative, triangle.case_reserves))
    if known.sum() < 3 or paid.sum() <= 0:
        return notes
    if _is_stale(triangle, getattr(triangle, kind)):
        doubt: str | None = (
            f"In {triangle.valuation} the {NOUNS[kind]} are all unchanged or zero, though claims "
            "were paid. If that table is from an earlier valuation, bring it up to date, or leave "
            "its later cells empty."
        )
    elif kind == "incurred":
        doubt = _of_incurred(triangle, paid, case, cumulative)
    else:
        doubt = _of_case_reserves(triangle, paid, case)
    return [*notes, warning("reported claims", doubt)] if doubt else notes


def _is_stale(triangle: Cells, amounts: Array) -> bool:
    """As in last year's table, whose future is filled with zeros or with the last amounts."""
    latest = (triangle.calendar == triangle.valuation_period) & ~np.isnan(amounts)
    moves = np.nan_to_num(np.diff(amounts, prepend=0.0))
    if np.count_nonzero(np.nan_to_num(triangle.incremental[latest])) < 2 or not moves.any():
        return False
    return not (moves[latest].any() and amounts[latest].any())


def _of_incurred(triangle: Cells, paid: Array, case: Array, cumulative: bool) -> str | None:
    overall, (late, lingers) = 1 + case.sum() / paid.sum(), _late(triangle, paid, case)
    if not case.any():
        return (
            "The incurred claims equal the payments in every cell, so there are no case reserves. "
            "Check that they come from another column or table."
        )
    if 0 < overall < 1 / _OTHER_UNITS or (overall > _OTHER_UNITS and late > _OTHER_UNITS):
        return f"The incurred claims are {overall:.3g} times the payments. {_UNITS}"
    if overall < 0.98 and (case < 0).sum() > 4 * (case > 0).sum() and late > -0.5:
        return (
            f"The incurred claims are below the payments in {(case < 0).sum()} cells, and above "
            f"them in {(case > 0).sum()}. Check that the two are not swapped."
        )
    if late < -0.2:
        other = ", or if they are movements and the payments are cumulative, add them up"
        return (
            f"At the oldest ages the incurred claims are only {1 + late:.0%} of the payments, "
            "which they should include. If they are case reserves, give them as case_reserves "
            f"(--case-reserves){other * cumulative}."
        )
    if lingers and late > (1 if cumulative else 0.5):
        basis = (
            "They were read as movements, like the payments: check that they are "
            "not cumulative amounts, or case reserves."
        )
        return (
            f"At the oldest ages the incurred claims are {1 + late:.1f} times the payments, though "
            f"little is still being paid. {_UNITS if cumulative else basis}"
        )
    return None


def _of_case_reserves(triangle: Cells, paid: Array, case: Array) -> str | None:
    overall, (late, lingers) = np.abs(case).sum() / paid.sum(), _late(triangle, paid, case)
    following = np.nan_to_num(triangle.incremental[:, 1:])[case[:, :-1] != 0].sum()
    too_small = following > _OTHER_UNITS * np.abs(case[:, :-1]).sum()
    if too_small or overall > _OTHER_UNITS:
        return f"The case reserves are {overall:.3g} times the payments to date. {_UNITS}"
    if (case < 0).sum() > max(int((case > 0).sum()), 2):
        return (
            f"{(case < 0).sum()} case reserves are negative, and {(case > 0).sum()} positive. If "
            "they are movements, add them up: case reserves are balances at each period's end."
        )
    if lingers and late > 0.95:
        return (
            f"At the oldest ages the case reserves are {late:.0%} of the payments to date, though "
            "little is still being paid. If they include those payments, give them as incurred "
            "(--incurred)."
        )
    return None


def _late(triangle: Cells, paid: Array, case: Array) -> tuple[float, bool]:
    """Case reserves per unit paid in the last third of the ages, and whether they linger there.

    They linger if the payments of those ages would take over five years to use them up.
    """
    ages = np.flatnonzero(paid.any(axis=0))
    late = slice(int(ages[-max(len(ages) // 3, 1)]), None)
    if paid[:, late].sum() <= 0:
        return 0.0, False
    flow = np.nan_to_num(triangle.incremental * (paid != 0))[:, late].sum()
    balance = case[:, late].sum()
    return balance / paid[:, late].sum(), balance > 5 * triangle.periods_per_year * flow
