import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bayes_reserve as br
from benchmarks.dynamic import book
from tests.support import NAN, close, topics

PATTERN = np.array([0.35, 0.3, 0.17, 0.1, 0.05, 0.03])
CYCLE = np.array([0.6, 0.7, 0.9, 0.8, 0.6, 0.5])
CALENDAR = np.add.outer(np.arange(6), np.arange(6))


def insurer(seed, size=1e4, phi=5.0, premium=True, first=2015):
    paid = phi * np.random.default_rng(seed).poisson(size * np.outer(CYCLE, PATTERN) / phi)
    return br.Triangle.from_array(
        np.where(CALENDAR < 6, paid, NAN),
        False,
        np.full(6, size) if premium else None,
        origins=range(first, first + 6),
    )


@pytest.fixture(scope="module")
def line():
    return br.Market.fit({k: insurer(k, 1e4 * (1 + k)) for k in range(8)})


def test_it_learns_the_pattern_and_the_cycle_and_gives_them_to_a_thin_book(line):
    close(line.pattern(), PATTERN, atol=0.005)
    thin = insurer(99, 100.0)
    solution = br.Dynamic(market=line).solve(thin)
    close(solution.volumes / solution.volumes.mean(), CYCLE / CYCLE.mean(), rtol=0.03)
    truth = 100 * np.outer(CYCLE, PATTERN)[CALENDAR >= 6].sum()
    misses = [
        [br.Dynamic(market=m).fit(insurer(k, 100.0)).reserve - truth for m in (None, line)]
        for k in range(100, 130)
    ]
    alone, helped = np.abs(misses).mean(axis=0)
    assert helped < alone


def test_the_average_has_weights_of_volume_to_a_quarter():
    small, large = insurer(1, 1e4), insurer(2, 16e4)
    average = br.Market.fit({"small": small, "large": large}).average
    close(average.incremental, (small.incremental / 1e4 + 2 * large.incremental / 16e4) / 3)


def spoiled(square):
    """Everything that came after 2005 is changed, the later origins' premiums too."""
    after = square.calendar > square.calendar_position(2005)
    return br.Triangle.from_array(
        np.where(after, 9 * square.incremental + 1000, square.incremental),
        False,
        np.where(np.array(square.origins) > 2005, 50, 1) * square.exposure,
        case_reserves=np.where(after, -7.0, square.case_reserves),
        origins=square.origins,
        valuation=square.valuation,
    )


@pytest.mark.parametrize(
    "make", [lambda m: br.Dynamic(market=m), lambda m: br.ADR(pattern=m)], ids=["dynamic", "adr"]
)
def test_nothing_after_a_back_tests_cut_reaches_it(squares, make):
    def predictions(members):
        model = make(br.Market.fit(members))
        table = br.backtest(model, squares["comauto", 1538], valuation=2005, seed=1).table
        return table[["predicted", "prediction_error"]].to_numpy(dtype=float)

    known = predictions({k: square.as_of(2005) for k, square in squares.items()})
    close(predictions(squares), known, rtol=1e-9)
    close(predictions({k: spoiled(square) for k, square in squares.items()}), known, rtol=1e-9)
    earlier = predictions({k: square.as_of(2004) for k, square in squares.items()})
    assert abs(earlier[0, 0] / known[0, 0] - 1) > 1e-3  # so the market does count


def test_origins_are_matched_by_date_and_not_by_position(line):
    whole = insurer(50, 300.0)
    young = br.Triangle.from_array(
        whole.incremental[2:, :4], False, whole.exposure[2:], origins=whole.origins[2:]
    )
    close(*(br.Dynamic(market=line).solve(t).volumes[-4:] for t in (young, whole)))
    assert "older" in topics(br.Dynamic(market=line).fit(insurer(50, first=2018)))["market"]
    for other, message in [
        (insurer(50, first=2005), "too little"),
        (br.Triangle.from_array(whole.incremental, False, whole.exposure), "do not line up"),
        (br.Triangle.from_array(whole.incremental, False, grain="quarterly"), "to_grain"),
    ]:
        with pytest.raises(br.ReservingError, match=message):
            br.Dynamic(market=line).fit(other)


def test_its_level_is_used_only_with_the_same_kind_of_volume(line):
    priors = insurer(3).with_volumes(prior_ultimate=1e4 * CYCLE)
    solution = br.Dynamic(market=line).solve(priors)
    close(solution.volumes, 1e4 * CYCLE)
    assert any("but not the level" in note for note in solution.notes)


def test_scaling_the_psi_that_it_gives_changes_nothing(company, market):
    table = br.sensitivity(
        br.Dynamic(market=market), company, scenarios={"up": {"psi_scale": 1.1}}, posterior=False
    ).summary()
    close(table["closed_reserve"].iloc[1], table["closed_reserve"].iloc[0], rtol=1e-7)


