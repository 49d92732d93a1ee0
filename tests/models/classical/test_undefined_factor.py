"""Chain ladder needs only the factors that project an origin with payments."""

from pathlib import Path

import numpy as np
import pytest

import bayes_reserve as br
from tests.support import close

PATH = Path(__file__).parents[2] / "cases" / "zero_first_column.csv"


def test_an_empty_first_period_gives_the_result_of_the_triangle_without_it():
    triangle = br.read_triangle(PATH, cumulative=True)
    fit = br.ChainLadder().fit(triangle)
    rest = br.ChainLadder().fit(br.Triangle.from_array(triangle.cumulative[:-1, 1:], True))
    assert round(fit.reserve, 1) == 180.4
    close(fit.summary().loc["Total"], rest.summary().loc["Total"])
    topics = {note.topic: note for note in fit.notes}
    assert "Origin 2024" in topics["nothing paid"]
    assert "period 12" in topics["undefined factor"]
    assert np.isnan(fit.parameters().iloc[0, 0])


def test_an_undefined_factor_that_an_origin_needs_is_refused():
    amounts = br.read_triangle(PATH, cumulative=True).cumulative.copy()
    amounts[-1, 0] = 5
    with pytest.raises(br.ReservingError, match="no factor out of development period 0"):
        br.ChainLadder().fit(br.Triangle.from_array(amounts, True))
