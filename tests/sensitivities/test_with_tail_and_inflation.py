import pytest

import bayes_reserve as br
from tests.support import close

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
