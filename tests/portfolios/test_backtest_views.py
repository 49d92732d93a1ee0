import numpy as np
import pytest

import bayes_reserve as br
from tests.support import close

SCORES = ["actual", "predicted", "prediction_error", "percentile"]


def square(seed, scale=1.0, periods=6, **labels):
    means = 100 * 0.7 ** np.arange(periods) * np.ones((periods, 1))
    paid = scale * np.random.default_rng(seed).gamma(30, means / 30)
    return br.Triangle.from_array(paid, False, np.full(periods, 400 * scale), **labels)


@pytest.fixture(scope="module")
def books():
    return {f"book {k}": square(k, scale) for k, scale in enumerate([5, 1, 9, 2, 7, 3, 8, 4, 6])}


@pytest.mark.parametrize(
    "settings", [{}, {"lognormal": "ultimate"}, {"engine": "bootstrap", "n": 300}], ids=str
)
def test_next_year_is_what_a_horizon_of_one_year_scores(books, settings):
    whole, year = (
        br.backtest(br.ODP(), books, valuation=5, horizon=k, seed=1, workers=1, **settings)
        for k in (None, 1)
    )
    close(whole.table[[f"next_year_{k}" for k in SCORES]], year.table[SCORES])
    close(whole.summary()["next_year_cover_90"], year.summary()["cover_90"])
    assert (whole.table["actual"] > whole.table["next_year_actual"]).all()


def test_next_year_of_a_total(books):
    whole, year = (
        br.backtest_book(br.ODP(), books, 0.3, valuation=5, horizon=k, n=2000, seed=1, workers=1)
        for k in (None, 1)
    )
    close(whole.table[[f"next_year_{k}" for k in SCORES]], year.table[SCORES])


def test_a_year_is_four_quarters_and_is_not_scored_before_it_is_over():
    quarters = [f"{year}Q{k}" for year in (2020, 2021) for k in (1, 2, 3, 4)]
    triangle = square(1, periods=8, origins=quarters)
    whole, year, part = (
        br.backtest(br.ODP(), triangle, valuation="2021Q4", horizon=k) for k in (None, 4, 3)
    )
    close(whole.table["next_year_percentile"], year.table["percentile"])
    assert part.table["next_year_percentile"].isna().all()
    assert part.summary()["next_year_cover_90"].isna().all()
    assert "Next year" in part.to_html()


def test_thirds_by_size_are_the_scores_of_those_books(books):
    empty = br.Triangle.from_array(np.zeros((6, 6)), False)
    models, settings = [br.ODP(), br.ChainLadder()], {"valuation": 5, "seed": 1, "workers": 1}
    result = br.backtest(models, books | {"empty": empty}, **settings)
    table = result.summary("size")
    assert list(table.index.unique("size")) == ["small", "middle", "large", "not scored"]
    assert table.loc["not scored", "refused"].tolist() == [1, 1]
    for size, numbers in {"small": (1, 3, 5), "large": (2, 4, 6)}.items():
        own = {f"book {k}": books[f"book {k}"] for k in numbers}
        close(table.loc[size], br.backtest(models, own, **settings).summary())
    assert result.exported()[1]["by_size"].equals(table)
    assert "By size of book" in result.to_html()
    assert len(result.summary(["size", "segment"])) == 20


def test_each_cut_has_its_own_thirds_and_one_triangle_has_none(books):
    table = br.backtest(br.ODP(), books, periods_back=[4, 5, 6], workers=1).summary("size")
    assert table["cases"].tolist() == [9, 9, 9]
    alone = br.backtest(br.ODP(), books["book 0"], periods_back=[4, 5, 6], workers=1)
    assert "by_size" not in alone.exported()[1]
    with pytest.raises(br.ReservingError, match="at least three scored segments"):
        alone.summary("size")


def test_a_segment_column_named_size_keeps_its_meaning(books):
    result = br.backtest(br.ODP(), br.Segments(books, ["size"]), valuation=5, workers=1)
    assert list(result.summary("size").index.unique("size")) == list(books)


def test_a_certain_prediction_that_comes_true_is_no_breach():
    paid = np.where(np.add.outer(range(5), range(5)) < 5, [[10.0, 0, 0, 0, 0]], np.nan)
    result = br.backtest(br.ChainLadder(), br.Triangle.from_array(paid, False), periods_back=1)
    assert result.table["percentile"].tolist() == [0.5]


def test_volumes_of_different_kinds_are_flagged(wm):
    books = {"priors": wm, "bare": br.Triangle.from_array(wm.incremental, False)}
    result = br.backtest(br.ChainLadder(), books, periods_back=1)
    assert result.table["volume_of"].tolist() == ["prior ultimate", "paid"]
    assert "volumes" in [each.topic for each in result.warnings]
