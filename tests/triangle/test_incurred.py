import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayes_reserve as br
from bayes_reserve.models.basis import Basis

nan = np.nan
PAID = np.array([[40, 80, 100], [50, 90, nan], [60, nan, nan]])
CASE = np.array([[70, 25, 0], [65, -2, nan], [80, nan, nan]])
YEARS = [2021, 2022, 2023]


def build(**given):
    return br.Triangle.from_array(PAID, True, origins=YEARS, **given)


def test_every_way_of_giving_reported_claims_makes_the_same_triangle():
    steps, reported = np.diff(PAID, prepend=0), np.diff(PAID + CASE, prepend=0)
    ways = [
        build(incurred=PAID + CASE),
        build(case_reserves=CASE),
        br.Triangle.from_array(steps, False, origins=YEARS, incurred=reported),
        br.Triangle.from_array(steps, False, origins=YEARS, case_reserves=CASE),
        build(case_reserves=pd.DataFrame(CASE, index=YEARS).iloc[::-1]),
    ]
    for triangle in ways:
        assert_array_equal(triangle.case_reserves, CASE)
        assert_array_equal(triangle.incurred, PAID + CASE)
        assert not triangle.notes
    assert len({each.fingerprint() for each in ways}) == 1
    assert build().incurred is build().case_reserves is None
    others = build(), build(case_reserves=CASE + 1)
    assert ways[0].fingerprint() not in {each.fingerprint() for each in others}


def test_rounding_leaves_no_case_reserve_on_a_closed_origin():
    triangle = br.Triangle.from_array([[0.1, 0.2]], False, incurred=[[0.3, 0.0]])
    assert triangle.case_reserves[0, 1] == 0


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"incurred": PAID, "case_reserves": CASE}, "not both"),
        ({"incurred": PAID[:2]}, r"incurred must be a table of shape \(3, 3\)"),
        ({"case_reserves": np.nan_to_num(CASE)}, r"after .* 2023, at \(origin 2022, development 2"),
        ({"incurred": PAID * nan}, "hold no amounts"),
        (
            {"incurred": pd.DataFrame(PAID, index=[2022, 2023, 2024])},
            "lacks origin 2021, and has origin 2024",
        ),
    ],
)
def test_reported_claims_that_do_not_fit_the_payments_are_refused(given, message):
    with pytest.raises(br.ReservingError, match=message):
        build(**given)


def test_nothing_reported_after_a_cut_remains():
    changed = CASE + 1000 * (np.add.outer(range(3), range(3)) == 2)
    one, other = (build(case_reserves=case).as_of(2022) for case in (CASE, changed))
    assert_array_equal(one.case_reserves, [[70, 25], [65, nan]])
    assert one.fingerprint() == other.fingerprint()
    latest_only = build(case_reserves=np.where(changed > 500, CASE, nan))
    assert latest_only.as_of(2022).fingerprint() == build().as_of(2022).fingerprint()


def test_a_coarser_grain_takes_the_balances_at_each_period_end():
    rng = np.random.default_rng(1)
    future = np.add.outer(range(8), range(8)) > 7
    paid, case = np.where(future, nan, rng.integers(1, 99, (2, 8, 8)))
    quarters = [f"{year}Q{k}" for year in (2022, 2023) for k in (1, 2, 3, 4)]
    fine = br.Triangle.from_array(paid, False, origins=quarters, case_reserves=case)
    annual = fine.to_grain("annual")

    def balance(origins, quarter):
        return sum(case[i, quarter - i] for i in origins)

    expected = [[balance(range(4), 3), balance(range(4), 7)], [balance(range(4, 8), 7), nan]]
    assert_array_equal(annual.case_reserves, expected)
    assert_array_equal(annual.incurred, annual.cumulative + expected)


def test_a_model_sees_case_reserves_at_the_latest_prices_and_not_in_excluded_cells():
    triangle = build(case_reserves=CASE).excluding(cells=[(2021, 1)])
    assert_array_equal(triangle.case_reserves, CASE)
    basis = Basis(triangle, br.Inflation(past=0.1, future=0.1))
    restated = CASE * 1.1 ** (2 - triangle.calendar)
    assert_allclose(basis.restated.case_reserves, restated)
    assert_allclose(basis.restated.incurred, basis.restated.cumulative + restated)
    restated[0, 1] = nan
    assert_allclose(basis.triangle.case_reserves, restated)
    assert np.isnan(basis.triangle.incurred[0, 1])
