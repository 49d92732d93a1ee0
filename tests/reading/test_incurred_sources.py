import chainladder as cl
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import bayes_reserve as br

nan = np.nan
PAID = np.array([[40, 80, 100, 104], [50, 90, 120, nan], [60, 130, nan, nan], [55, nan, nan, nan]])
CASE = np.array([[70, 25, 3, 0], [65, 40, -2, nan], [80, 30, nan, nan], [75, nan, nan, nan]])
YEARS, AGES = [2020, 2021, 2022, 2023], [12, 24, 36, 48]


def wide(values, origins=YEARS, ages=AGES):
    return pd.DataFrame(values, index=pd.Index(origins, name="Origin"), columns=ages)


def long(**columns):
    stacked = {
        name: wide(values).rename_axis(columns="Age").stack() for name, values in columns.items()
    }
    return pd.DataFrame(stacked).dropna(how="all").reset_index()


def steps(values):
    return np.diff(values, prepend=0)


def read(source, **options):
    return br.read_triangle(source, **({"cumulative": True} | options))


def check(triangle, paid=PAID, case=CASE):
    assert_array_equal(triangle.cumulative, paid)
    assert_array_equal(triangle.case_reserves, case)
    assert_array_equal(triangle.incurred, paid + case)
    assert not [each for each in triangle.notes if each.severity == "warning"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wide(PAID).to_csv("paid.csv")
    wide(PAID + CASE).iloc[::-1].to_csv("reported.csv")
    with pd.ExcelWriter("book.xlsx") as book:
        wide(PAID + CASE).to_excel(book, sheet_name="Reported")
        wide(PAID).to_excel(book, sheet_name="Paid")
    with pd.ExcelWriter("stacked.xlsx") as book:
        wide(PAID).to_excel(book)
        wide(CASE).to_excel(book, startrow=7)
    return tmp_path


def test_from_a_column():
    check(read(long(Paid=PAID, Reported=PAID + CASE), incurred="reported"))
    check(read(long(Betrag=PAID, Amount=CASE), case_reserves="Amount"))
    check(read(long(Paid=steps(PAID), I=steps(PAID + CASE)), cumulative=False, incurred="I"))
    check(read(long(Paid=steps(PAID), Case=CASE), cumulative=False, case_reserves="Case"))
    assert read(long(Paid=PAID, Incurred=PAID + CASE)).incurred is None


def test_from_a_second_table(folder):
    check(read("paid.csv", incurred="reported.csv"))
    check(read("paid.csv", incurred=folder / "reported.csv"))
    check(read("paid.csv", incurred=long(Paid=PAID, Incurred=PAID + CASE)))
    check(read("paid.csv", case_reserves=wide(np.nan_to_num(CASE))))
    check(read("paid.csv", incurred=wide(PAID + CASE).ffill(axis=1)))
    check(read("paid.csv", incurred={"file": wide(steps(PAID + CASE)), "cumulative": False}))
    check(read("paid.csv", incurred={"file": "book.xlsx", "sheet": "Reported"}))
    check(read("book.xlsx", incurred="Reported"))
    check(read("stacked.xlsx", cell_range="A1:E5", case_reserves={"cell_range": "A8:E12"}))
    both = pd.concat([long(Amount=PAID).assign(Kind="P"), long(Amount=CASE).assign(Kind="OS")])
    check(read(both, segment={"Kind": "P"}, case_reserves={"segment": {"Kind": "OS"}}))


def test_from_records():
    table = long(Paid=steps(PAID), Moved=steps(PAID + CASE))
    dates = {
        "Accident date": table["Origin"].astype(str) + "-03-15",
        "Payment date": (table["Origin"] + table["Age"] // 12 - 1).astype(str) + "-12-20",
    }
    halves = pd.DataFrame(dates).join(table[["Paid", "Moved"]] / 2)
    records = pd.concat([halves, halves])
    check(br.read_triangle(records, grain="annual", incurred="Moved"))
    with pytest.raises(br.ReservingError, match=r"do not show a balance.*--incurred"):
        br.read_triangle(records, grain="annual", case_reserves="Moved")


def test_to_and_from_chainladder():
    triangle = br.Triangle.from_array(PAID, True, origins=YEARS, case_reserves=CASE)
    theirs = triangle.to_chainladder()
    check(br.Triangle.from_chainladder(theirs, incurred="incurred"))
    check(br.read_triangle(theirs.cum_to_incr(), incurred="incurred"))
    case = theirs["incurred"] - theirs["paid"]
    check(br.read_triangle(theirs["paid"], case_reserves=case, absent="zero"))
    check(br.read_triangle(theirs["paid"], incurred=wide(PAID + CASE)))
    check(read(wide(PAID), incurred=theirs["incurred"]))
    with pytest.raises(br.ReservingError, match="lacks origin 2020"):
        br.read_triangle(theirs["paid"], incurred=cl.load_sample("mcl")["incurred"])


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (wide(PAID + CASE, [2021, 2022, 2023, 2024]), "lacks origin 2020, and has origin 2024"),
        (wide(PAID + CASE, ages=[0, 1, 2, 3]), "lacks development 12, 24, 36 and 48"),
        (wide(PAID + CASE).drop(index=2021), r"no entry for \(origin 2021, development 12\)"),
        (wide(np.nan_to_num(PAID + CASE, nan=999)), r"after .* 2023, at \(origin 2021, dev"),
        (long(Paid=PAID), 'has the column "Paid". Name the right one as value'),
        (pd.concat([long(Incurred=PAID + CASE)] * 2), "repeats"),
        ("Reported", "It is a wide table"),
        ("absent.csv", "In the incurred claims: Cannot read absent.csv"),
        ({"shet": "x"}, "shet"),
        ({}, "does not say where"),
    ],
)
def test_a_second_table_that_does_not_match_is_refused_by_name(second, message):
    with pytest.raises(br.ReservingError, match=message):
        read(wide(PAID), incurred=second)


