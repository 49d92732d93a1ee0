"""Ordinary files read like the clean one; ambiguous ones name the option that settles them."""

import datetime as dt
import re

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

import bayes_reserve as br
from tests.support import NAN, close

CLEAN = "origin,0,1,2\n2019,1234567.5,-2500,0\n2020,2000000,1300,\n2021,950,,\n"
VALUES = [[1234567.5, -2500, 0], [2e6, 1300, NAN], [950, NAN, NAN]]
LONG = "origin,lag,paid\n2019,0,1234567.5\n2019,1,-2500\n2019,2,0\n2020,0,2000000\n2020,1,1300\n2021,0,950\n"
BODY = CLEAN.split("\n", 1)[1]


@pytest.fixture
def read(tmp_path):
    def reading(content, cumulative=False, **options):
        path = tmp_path / "paid.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return br.read_triangle(path, cumulative=cumulative, **options)

    return reading


def with_origins(*labels, text=CLEAN):
    return re.sub("2019|2020|2021", lambda match: labels[int(match[0]) - 2019], text)


ORDINARY = {
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows-1252": ("Schäden in €\n" + CLEAN).encode("cp1252"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "decimal commas": "Jahr;0;1;2\n2019;1.234.567,50;-2.500;0\n2020;2.000.000;1.300;\n2021;950;;\n",
    "thousands": 'origin,0,1,2\n2019,"1,234,567.50","(2,500)",-\n2020,"$2,000,000","$ 1,300",\n2021,950\n',
    "apostrophes": "origin;0;1;2\n2019;CHF 1'234'567.50;2’500-;–\n2020;2'000'000.-;1'300;\n2021;950;;\n",
    "spaces": "origin;0;1;2\n2019;1\u202f234\u202f567,5 €;−2\xa0500 €;0\n2020;2 000 000;1 300;\n2021;950;;\n",
    "titles and blank rows": f"Motor, paid\n\n,Development year\nACCIDENT YEAR,0,1,2\n\n{BODY},,,\nSource: ledger\n",
    "totals": "origin,0,1,2,Total\n2019,1234567.5,-2500,0,1232067.5\n2020,2000000,1300,,2001300\n2021,950,,,950\nTotal,3235517.5,-1200,0,3234317.5\n",
    "unlabelled totals": CLEAN + ",3235517.5,-1200,0\n",
    "newest first": "origin,0,1,2\n" + "\n".join(BODY.split()[::-1]),
    "future of zeros": "origin,0,1,2\n2019,1234567.5,-2500,0\n2020,2000000,1300,0\n2021,950,0,0\n",
    "future of NA": CLEAN.replace(",\n", ",NA\n"),
    "lags from one": "origin,1,2,3\n" + BODY,
    "months": "origin,12,24,36\n" + BODY,
    "named lags": "AY,Dev 1,Dev 2,Dev 3\n" + BODY,
    "valuation years": "origin,2019,2020,2021\n2019,1234567.5,-2500,0\n2020,,2000000,1300\n2021,,,950\n",
    "valuation dates": "origin,31/12/2019,31/12/2020,31/12/2021\n2019,1234567.5,-2500,0\n2020,0,2000000,1300\n2021,,,950\n",
    "index column": ",origin,0,1,2\n"
    + "".join(f"{k},{row}\n" for k, row in enumerate(BODY.split())),
    "dated origins": with_origins("01/01/2019", "01/01/2020", "01/01/2021"),
    "named months": with_origins("31-Dec-19", "31-Dec-20", "31-Dec-21"),
    "long": LONG,
    "long, other headers": LONG.replace(
        "origin,lag,paid", " Accident_Year , DEVELOPMENT LAG ,Amount (EUR)"
    ),
    "long by valuation": "origin,valuation date,paid\n2019,2019-12-31,1234567.5\n2019,2020-12-31,-2500\n2019,2021-12-31,0\n2020,2020-12-31,2000000\n2020,2021-12-31,1300\n2021,2021-12-31,950\n",
}


