import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayes_reserve as br
from tests.support import NAN, chainladder, close, simulated

SMALL = [[10, 5, 2], [12, 6, NAN], [11, NAN, NAN]]
QUARTERS = [f"{year}Q{q}" for year in (2020, 2021, 2022) for q in (1, 2, 3, 4)]


@given(st.integers(0, 10**6), st.integers(2, 12), st.integers(2, 12))
def test_cumulative_and_incremental_make_the_same_triangle(seed, origins, periods):
    first = simulated(seed, origins, periods)[0]
    second = br.Triangle.from_array(first.cumulative, True, prior_ultimate=first.prior_ultimate)
    assert first.fingerprint() == second.fingerprint()


def test_a_triangle_owns_its_data():
    values = np.array(SMALL)
    triangle = br.Triangle.from_array(values, False)
    values[0, 0] = 99
    assert triangle.incremental[0, 0] == 10
    with pytest.raises(ValueError, match="read-only"):
        triangle.incremental[0, 0] = 99


@pytest.mark.parametrize(
    ("origins", "grain", "valuation"),
    [
        ([2019, 2020, 2021], "annual", 2021),
        (["2019Q3", "2019Q4", "2020Q1"], "quarterly", "2020Q1"),
        (["2019H2", "2020H1", "2020H2"], "half-yearly", "2020H2"),
        (["2019-11", "2019-12", "2020-01"], "monthly", "2020-01"),
        (pd.to_datetime(["2019-12-31", "2020-12-31", "2021-12-31"]), "annual", 2021),
        (["2019-07-01", "2020-07-01", "2021-07-01"], "annual", "2022-06"),
        (["2009/10", "2010/11", "2011/12"], "annual", 2011),
        (["old", "middle", "new"], "annual", "t+0"),
    ],
)
def test_labels_give_the_grain_and_the_valuation(origins, grain, valuation):
    triangle = br.Triangle.from_array(SMALL, False, origins=origins)
    assert (triangle.grain, triangle.valuation) == (grain, valuation)
    assert br.Additive().fit(triangle).summary().index.tolist() == [*triangle.origins, "Total"]


def test_the_users_labels_align_a_series_of_volumes():
    exposure = pd.Series({2021: 3.0, 2019: 1.0, 2020: 2.0})
    assert br.Triangle.from_array(
        SMALL, False, exposure, origins=[2019, 2020, 2021]
    ).exposure.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([[1, 2], [3]], {}, "rows of equal length"),
        ([1, 2], {}, "must be a table"),
        ([[1, np.inf], [3, NAN]], {}, r"inf at position \[0, 1\]"),
        (np.full((3, 3), NAN), {}, "no amounts"),
        (np.broadcast_to(1.0, (10**6, 10**6)), {}, "limit is 600"),
        (SMALL, {"exposure": [1, 2]}, "one per origin"),
        (SMALL, {"origins": [2019, 2019, 2020]}, "repeated"),
        (SMALL, {"origins": [2019, 2020, 2022]}, "2022 does not directly follow 2020"),
        (SMALL, {"origins": [2021, 2020, 2019]}, "oldest first"),
        (SMALL, {"counts": np.array(SMALL) / 4}, "fractional"),
        (SMALL, {"valuation": 1}, "after the valuation"),
        (SMALL, {"grain": "weekly"}, "Unknown grain"),
        ([*SMALL, [NAN] * 3], {}, "Origin 3 begins after"),
    ],
)
def test_bad_arrays_are_refused(values, options, message):
    with pytest.raises(br.ReservingError, match=message):
        br.Triangle.from_array(values, False, **options)


def test_one_stray_amount_does_not_move_the_diagonal(wm):
    values = wm.incremental.copy()
    values[5, 5] = 1
    with pytest.raises(br.ReservingError, match=r"origin 5, development 5.*stray"):
        br.Triangle.from_array(values, False)


def test_the_wrong_basis_is_noted(wm):
    assert "look cumulative" in br.Triangle.from_array(wm.cumulative, False).notes[0]
    assert "look incremental" in br.Triangle.from_array(wm.incremental, True).notes[0]
    assert not wm.notes


def test_as_of_drops_what_was_not_yet_known(wm):
    earlier = wm.as_of(6)
    assert earlier.shape == (7, 7)
    assert earlier.fingerprint() == wm.as_of(periods_back=3).fingerprint()
    close(earlier.paid, np.fliplr(wm.cumulative[:7, :7]).diagonal())
    with pytest.raises(br.ReservingError, match="outside the data"):
        wm.as_of(12)


def test_a_coarser_grain_adds_up_by_calendar_period():
    fine = br.Triangle.from_array(
        simulated(1, 12, 12)[0].incremental, False, np.ones(12), origins=QUARTERS
    )
    annual, mixed = fine.to_grain("annual"), fine.to_grain("quarterly", "annual")
    cells = pd.DataFrame(
        {"origin": np.repeat(range(12), 12) // 4, "year": fine.calendar.ravel() // 4}
    )
    expected = (
        pd.Series(fine.incremental.ravel())
        .groupby([cells["origin"], cells["year"] - cells["origin"]])
        .sum(min_count=1)
    )
    close(annual.incremental, expected.unstack().to_numpy()[:, :3])
    assert (annual.origins, annual.valuation, annual.exposure.tolist()) == (
        (2020, 2021, 2022),
        2022,
        [4, 4, 4],
    )
    assert (mixed.shape, mixed.calendar[1, 0]) == ((3, 12), 4)
    assert mixed.to_grain("annual").fingerprint() == annual.fingerprint()


@pytest.mark.parametrize(("year_end", "quarters_before"), [(None, 0), ("June", 2), (9, 1)])
def test_a_coarser_grain_counts_back_from_a_part_year_valuation(year_end, quarters_before):
    values = simulated(1, 12, 12)[0].incremental
    fine = br.Triangle.from_array(values, False, origins=QUARTERS).as_of("2022Q3")
    annual = fine.to_grain("annual", year_end=year_end)
    assert annual.valuation == "2022-09"
    assert annual.elapsed_share == ((11 + quarters_before - 1) % 4 + 1) / 4
    for years in range(3):
        paid = fine.as_of(periods_back=4 * years).paid
        groups = (np.arange(len(paid)) + quarters_before) // 4
        close(annual.as_of(periods_back=years).paid, np.bincount(groups, paid))


@pytest.mark.filterwarnings("ignore::Warning:chainladder")
@pytest.mark.parametrize("sample", ["raa", "quarterly"])
def test_chainladder_triangles_convert_both_ways(sample):
    theirs = chainladder().load_sample(sample)
    theirs = theirs[theirs.columns[-1]]
    ours = br.read_triangle(theirs, cumulative=True)
    back = ours.to_chainladder()
    close(ours.paid, np.nan_to_num(theirs.latest_diagonal.values.ravel()))
    close(np.nan_to_num(back.values), np.nan_to_num(theirs.values))
    assert (back.origin_grain, back.development_grain) == (
        theirs.origin_grain,
        theirs.development_grain,
    )


def test_bundled_data_are_credited():
    assert [br.datasets.load(name).shape for name in br.datasets.names()] == [
        (10, 10),
        (9, 11),
        (13, 13),
    ]
    assert "unconfirmed" in br.datasets.credit("swiss_motor")
