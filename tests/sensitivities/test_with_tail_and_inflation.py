import pytest

import bayes_reserve as br
from tests.support import close, sample

INFLATION = br.Inflation(past=0.05, future=0.05)


def scaled(model, triangle):
    return br.sensitivity(model, triangle, {"psi_scale": [1.1]}, posterior=False)


@pytest.mark.parametrize("kind", [br.PoissonGamma, br.ADR, br.Dynamic])
def test_the_level_of_psi_does_not_start_to_matter_under_inflation(kind, wm):
    assert "leaves this reserve unchanged" in scaled(kind(inflation=INFLATION), wm).notes[-1]


def test_where_it_matters_the_note_has_the_tables_figure(wm):
    found = scaled(br.BornhuetterFerguson(inflation=INFLATION), wm)
    assert f"by {found.summary()['closed_change'].iloc[-1]:,.0f}." in found.notes[-1]


def test_a_sampled_rows_monte_carlo_error_has_the_tails_noise(wm):
    model = br.PoissonGamma(tail=br.Tail(1.05, 0.03))
    table = br.sensitivity(model, wm, {"psi_scale": [1.1]}, seed=1).summary()
    # The tail's independent draws are nearly all of the variance.
    close(table["monte_carlo_error"], table["posterior_error"] / 8000**0.5, rtol=0.1)


@pytest.mark.parametrize("inflation", [None, INFLATION])
@pytest.mark.parametrize("kind", [br.PoissonGamma, br.ADR, br.BuhlmannStraub, br.Dynamic])
def test_scaling_volumes_from_the_payments_changes_nothing(kind, inflation):
    grid = {"psi_scale": [1.0, 1.1]}
    table = br.sensitivity(
        kind(inflation=inflation), sample("raa"), grid, posterior=False
    ).summary()
    for column in ("closed_reserve", "closed_error"):
        close(table[column], [table[column].iloc[0]] * 3, rtol=1e-6)


def test_a_warning_that_only_a_scenario_has_is_passed_on():
    found = br.sensitivity(br.ADR(), sample("raa"), {"cv_origin": [0.01, 0.02]}, posterior=False)
    (text,) = (each for each in found.notes if "counts the payments twice" in each)
    assert "cv_origin=0.01" in text
    assert "cv_origin=0.02" in text