@pytest.mark.parametrize("form", ORDINARY)
def test_ordinary_files_read_like_the_clean_one(read, form):
    triangle = read(ORDINARY[form])
    close(triangle.incremental, VALUES)
    assert (triangle.valuation, triangle.grain) == (2021, "annual")


@pytest.mark.parametrize(
    ("labels", "grain"),
    [
        (("2019Q3", "2019Q4", "2020Q1"), "quarterly"),
        (("Q3 2019", "Q4 2019", "Q1 2020"), "quarterly"),
        (("2019-07", "2019-08", "2019-09"), "monthly"),
        (("Jul-19", "Aug-19", "Sep-19"), "monthly"),
        (("2019H1", "2019H2", "2020H1"), "half-yearly"),
        (("3/31/2019", "6/30/2019", "9/30/2019"), "quarterly"),
    ],
)
@pytest.mark.parametrize("text", [CLEAN, LONG])
def test_origin_labels_set_the_grain(read, labels, grain, text):
    triangle = read(with_origins(*labels, text=text))
    close(triangle.incremental, VALUES)
    assert triangle.grain == grain


def test_a_cumulative_future_of_repeated_values(read):
    triangle = read(
        "origin,12,24,36\n2019,10,15,17\n2020,12,18,18\n2021,11,11,11\n", cumulative=True
    )
    close(triangle.incremental, [[10, 5, 2], [12, 6, NAN], [11, NAN, NAN]])
    assert "taken as the future" in triangle.notes[0]


def test_annual_origins_with_quarterly_development(read):
    triangle = read("origin,3,6,9,12,15,18\n2020,9,8,7,6,5,4\n2021,9,8,,,,\n")
    assert (triangle.grain, triangle.origin_grain, triangle.valuation) == (
        "quarterly",
        "annual",
        "2021Q2",
    )
    with pytest.raises(br.ReservingError, match="--grain"):
        read("origin,1,2,3,4,5,6,7,8,9\n2019,9,8,7,6,5,4,3,2,1\n2020,9,8,7,6,5\n2021,9\n")


@pytest.mark.parametrize("future", ["", "0"])
def test_zero_origins_do_not_shift_the_diagonal(read, future):
    rows = ["2018,0,0,0,0", "2019,9,4,2,x", "2020,0,0,x,x", "2021,0,x,x,x"]
    triangle = read("origin,0,1,2,3\n" + "\n".join(rows).replace("x", future))
    assert (triangle.valuation, triangle.future.sum()) == (2021, 6)


def test_a_lag_absent_from_a_long_file_does_not_shift_the_diagonal(read):
    text = "".join(line + "\n" for line in LONG.split() if ",1," not in line)
    close(read(text, absent="zero").incremental[:, 1], [0, 0, NAN])
    close(read(text, cumulative=True, absent="zero").cumulative[:, 1], [1234567.5, 2e6, NAN])
    assert read(text, absent="unknown").observed.sum() == 4


AMBIGUOUS = [
    (
        'origin,0,1\n2020,"1,234",500\n2021,700,\n',
        r'row 2 \(origin 2020\), column "0".*1\.234.*--decimal',
        {"decimal": "."},
        1234,
    ),
    ("origin;0;1\n2020;1.234;500\n2021;700;\n", "--decimal", {"decimal": ","}, 1234),
    ("origin,0,1\n01/02/2020,5,4\n01/03/2020,7,\n", "--day-first", {"day_first": True}, 5),
    (LONG + "2019,0,0.5\n", "row 8 repeats.*row 2.*--duplicates", {"duplicates": "sum"}, 1234568),
    (
        LONG.replace("2019,0,1234567.5\n", ""),
        "no entry for.*origin 2019.*--absent",
        {"absent": "zero"},
        0,
    ),
    ("origin,0,1,2\n2019,5,4,3\n2021,7,,\n", "origin 2020.*--absent", {"absent": "unknown"}, 5),
    ("origin,0,1,2,3\n2020,5,4,0,0\n2021,7,0,0,0\n", "--valuation", {"valuation": 2021}, 5),
    ("origin,lag,gross,net\n2020,0,5,4\n2020,1,3,2\n2021,0,7,6\n", "--value", {"value": "net"}, 4),
    ("uw,d,x\n2020,0,5\n2020,1,3\n2021,0,7\n", "no header was recognised", {"development": "d"}, 5),
]


