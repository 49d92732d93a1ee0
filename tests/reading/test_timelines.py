"""Years that end in any month, first ages other than a period, and part periods."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import bayes_reserve as br
from tests.cases import CASES, ROWS, YEARS, case, long, noted, read, reserve, wide
from tests.support import chainladder, close

pytestmark = pytest.mark.filterwarnings("ignore::Warning:chainladder")


def named(form):
    """Labels for the years that run from July 2019 to June 2025."""
    return [form.format(y=y, next=y + 1, short=(y + 1) % 100) for y in YEARS]


JUNES = named("{next}-06-30")
FISCAL = {
    "first days": (wide(named("{y}-07-01")), {}),
    "last days": (wide(JUNES), {}),
    "first months": (wide(named("{y}-07")), {}),
    "last months": (wide(named("Jun-{short}")), {}),
    "end years": (wide(named("{next}")), {"year_end": 6}),
    "start years": (wide(), {"year_end": "June", "labelled_by": "start"}),
    "start years, by the valuation": (wide(), {"year_end": 6, "valuation": "2025-06-30"}),
    "FY": (wide(named("FY{next}")), {"year_end": "jun"}),
    "FY, by the valuation": (wide(named("FY{short}")), {"valuation": "2025-06-30"}),
    "split": (wide(named("{y}/{short}")), {"year_end": 6}),
    "split, by the valuation": (wide(named("FY {y}-{next}")), {"valuation": "2025-06"}),
    "spans": (wide(named("Jul {y} - Jun {next}")), {}),
    "spans of dates": (wide(named("{y}-07-01 to {next}-06-30")), {}),
    "year ended": (wide(named("YE Jun {next}")), {}),
    "long, valued the next day": (long(JUNES, named("{next}-07-01")), {}),
    "long, first days": (long(named("{y}-07-01"), JUNES), {}),
    "long, last days": (long(JUNES, JUNES), {}),
    "long, first days twice": (long(named("{y}-07-01"), named("{y}-07-01")), {}),
    "long, FY": (long(named("FY{next}"), JUNES), {}),
    "long, split": (long(named("{y}/{short}"), JUNES), {}),
    "long, split twice": (long(named("{y}/{short}"), named("{y}/{short}")), {"year_end": 6}),
    "long, FY twice": (long(named("FY{next}"), named("FY{next}")), {"year_end": 6}),
    "long, dates and FY": (long(JUNES, named("FY{next}")), {}),
    "long, dates and years": (long(JUNES, named("{next}")), {}),
    "long, start years": (long(YEARS, JUNES), {"year_end": 6}),
    "long, end years": (long(named("{next}"), JUNES), {"year_end": 6}),
    "wide by date": (
        wide(named("FY{next}"), JUNES, [[""] * i + row for i, row in enumerate(ROWS)]),
        {},
    ),
}


@pytest.mark.parametrize("form", FISCAL)
def test_years_to_june_have_their_dates_however_they_are_labelled(tmp_path, form):
    triangle = read(tmp_path, FISCAL[form][0], **FISCAL[form][1])
    assert (triangle.start, triangle.valuation, triangle.elapsed_share) == ("2019-07", "2025-06", 1)
    assert reserve(triangle) == 3406
    assert triangle.as_of("2023-06-30").paid.tolist() == [2400, 2450, 2010, 1240]
    assert not [note for note in triangle.notes if note.severity == "warning"]


@pytest.mark.parametrize("month", range(1, 13))
def test_a_year_may_end_in_any_month(tmp_path, month):
    ends = [pd.Period(f"{year}-{month}").end_time.date() for year in YEARS]
    for rows in (wide(ends), long(ends, ends)):
        triangle = read(tmp_path, rows)
        assert triangle.valuation == (2024 if month == 12 else f"2024-{month:02d}")
        assert triangle.developments[0] == 12


def test_fiscal_year_ends_date_the_cash_flows():
    triangle = case("fiscal_year_ends.csv")
    assert br.ChainLadder().fit(triangle).cash_flows().index[0] == "2025-06"
    assert triangle.as_of("2023-06-30").shape == (5, 5)


def test_a_fiscal_years_name_is_a_valuation(tmp_path):
    for form, name in (("FY{next}", "FY2023"), ("{y}/{short}", "2022/23"), ("{next}", 2023)):
        assert read(tmp_path, wide(named(form)), year_end=6).as_of(name).valuation == "2023-06"


def test_a_fiscal_year_without_its_month_asks_for_it(tmp_path):
    assert "--year-end" in noted(read(tmp_path, wide(named("FY{next}"))), "timeline")
    calendar = read(tmp_path, long(named("{next}"), JUNES))
    assert "--year-end 6" in noted(calendar, "timeline", "warning")
    assert calendar.elapsed_share == 0.5


@pytest.mark.parametrize(
    ("first", "share", "valuation"),
    [(3, 0.25, "2024-03"), (6, 0.5, "2024-06"), (15, 1, "2025-03"), (18, 1, "2025-06")],
)
def test_the_first_age_sets_the_valuation(tmp_path, first, share, valuation):
    ages = range(first, first + 72, 12)
    dates = [(pd.Period("2018-12") + age).end_time.date() for age in ages]
    for rows in (wide(ages=ages), long(ages=ages), long(valuations=dates)):
        triangle = read(tmp_path, rows)
        assert (triangle.elapsed_share, triangle.valuation) == (share, valuation)
        assert (triangle.developments, reserve(triangle)) == (tuple(ages), 3406)
        assert triangle.as_of(dates[2]).elapsed_share == share


def test_ages_from_15_months():
    assert reserve(case("ages_15_27.csv")) == 3406


def test_an_age_of_one_month_could_be_a_periods_start(tmp_path):
    rows = wide(ages=range(1, 72, 12))
    assert "--first-age 12" in noted(read(tmp_path, rows), "timeline", "warning")
    assert read(tmp_path, rows, first_age=12).valuation == 2024


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (wide(ages=range(15, 80, 12)), {}),
        (wide(ages=range(6)), {"first_age": 6}),
        (wide(named("FY{next}")), {"year_end": 2}),
        FISCAL["long, first days twice"],
    ],
)
def test_a_timeline_survives_saving(tmp_path, rows, options):
    triangle = read(tmp_path, rows, **options)
    br.ChainLadder().fit(triangle).save(tmp_path / "fit.nc")
    br.Study(br.ChainLadder(), triangle).to_toml(tmp_path / "study.toml")
    for back in (br.load(tmp_path / "fit.nc"), br.Study.load(tmp_path / "study.toml")):
        for what in ("start", "valuation", "elapsed_share"):
            assert getattr(back.triangle, what) == getattr(triangle, what)
        assert back.triangle.fingerprint() == triangle.fingerprint()


def test_a_june_valuation_of_plain_years_names_each_thing_it_could_mean(tmp_path):
    with pytest.raises(br.ReservingError, match=r"year-end 6.*first-age 6.*--valuation 2023"):
        read(tmp_path, wide(), valuation="2024-06-30")
    for option, share in (("year_end", 1), ("first_age", 0.5)):
        triangle = read(tmp_path, wide(), valuation="2024-06-30", **{option: 6})
        assert (triangle.valuation, triangle.elapsed_share) == ("2024-06", share)
        assert reserve(triangle) == 3406
    assert read(tmp_path, wide(), valuation=2023).shape == (5, 5)


@pytest.mark.parametrize("month", [3, 5, 6, 9])
@pytest.mark.parametrize("layout", ["long", "wide", "ages"])
def test_a_part_year_last_diagonal_is_named_and_can_be_left_out(month, layout):
    frame = pd.read_csv(CASES / "june_valuation.csv", names=["origin", "dev", "paid"], header=0)
    frame["dev"] = frame["dev"].replace("2024-06-30", f"2024-0{month}-30")
    year_ends = br.read_triangle(frame[frame["dev"] < "2024"], cumulative=True)
    if layout == "wide":
        frame = frame.pivot(index="origin", columns="dev", values="paid")
    elif layout == "ages":
        dates = pd.to_datetime(frame["dev"]).dt
        frame["dev"] = 12 * (dates.year - frame["origin"]) + dates.month
    annual = {} if layout == "ages" and month != 5 else {"grain": "annual"}
    for options in ({}, {"absent": "zero"}, annual, {"valuation": f"2024-0{month}"}):
        with pytest.raises(br.ReservingError, match=f"only {month} months.*--valuation 2023-12"):
            br.read_triangle(frame, cumulative=True, **options)
    triangle = br.read_triangle(frame, cumulative=True, valuation="2023-12")
    assert triangle.fingerprint() == year_ends.fingerprint()
    assert noted(triangle, "part period", "warning")


def test_records_are_added_up_to_years_that_end_at_the_valuation():
    for options in ({"valuation": "2025-06-30"}, {"year_end": 6}):
        triangle = case("fiscal_records.csv", False, grain="annual", **options)
        assert (reserve(triangle), triangle.valuation) == (3406, "2025-06")


def test_every_remedy_for_records_to_june_gives_890():
    def records(**options):
        return case("records_to_june.csv", False, **{"grain": "annual"} | options)

    with pytest.raises(br.ReservingError, match="--valuation 2024-06"):
        records()
    assert "--valuation 2024-06" in noted(records(valuation=2024), "part period", "warning")
    fiscal = records(valuation="2024-06")
    assert "--year-end 12" in noted(fiscal, "timeline")
    calendar = records(valuation="2024-06-30", year_end=12)
    quarterly = records(grain="quarterly", origin_grain="annual")
    assert [reserve(t) for t in (fiscal, calendar, quarterly)] == [890] * 3
    assert [t.elapsed_share for t in (fiscal, calendar, quarterly)] == [1, 0.5, 0.5]
    close(quarterly.to_grain("annual").incremental, calendar.incremental)
    assert "--valuation 2024-05" in noted(records(valuation="2024-06-15"), "part period", "warning")


@pytest.mark.parametrize("future", ["", "0"])
@pytest.mark.parametrize("options", [{}, {"valuation": 2024}])
def test_quarterly_lags_are_sent_to_the_grain_and_nowhere_else(tmp_path, future, options):
    lines = (CASES / "quarterly_lags.csv").read_text().splitlines()
    rows = [[cell or future for cell in line.split(",")] for line in lines]
    with pytest.raises(br.ReservingError, match=r"\(--grain quarterly\)\.$"):
        read(tmp_path, rows, **options)
    assert reserve(read(tmp_path, rows, grain="quarterly", **options), 2) == 46.93


def serial(date):
    return (dt.date.fromisoformat(date) - dt.date(1899, 12, 30)).days


def test_excel_date_serials_are_dates(tmp_path):
    assert serial("2008-01-01") == 39448  # the example in Excel's help
    days = list(map(serial, JUNES))
    by_date = wide(days, days, [[""] * i + row for i, row in enumerate(ROWS)])
    header, *lines = (
        line.split(",") for line in (CASES / "fiscal_records.csv").read_text().splitlines()
    )
    records = [header, *([serial(a), serial(b) + 0.5, paid] for a, b, paid in lines)]
    for triangle in (
        *(read(tmp_path, rows) for rows in (wide(days), long(days, days), by_date)),
        read(tmp_path, records, False, grain="annual", year_end=6),
    ):
        assert (reserve(triangle), triangle.valuation) == (3406, "2025-06")
        assert "Excel dates" in noted(triangle, "labels")


@pytest.mark.parametrize("mark", ["", ".", "-"])
def test_quarters_as_numbers(tmp_path, mark):
    quarters = [f"{2023 + k // 4}{mark}{k % 4 + 1}" for k in range(6)]
    for triangle in (
        case("quarters_as_numbers.csv"),
        read(tmp_path, wide(quarters, range(6))),
        read(tmp_path, long(quarters, quarters)),
    ):
        assert (reserve(triangle), triangle.valuation) == (3406, "2024Q2")
        assert triangle.as_of(20234).valuation == "2023Q4"
    halves = [f"{2022 + k // 2}{mark}{k % 2 + 1}" for k in range(6)]
    assert read(tmp_path, wide(halves, range(6))).valuation == "2024H2"


def test_one_years_numbers_could_be_months_or_quarters(tmp_path):
    rows = wide([2023.1, 2023.2, 2023.3], range(3), ROWS[3:])
    assert "--grain quarterly" in noted(read(tmp_path, rows), "labels", "warning")
    assert read(tmp_path, rows, grain="quarterly").valuation == "2023Q3"


def converted(frame, **options):
    origin, development, paid = frame.columns
    theirs = chainladder().Triangle(frame, origin, development, paid, cumulative=True)
    return br.read_triangle(theirs, **options)


def test_chainladders_missing_early_diagonals_are_unknown():
    frame = pd.read_csv(CASES / "early_diagonals_missing.csv")
    fit = br.ChainLadder().fit(converted(frame))
    assert (round(fit.reserve), round(fit.prediction_error, 1)) == (3421, 163.4)
    expected = case("early_diagonals_missing.csv", absent="unknown")
    close(fit.triangle.cumulative, expected.cumulative)
    assert converted(frame, absent="zero").cumulative[0, 0] == 0
    assert reserve(br.read_triangle(chainladder().load_sample("xyz")["Paid"])) == 282_568


def test_chainladders_zeros_stay_zeros():
    zeros = case("zero_first_column.csv")
    theirs = zeros.to_chainladder()
    close(br.read_triangle(theirs).cumulative[:5], zeros.cumulative[:5])
    assert np.isnan(br.read_triangle(theirs, absent="unknown").cumulative[:, 0]).all()


def test_chainladders_part_year_is_named():
    frame = pd.read_csv(CASES / "june_valuation.csv")
    with pytest.raises(br.ReservingError, match=r'only 6 months.*before "2024-01-01"'):
        converted(frame)
    assert converted(frame[frame["Valuation date"] < "2024-01-01"]).valuation == 2023


@pytest.mark.parametrize(
    "rows", [wide(JUNES), wide(ages=range(6, 72, 12)), wide(ages=range(15, 80, 12))]
)
def test_timelines_go_to_chainladder_and_back(tmp_path, rows):
    triangle = read(tmp_path, rows)
    back = br.read_triangle(triangle.to_chainladder())
    assert (back.start, back.valuation, reserve(back)) == (triangle.start, triangle.valuation, 3406)


def test_a_part_year_under_whole_ages_is_seen_in_the_amounts(tmp_path):
    frame = pd.read_csv(CASES / "june_valuation.csv")
    rows = frame.groupby("Accident year")["Paid"].agg(list).tolist()
    triangle = read(tmp_path, wide(YEARS[1:], range(12, 61, 12), rows))
    assert "--as-of" in noted(triangle, "part period", "warning")
    close(triangle.as_of(2023).cumulative, case("june_valuation.csv", valuation=2023).cumulative)
    assert not read(tmp_path, wide()).notes
