"""Second tables that would give a plausible wrong reserve."""

import numpy as np
import pandas as pd
import pytest

import bayes_reserve as br
from tests.support import NAN, chainladder, close, topics

YEARS, AGES = range(2019, 2025), range(12, 84, 12)
CALENDAR = np.add.outer(range(6), range(6))


def framed(values):
    index = pd.Index(YEARS, name="origin")
    return pd.DataFrame(np.where(CALENDAR < 6, values, NAN), index, list(AGES))


RNG = np.random.default_rng(1)
PAID = framed((1000 * 0.6 ** np.arange(6) * RNG.gamma(30, 1 / 30, (6, 6))).cumsum(axis=1).round())
CASE = framed((1200 * 0.6 ** np.arange(6) * RNG.gamma(30, 1 / 30, (6, 6))).round())


@pytest.mark.parametrize("kind", ["incurred", "case_reserves"])
@pytest.mark.parametrize("fill", [lambda t: t.ffill(axis=1).fillna(0), lambda t: t.fillna(0)])
def test_last_years_table_with_a_filled_future_warns(kind, fill):
    table = CASE + PAID * (kind == "incurred")
    stale = fill(table.mask(CALENDAR == 5)).mask(CALENDAR > 5)
    read = lambda second: br.Triangle.from_array(PAID, True, **{kind: second})  # noqa: E731
    assert "earlier valuation" in topics(read(stale))["reported claims"]
    assert not topics(read(table))
    assert not topics(read(stale.mask(CALENDAR == 5)))


def test_years_are_labels_even_as_a_range():
    shifted = (PAID + CASE).set_axis(pd.RangeIndex(2018, 2024))
    with pytest.raises(br.ReservingError, match="lacks origin 2024"):
        br.Triangle.from_array(PAID, True, incurred=shifted)


def test_a_second_table_has_no_timeline_of_its_own():
    second = {"file": CASE.reset_index(), "year_end": 6}
    with pytest.raises(br.ReservingError, match="year_end"):
        br.read_triangle(PAID.reset_index(), cumulative=True, case_reserves=second)


def test_empty_case_reserves_in_a_chainladder_triangle():
    case = CASE.mask(CALENDAR < 2)
    case.loc[2023, 24] = NAN
    long = pd.DataFrame({"paid": PAID.stack(), "case": case.stack()}).dropna(subset="paid")
    long = long.rename_axis(["origin", "age"]).reset_index()
    long["at"] = (long["origin"] + long["age"] // 12 - 1).astype(str) + "-12-31"
    long["origin"] = long["origin"].astype(str)
    source = chainladder().Triangle(long, "origin", "at", ["paid", "case"], cumulative=True)
    read = br.read_triangle(source, value="paid", case_reserves="case")
    assert np.isnan(read.case_reserves[CALENDAR < 2]).all()
    assert "origin 2023" in topics(read)["absent cells"]
    unknown = br.read_triangle(source, value="paid", case_reserves="case", absent="unknown")
    close(unknown.case_reserves, case)


def test_a_roll_forward_lists_restated_case_reserves():
    now, then = (
        br.Triangle.from_array(PAID, True, **k)
        for k in ({"case_reserves": CASE}, {"incurred": PAID + CASE})
    )
    assert br.roll_forward(br.Dynamic(), now, then.as_of(2023)).restatements().empty
    then = br.Triangle.from_array(PAID, True, case_reserves=CASE + 50 * (CALENDAR == 0))
    rolled = br.roll_forward(br.Dynamic(), now, then.as_of(2023))
    assert rolled.restatements()["change"].to_dict() == {("case reserve", 2019, "12"): -50}
    assert "restated data" in topics(rolled)
