"""Short and padded quarters, mixed kinds of year, and the remedies for labels that mislead."""

import pandas as pd
import pytest

import bayes_reserve as br
from tests.cases import ROWS, YEARS, case, long, noted, read, reserve, saved, wide

QUARTERS = [(2023, 3), (2023, 4), (2024, 1), (2024, 2), (2024, 3), (2024, 4)]
LAGS = range(6)
STUB = [f"{year}-12-31" for year in YEARS[:-1]] + ["2024-06-30"]


def quarters(form):
    return [form.format(year=year, yy=year % 100, q=q) for year, q in QUARTERS]


@pytest.mark.parametrize(
    "form", ["Q{q}-{yy}", "Q{q} '{yy}", "{q}Q{yy}", "{yy}Q{q}", "{year}0{q}", "{year}-0{q}"]
)
def test_short_and_padded_quarters_are_dated(tmp_path, form):
    labels = quarters(form)
    for rows in (wide(labels, LAGS), long(labels, ages=LAGS), long(labels, labels)):
        triangle = read(tmp_path, rows)
        assert (triangle.grain, triangle.valuation) == ("quarterly", "2024Q4")
        assert reserve(triangle) == 3406
        assert triangle.as_of("Q3-24").valuation == "2024Q3"


def test_short_half_years_are_dated(tmp_path):
    triangle = read(tmp_path, wide([f"H{k % 2 + 1}-{22 + k // 2}" for k in LAGS], LAGS))
    assert (triangle.valuation, reserve(triangle)) == ("2024H2", 3406)


def test_padded_quarters_get_a_note_and_months_stay_months(tmp_path):
    assert "2023Q3" in noted(read(tmp_path, wide(quarters("{year}0{q}"), LAGS)), "labels")
    months = [202311, 202312, 202401, 202402, 202403, 202404]
    assert read(tmp_path, wide(months, LAGS)).valuation == "2024-04"
    assert read(tmp_path, wide(months[2:], range(4), ROWS[2:])).valuation == "2024-04"


def test_calendar_and_fiscal_segments_keep_their_own_years(tmp_path):
    header, *calendar = long()
    fiscal = long([f"FY{year + 1}" for year in YEARS])[1:]
    rows = [["Line", *header], *(["A", *r] for r in calendar), *(["B", *r] for r in fiscal)]
    with pytest.raises(br.ReservingError, match=r"different kinds of year.*--by"):
        read(tmp_path, rows)
    segments = br.read_segments(saved(tmp_path, rows), "Line", cumulative=True)
    assert [(t.origins[0], reserve(t)) for t in segments.values()] == [
        (2019, 3406),
        ("FY2020", 3406),
    ]


def test_a_valuation_in_the_year_after_the_last_origin_advises_the_longer_first_age(tmp_path):
    rows = wide(ages=LAGS)
    with pytest.raises(br.ReservingError, match=r"--first-age 18\)\.$"):
        read(tmp_path, rows, valuation="2025-06-30")
    triangle = read(tmp_path, rows, valuation="2025-06-30", first_age=18)
    assert (triangle.valuation, reserve(triangle)) == ("2025-06", 3406)


def test_a_short_last_origin_is_named_and_the_remedy_gives_the_last_year_end(tmp_path):
    earlier = reserve(read(tmp_path, wide()).as_of(2023), 6)
    for rows in (wide(STUB), wide(STUB, LAGS), long(STUB, STUB)):
        with pytest.raises(br.ReservingError, match=r"is 6 months after.*--valuation 2023-12"):
            read(tmp_path, rows)
        assert reserve(read(tmp_path, rows[:-1], valuation="2023-12"), 6) == earlier


@pytest.mark.parametrize("label", ["2024 YTD", "2024 (6 months)"])
def test_a_year_to_date_is_not_just_relabelled(tmp_path, label):
    with pytest.raises(br.ReservingError, match=r"part year\. Label it 2024.*--valuation"):
        read(tmp_path, wide([*YEARS[:-1], label]))
    with pytest.raises(br.ReservingError, match="--valuation 2023"):
        read(tmp_path, wide(), valuation="2024-06-30")


def test_years_of_52_or_53_weeks_are_asked_for_by_name(tmp_path):
    ends = [(pd.Timestamp("2019-12-28") + pd.Timedelta(weeks=w)).date() for w in (0, 53, 105, 157)]
    with pytest.raises(br.ReservingError, match=r"paid\.csv.*read as monthly.*like 2019"):
        read(tmp_path, wide(ends, range(12, 49, 12), ROWS[2:]))


def test_a_workbook_names_a_year_without_decimals():
    with pytest.raises(br.ReservingError, match=r"\(origin \d{4}\)"):
        case("error_cell.xlsx")


def test_an_october_that_lost_its_zero_is_refused_and_the_remedy_works(tmp_path):
    months = [(2023, 9), (2023, 10), (2023, 11), (2023, 12), (2024, 1), (2024, 2)]
    with pytest.raises(br.ReservingError, match=r'"2023\.1" may be October.*2023-10'):
        read(tmp_path, wide([float(f"{y}.{m}") for y, m in months], LAGS))
    assert reserve(read(tmp_path, wide([f"{y}-{m:02d}" for y, m in months], LAGS))) == 3406


def test_split_years_against_december_valuations_are_a_warning(tmp_path):
    rows = long([f"{y}/{(y + 1) % 100}" for y in YEARS], [f"{y}-12-31" for y in YEARS])
    assert "year_end" in noted(read(tmp_path, rows), "timeline", "warning")
    assert read(tmp_path, rows, year_end=6).elapsed_share == 0.5