def test_future_inflation_still_counts_in_full(company, market):
    low, high = (
        br.Dynamic(market=market, inflation=br.Inflation(0.03, rate)).fit(company)
        for rate in (0.03, 0.08)
    )
    flows = low.cash_flows()["payment"].to_numpy()[:-1]
    close(high.reserve, flows @ (1.08 / 1.03) ** np.arange(1, 10), rtol=0.005)
    close(low.reserve, br.Dynamic(market=market).fit(company).reserve, rtol=0.02)


def test_tweedie_and_adr_take_its_pattern(line):
    triangle = insurer(7)
    triangle = replace(triangle, counts=np.ceil(triangle.incremental / 20))
    for model in (br.ADR, lambda pattern: br.Tweedie(1.5, pattern=pattern)):
        fit = model(pattern=line).fit(triangle)
        close(fit.reserve, model(pattern=line.pattern(triangle).tolist()).fit(triangle).reserve)
        assert br.Model.from_settings(fit.model.settings()) == fit.model


def test_triangles_without_volumes_are_added_up():
    members = {k: insurer(k, premium=False) for k in range(5)}
    close(br.Market.fit(members).pattern(), PATTERN, atol=0.01)
    with pytest.raises(br.ReservingError, match="0 has no exposure"):
        br.Market.fit({0: members[0], 1: insurer(1)})


def test_a_wrong_premium_stays_out_and_a_wrong_unit_is_named(line):
    members = {k: insurer(k, 1e4 * (1 + k)) for k in range(8)}
    typo = members[0].with_volumes(members[0].exposure * [1, 1, 0.01, 1, 1, 1])
    market = br.Market.fit(members | {0: typo})
    close(market.average.incremental, line.average.incremental, atol=0.005)
    assert "fifth" in market.notes[0]
    thousands = members[0].with_volumes(members[0].exposure / 1000)
    market = br.Market.fit(members | {"odd one": thousands})
    assert "odd one pays far more" in topics(br.Dynamic(market=market).fit(members[1]))["market"]


def test_it_is_saved_alone_in_a_result_and_in_a_study(company, market, tmp_path):
    market.save(tmp_path / "motor.json")
    assert br.load(tmp_path / "motor.json") == market
    fit = br.Dynamic(market=market).fit(company)
    fit.save(tmp_path / "fit.nc")
    close(br.load(tmp_path / "fit.nc").run_off(), fit.run_off())
    br.Study(fit.model, company).to_toml(tmp_path / "study.toml")
    assert br.Study.load(tmp_path / "study.toml").model == fit.model
    (tmp_path / "named.toml").write_text(
        (tmp_path / "study.toml").read_text().split("[model]")[0]
        + '[model]\nname = "dynamic"\nmarket = "motor.json"\n'
    )
    assert br.Study.load(tmp_path / "named.toml").model == fit.model


def test_the_first_format_still_opens():
    market = br.load(Path(__file__).parents[2] / "samples" / "market_v1.json")
    assert (market.triangles, market.average.valuation) == (8, 2020)
    close(market.pattern(), PATTERN, atol=0.005)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "Upgrade"),
        ({"paid": ["1 2"]}, "damaged"),
        ({"grain": "weekly"}, "damaged"),
        ({"valuation_period": 2}, "after the valuation"),
        ({"format": "other"}, "not a saved result"),
    ],
)
def test_a_damaged_file_is_refused(line, tmp_path, change, message):
    (tmp_path / "market.json").write_text(json.dumps(line.settings() | change, default=list))
    with pytest.raises(br.ReservingError, match=message):
        br.load(tmp_path / "market.json")


def test_a_cut_square_no_longer_says_that_it_has_no_future(squares):
    square = squares["comauto", 1538]
    assert "no future" in topics(square, "note")
    assert "no future" not in topics(square.as_of(2007), "note")


def test_a_market_overrules_the_prior_of_the_pattern():
    shares, rng = np.array([0.6, 0.38, 0.018, 0.002]), np.random.default_rng(1)
    future = np.add.outer(range(4), range(4)) > 3
    paid = [np.where(future, NAN, rng.poisson(1000 * shares, (4, 4))) for _ in range(20)]
    market = br.Market.fit(
        {k: br.Triangle.from_array(x, False, np.ones(4)) for k, x in enumerate(paid)}
    )
    close(market.pattern(), shares, atol=0.01)


def test_the_markets_own_doubts_reach_the_result():
    rng = np.random.default_rng(2)
    books = [book(rng, stats.gamma(1.5, scale=1.5), 10, 1, 0.0002)[0] for _ in range(8)]
    shocks = np.exp(rng.normal(0, 0.35, 19))[books[0].calendar]
    members = {
        k: br.Triangle.from_array(t.incremental * shocks, False, t.exposure)
        for k, t in enumerate(books)
    }
    fit = br.Dynamic(market=br.Market.fit(members)).fit(members[0])
    assert "market's own fit" in topics(fit)["market"]