@pytest.mark.parametrize(("text", "message", "options", "first"), AMBIGUOUS)
def test_ambiguous_files_name_the_option_that_settles_them(read, text, message, options, first):
    with pytest.raises(br.ReservingError, match=message):
        read(text)
    assert read(text, **options).incremental[0, 0] == first


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            CLEAN.replace("1300", "n/a"),
            r'paid.csv, row 3 \(origin 2020\), column "1": "n/a" is not a number',
        ),
        (CLEAN.replace("1300", "13%"), "not a number"),
        (CLEAN.replace("1300", "1300¹"), "not a number"),
        (CLEAN.replace("1300", "1e999"), "infinite"),
        (CLEAN.replace("1300", '"1300,25"'), "decimal mark"),
        (CLEAN.replace("1300", "€1300").replace("950", "$950"), "currencies"),
        (CLEAN.replace("1234567.5", "1,234,567"), "no header"),
        (CLEAN.replace("2019", "20190"), '"20190" is not an origin like 2020'),
        (with_origins("1019", "2020", "2021"), "1,003 origin periods, from 1019 to 2021"),
        (LONG.replace("2019,2,", "2019,900,"), "limit is 600"),
        (LONG.replace("2019,2,0", "2019,20,4"), r"row 4.*mostly empty"),
        (CLEAN + "Average,1,2,3\n", '"Average" is not an origin'),
        (BODY, "no header was recognised"),
        ("origin,0*,1,2\n" + BODY, r'"0\*" is not a development period'),
        ("", "empty"),
        ("origin,0,1,2\n", "no rows"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(256)), "not a CSV"),
        (b"PK\x03\x04broken", "not a readable workbook"),
    ],
)
def test_bad_files_are_refused_with_the_place(read, text, message):
    with pytest.raises(br.ReservingError, match=message):
        read(text)


def test_the_basis_is_never_guessed_and_options_are_checked(read):
    with pytest.raises(br.ReservingError, match="--cumulative or --incremental"):
        read(CLEAN, cumulative=None)
    with pytest.raises(br.ReservingError, match='Did you mean "decimal"'):
        read(CLEAN, decimals=".")


def test_unused_columns_and_wrong_totals_are_noted(read):
    notes = read(
        "origin,0,1,Premium,Comment\n2020,5,4,10,fine\n2021,7,,11,\nTotal,120,4,21,\n"
    ).notes
    assert "differs from the sum" in notes[0]
    assert '"Comment"' in notes[1]
    assert "taken as the exposure" in notes[2]


