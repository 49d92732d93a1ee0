"""Where a triangle's diagonals stand in time. Months are counted from January of year 0."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from bayes_reserve.common import checks
from bayes_reserve.common.arrays import Index
from bayes_reserve.errors import ReservingError
from bayes_reserve.triangle.periods import (
    Label,
    Period,
    as_label,
    common_length,
    parse_lag,
    parse_period,
    parse_periods,
)

PART_PERIOD = (
    "the latest diagonal covers only {short} months, and the others {whole}. Taken as a whole "
    "period, it would understate the reserve."
)


def start_month(start: Any) -> int:
    period = parse_period(as_label(start))
    if period is None:
        raise ReservingError(f'start must be a month, such as "2019-07", not {start!r}.')
    return period.month


def first_age(given: Any, developments: Sequence[Label], months: int) -> int:
    """The origins' age in months at the end of their first development period.

    Labels show it if they are ages, like 6, 18, 30 or 15, 27, 39, and not counts of periods.
    """
    if given is not None:
        return checks.whole("first_age", given, 1)
    ages = [age for age in map(parse_lag, developments) if age]
    are_ages = len(ages) == len(developments) > 1 and all(
        later - earlier == months for earlier, later in pairwise(ages)
    )
    return ages[0] if are_ages and months > 1 else months


def named_period(
    label: Label, origins: Sequence[Label], first_month: int, months: int
) -> Period | None:
    """The period that a valuation names. A year is a year of the kind that the origins are."""
    if months in (3, 6) and (coded := re.fullmatch(r"([12]\d{3})([.,]?)([1-4])", str(label))):
        # 2024.3 could be March or the third quarter.
        return None if coded[2] else parse_period(f"{coded[1]}{'QH'[months == 6]}{coded[3]}")
    period, first = parse_period(label), parse_periods(origins)[0]
    if period is None or first is None or first.months != 12:
        return period
    if first.named_by == "start" and re.fullmatch(r"\d{4}/\d\d", str(label)):
        period = parse_periods([origins[-1], label])[-1] or period
    if period.months != 12:
        return period
    offset = first_month - first.month
    if offset and period.named_by:
        offset = offset % 12 - 12 * (period.named_by == "end")
    return period._replace(month=period.month + offset)


def part_period(valuations: Index, origin_months: int) -> tuple[int, int] | None:
    """The months that the last diagonal covers and that the others do, if the last is short.

    ``valuations`` are the months, from any fixed point, at which amounts are given.
    """
    dates = np.unique(valuations)
    if len(dates) < 3:
        return None
    if (valuations == dates[-1]).sum() < 2:  # one amount is no diagonal
        return None
    short, whole = int(dates[-1] - dates[-2]), common_length(np.diff(dates[:-1]))
    return (short, whole) if short < whole <= origin_months else None