def test_a_column_cannot_be_both_or_neither():
    table = long(Paid=PAID, Reported=PAID + CASE)
    with pytest.raises(br.ReservingError, match="given for two things"):
        read(table, value="Paid", incurred="Paid")
    with pytest.raises(br.ReservingError, match="Its columns are Origin, Age, Paid and Reported"):
        read(table, incurred="Reportd")


def test_a_stated_valuation_cuts_both_tables():
    triangle = read(wide(PAID), incurred=wide(PAID + CASE), valuation=2022)
    whole = read(wide(PAID), incurred=wide(PAID + CASE))
    assert triangle.fingerprint() == whole.as_of(2022).fingerprint()
    assert "4 incurred claims after 2022 were left out." in triangle.notes


def test_an_absent_row_is_no_movement_but_no_known_balance():
    table = long(Paid=PAID, Reported=PAID + CASE, Case=CASE).query("Origin != 2020 or Age != 24")
    assert read(table, incurred="Reported", absent="zero").incurred[0, 1] == 110
    assert np.isnan(read(table, case_reserves="Case", absent="zero").case_reserves[0, 1])
    table.loc[table["Paid"] == 90, "Reported"] = nan
    assert np.isnan(read(table, incurred="Reported", absent="zero").incurred[1, 1])


def test_segments_are_matched_by_name():
    def lines(title, values, scales):
        return pd.concat(long(**{title: k * values}).assign(Line=k) for k in scales)

    paid, case = lines("Paid", PAID, [1, 2, 3]), lines("Case", CASE, [4, 2, 1])
    segments = br.read_segments(paid, "Line", cumulative=True, case_reserves=case)
    for k in (1, 2):
        check(segments[k], k * PAID, k * CASE)
    assert "no case reserves for the segment 3" in segments.refused[3]
    assert "Only the second table" in segments.refused[4]
    joined = br.read_segments(paid.merge(case), "Line", cumulative=True, case_reserves="Case")
    assert joined[2].fingerprint() == segments[2].fingerprint()


@pytest.mark.parametrize(
    ("paid", "given", "message"),
    [
        (PAID, {"incurred": CASE}, "give them as case_reserves"),
        (PAID, {"incurred": steps(PAID + CASE)}, "if they are movements"),
        (PAID, {"incurred": PAID}, "equal the payments"),
        (PAID + CASE, {"incurred": PAID}, "not swapped"),
        (PAID, {"incurred": (PAID + CASE) / 1000}, "same units"),
        (PAID, {"incurred": (PAID + CASE) * 1000}, "same units"),
        (PAID, {"case_reserves": CASE / 1000}, "same units"),
        (PAID, {"case_reserves": CASE * 1000}, "same units"),
        (PAID, {"case_reserves": PAID + CASE}, "give them as incurred"),
        (PAID, {"case_reserves": steps(CASE)}, "If they are movements"),
        (steps(PAID), {"incurred": PAID + CASE, "cumulative": False}, "not cumulative"),
    ],
)
def test_a_likely_mix_up_gets_a_warning(paid, given, message):
    triangle = br.Triangle.from_array(paid, **({"cumulative": True} | given))
    (found,) = [each for each in triangle.notes if each.topic == "reported claims"]
    assert message in found
    assert found.severity == "warning"


@pytest.mark.parametrize(
    "given", ['"../reported.csv"', '{ file = "../book.xlsx", sheet = "Reported" }']
)
def test_a_study_finds_and_records_its_second_table(folder, given):
    (folder / "studies").mkdir()
    data = f'[data]\nfile = "../paid.csv"\ncumulative = true\nincurred = {given}\n'
    (folder / "studies" / "study.toml").write_text(data + '[model]\nname = "odp"\n')
    study = br.Study.load("studies/study.toml")
    check(study.triangle)
    assert folder.name not in study.provenance()["study"]
    study.to_toml("copy.toml")
    check(br.Study.load("copy.toml").triangle)
    wide(PAID + CASE + 1).to_csv("reported.csv")
    wide(PAID + CASE + 1).to_excel("book.xlsx", sheet_name="Reported")
    with pytest.raises(br.ReservingError, match="the hash differs"):
        br.Study.load("copy.toml")


@pytest.mark.parametrize("kind", ["incurred", "case_reserves"])
@pytest.mark.parametrize("cumulative", [True, False])
@pytest.mark.parametrize("gap", [0, nan])
def test_studies_and_saved_results_hold_the_reported_claims(tmp_path, kind, cumulative, gap):
    paid, reported = (v / 7 if cumulative else steps(v) / 7 for v in (PAID, PAID + CASE))
    paid[0, 1] += gap
    given = {kind: reported if kind == "incurred" else CASE / 7}
    triangle = br.Triangle.from_array(paid, cumulative, origins=YEARS, **given)
    br.Study(br.ODP(), triangle).to_toml(tmp_path / "study.toml")
    br.ODP().fit(triangle).save(tmp_path / "fit.nc")
    for again in br.Study.load(tmp_path / "study.toml"), br.load(tmp_path / "fit.nc"):
        assert again.triangle.fingerprint() == triangle.fingerprint()