def test_excel_sheets_ranges_and_counts(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        dates = book.add_format({"num_format": "dd/mm/yyyy"})
        for name, values in (("Paid", VALUES), ("Counts", [[3, 1, 0], [4, 1, NAN], [1, NAN, NAN]])):
            sheet = book.add_worksheet(name)
            sheet.write_row("B3", ["Origin", 12, 24, 36])
            for k, row in enumerate(values):
                sheet.write_datetime(3 + k, 1, dt.datetime(2019 + k, 1, 1), dates)
                sheet.write_row(3 + k, 2, row[: 3 - k])
        book.get_worksheet_by_name("Paid").write_row("B9", ["Factors", 1.5, 1.1])
    with pytest.raises(br.ReservingError, match=r"Paid and Counts.*--sheet"):
        br.read_triangle(tmp_path / "book.xlsx", cumulative=False)
    options = {"sheet": "paid", "cell_range": "B3:E6", "counts_sheet": "Counts"}
    triangle = br.read_triangle(tmp_path / "book.xlsx", cumulative=False, **options)
    close(triangle.incremental, VALUES)
    assert np.nansum(triangle.counts) == 10


def test_a_sheet_of_remarks_is_passed_over_with_a_note(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        book.add_worksheet("Read me").write_row("A1", ["Valued", "31 December 2021"])
        sheet = book.add_worksheet("Paid")
        for k, row in enumerate([["origin", 0, 1], [2020, 5, 4], [2021, 7]]):
            sheet.write_row(k, 0, row)
    triangle = br.read_triangle(tmp_path / "book.xlsx", cumulative=False)
    close(triangle.paid, [9, 7])
    assert 'only "Paid" has figures' in triangle.notes[0]


def test_frames_and_parquet_wide_and_long(wm, tmp_path):
    wide = wm.to_frame()
    long = wide.stack().dropna().rename("paid").reset_index()
    long.to_parquet(tmp_path / "long.parquet")
    wide.rename(columns=str).to_parquet(tmp_path / "wide.parquet")
    frames = [wide, wide.reset_index(), wide.astype("Int64"), pd.DataFrame(wm.incremental), long]
    for source in (*frames, tmp_path / "long.parquet", tmp_path / "wide.parquet"):
        close(br.read_triangle(source, cumulative=False).incremental, wm.incremental)


@given(st.permutations(LONG.split()[1:]))
def test_row_order_changes_nothing(rows):
    frame = pd.DataFrame([row.split(",") for row in rows], columns=["origin", "lag", "paid"])
    close(br.read_triangle(frame, cumulative=False).incremental, VALUES)


RECORDS = (
    "claim,accident date,payment date,amount\n"
    "a,2020-03-05,2020-04-01,10\na,2020-03-05,2020-04-01,10\nb,2020-11-30,2021-01-02,5\nc,2022-06-01,2022-12-15,7\n"
)


def test_payment_records_give_amounts_and_counts(read):
    triangle = read(RECORDS, grain="annual")
    close(triangle.incremental, [[20, 5, 0], [0, 0, NAN], [7, NAN, NAN]])
    close(triangle.counts, [[2, 1, 0], [0, 0, NAN], [1, NAN, NAN]])
    assert read(RECORDS, grain="quarterly", origin_grain="annual").incremental[0, :5].tolist() == [
        0,
        20,
        0,
        0,
        5,
    ]
    assert read(RECORDS, grain="annual", valuation=2023).future.sum() == 3


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (RECORDS, {}, "--grain"),
        (RECORDS.replace("2022-12-15", "2022-07-15"), {"grain": "annual"}, "may be incomplete"),
        (
            RECORDS.replace("2021-01-02", "2019-01-02"),
            {"grain": "annual"},
            "row 4.*before its origin",
        ),
        (RECORDS.replace("2022-12-15", "20220-12-15"), {"grain": "annual"}, "row 5.*not a date"),
        (RECORDS.replace("2022-12-15", "2922-12-15"), {"grain": "annual"}, "limit is 600"),
        (RECORDS, {"grain": "annual", "cumulative": True}, "not cumulative"),
    ],
)
def test_bad_records_are_refused(read, text, options, message):
    with pytest.raises(br.ReservingError, match=message):
        read(text, **options)


def test_a_million_records():
    rng, n = np.random.default_rng(0), 10**6
    occurred = np.datetime64("2010-01-01") + rng.integers(0, 3652, n)
    paid = np.minimum(occurred + rng.geometric(0.002, n), np.datetime64("2019-12-31"))
    frame = pd.DataFrame({"origin": occurred, "payment_date": paid, "amount": rng.uniform(1, 9, n)})
    triangle = br.read_triangle(frame, grain="monthly")
    assert (triangle.shape, np.nansum(triangle.counts)) == ((120, 120), n)
    close(triangle.paid.sum(), frame["amount"].sum())


def test_segments_share_the_files_diagonal_and_one_bad_segment_stops_no_other(read, tmp_path):
    rows = [f"motor,{row}" for row in LONG.split()[1:]] + [
        "old,2019,0,5",
        "old,2019,1,4",
        "old,2019,2,1",
        "gaps,2019,1,4",
    ]
    text = "line,origin,lag,paid\n" + "\n".join(rows)
    close(read(text, segment={"line": "motor"}).incremental, VALUES)
    segments = br.read_segments(tmp_path / "paid.csv", "line", cumulative=False)
    assert {key: (t.shape, t.valuation) for key, t in segments.items()} == {
        "motor": ((3, 3), 2021),
        "old": ((1, 3), 2021),
    }
    assert "no entry" in segments.refused["gaps"]
