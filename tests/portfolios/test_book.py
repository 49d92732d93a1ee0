import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayes_reserve as br
from bayes_reserve.portfolios.copula import Copula, Margins
from bayes_reserve.portfolios.totals import Joint
from bayes_reserve.results.accounts import Matched
from benchmarks import schedule_p
from tests.support import close, like, printed, simulated, topics

YEARS = list(range(2011, 2021))
TAIL = br.Tail(1.05, 0.01, years=3)


@pytest.fixture(scope="module")
def results(wm, italian):
    return {
        "closed": br.ChainLadder(tail=TAIL).fit(like(wm, wm.incremental / 8)),
        "drawn": br.ODP(tail=TAIL).bootstrap(italian, n=4000, seed=1),
        "inflated": br.ODP(inflation=br.Inflation(0.02, 0.04)).fit(like(wm, wm.incremental / 9)),
    }


def combine(results, correlation, **options):
    return br.combine(results, correlation, seed=1, **options)


def own(results, figure):
    return np.array([figure(each) for each in results.values()])


def test_correlations_of_0_and_1_give_the_identities(results):
    errors = own(results, lambda r: r.prediction_error)
    apart, together = combine(results, 0), combine(results, 1)
    close(apart.summary().loc["Total", "reserve"], own(results, lambda r: r.reserve).sum())
    close(apart.prediction_error**2, errors @ errors, rtol=1e-12)
    close(together.prediction_error, errors.sum(), rtol=1e-12)
    close(together.value_at_risk(0.995), own(results, lambda r: r.value_at_risk(0.995)).sum())
    close(together.tail_value_at_risk(0.9), own(results, lambda r: r.tail_value_at_risk(0.9)).sum())
    close(together.allocation()[["error_benefit", "risk_adjustment_benefit"]], 0, atol=1e-6)
    flows = pd.concat([r.cash_flows(0.03) for r in results.values()]).reset_index(drop=True)
    ends = flows[flows["discount_factor"].isna()]
    close(apart.distribution(0.03).std, np.linalg.norm(ends["present_value_error"]))
    close(apart.cash_flows(0.03).loc["Total", "present_value"], ends["present_value"].sum())


def test_both_ends_stand_beside_the_chosen_case_even_with_a_t_copula(results):
    book, apart = combine(results, 0.3, copula="t"), combine(results, 0)
    errors = own(results, lambda r: r.prediction_error)
    total = book.summary().loc["Total"]
    close(total["prediction_error"] ** 2, 0.7 * errors @ errors + 0.3 * errors.sum() ** 2)
    close(total["error_if_independent"], np.linalg.norm(errors))
    close(
        total["error_if_fully_dependent"] - total["prediction_error"], book.diversification_benefit
    )
    table = book.quantiles()
    close(table.loc["Total if independent"], apart.quantiles().loc["Total"])
    close(table.loc["Total if fully dependent"], table.loc[list(results)].sum())
    assert book.value_at_risk(0.995) > combine(results, 0.3).value_at_risk(0.995)


def test_liab_agrees_with_the_published_figures():
    segments = br.read_segments(schedule_p.rows("liab.csv"), "lob", cumulative=True)
    book = br.fit_book(br.ChainLadder(), segments, "residuals", seed=1)
    printed(book.summary().loc["Total", ["reserve", "error_if_independent"]], [8_218_874, 457_278])
    close(book.prediction_error, 505_376, rtol=0.05)
    x, y = (br.ChainLadder().fit(each).residuals()["residual"] for each in segments.values())
    x, y = x.align(y, join="inner")
    pair = book.correlations().iloc[0]
    close(pair["correlation"], x @ y / np.sqrt((x @ x) * (y @ y)))
    assert pair["5%"] < pair["correlation"] < pair["95%"]
    ends = book.dependence()["prediction_error"]
    assert ends["Estimate's low end"] < 505_376 < ends["Estimate's high end"]


def test_the_residuals_interval_covers_the_truth():
    rng, mean = np.random.default_rng(1), np.outer(np.ones(10), 1e6 * 0.7 ** np.arange(10))
    past, shared = np.add.outer(range(10), range(10)) < 10, rng.normal(size=(10, 10))
    fits = {}
    for k in range(30):  # the first two correlate at 0.9, and the others not at all
        noise = rng.normal(size=(10, 10))
        noise = 0.9**0.5 * shared + 0.1**0.5 * noise if k < 2 else noise
        paid = np.where(past, mean + 20 * mean**0.5 * noise, np.nan)
        fits[k] = br.ODP().fit(br.Triangle.from_array(paid, cumulative=False))
    pairs = combine(fits, "residuals", n=1000).correlations()
    assert pairs["5%"].iloc[0] < 0.9 < pairs["95%"].iloc[0]
    covered = (pairs["5%"] < 0) & (pairs["95%"] > 0)
    close(covered.iloc[1:].mean(), 0.9, atol=3 * np.sqrt(0.09 / len(pairs)))


def test_residuals_are_paired_by_cell_whatever_the_shapes(wm):
    short = br.Triangle.from_array(
        wm.incremental[2:, :8], cumulative=False
    )  # numbered from 0 again
    fits = {"long": br.ODP().fit(wm), "short": br.ODP().fit(short)}
    x, y = (f.residuals()["residual"].droplevel("calendar").unstack() for f in fits.values())
    x, y = (
        each.reindex(index=f.triangle.origins, columns=f.triangle.developments).to_numpy()
        for each, f in zip((x, y), fits.values(), strict=True)
    )
    both = np.isfinite(x[2:, :8] + y)
    x, y = x[2:, :8][both], y[both]
    book = combine(fits, "residuals")
    close(book.correlations()["correlation"], x @ y / np.sqrt((x @ x) * (y @ y)))
    assert "may be too low" in topics(book)["estimated correlation"]


def test_the_gaussian_parameter_is_that_of_the_lognormal_formula():
    margins, cvs = Margins([Matched(1.0, 0.5), Matched(1.0, 0.8)], 200_000), np.array([0.5, 0.8])
    for target in (-0.3, 0.25, 0.8):
        exact = np.log1p(target * cvs.prod()) / np.sqrt(np.log1p(cvs**2).prod())
        found = margins.parameters(np.array([[1, target], [target, 1]]), None)
        close(found[0, 1], exact, atol=0.003)


def test_skewed_totals_get_their_correlation_under_a_t_copula():
    margins = Margins([Matched(1.0, 0.6), Matched(1.0, 0.6)], 20_000)
    r = margins.parameters(np.eye(2), 3.0)[0, 1]
    scores = stats.multivariate_t(shape=[[1, r], [r, 1]], df=3, seed=1).rvs(400_000)
    values = stats.lognorm(np.sqrt(np.log1p(0.36))).ppf(stats.t(3).cdf(scores))
    assert r < -0.05  # left at 0, the shared extremes would correlate the totals
    close(np.corrcoef(values.T)[0, 1], 0, atol=0.01)


def test_quantiles_are_those_of_the_convolution():
    a, b = (
        stats.lognorm(s := np.sqrt(np.log1p(cv**2)), scale=np.exp(-s * s / 2)) for cv in (0.3, 0.6)
    )
    margins = Margins([Matched(1.0, 0.3), Matched(1.0, 0.6)], 100_000)
    q = Joint(margins, np.eye(2), Copula(None, 100_000, 1)).total().quantile(0.95)
    x = np.linspace(0, q, 2001)
    close(integrate.simpson(a.pdf(x) * b.cdf(q - x), x=x), 0.95, atol=3 * np.sqrt(0.0475 / 1e5))


def test_a_correlation_that_the_shapes_cannot_have_is_a_warning(results):
    drawn = results["drawn"].before_tail
    skewed = np.random.default_rng(1).lognormal(0, 1.2, (4000, 1)) * drawn.sums.mean(axis=0) / 50
    pair = {"skewed": replace(drawn, sums=skewed), "even": drawn}
    assert "do not match the stated error" in topics(combine(pair, 0.95))["copula"]
    assert "copula" not in topics(combine(pair, 0.2))
    # The formula lets these cancel exactly, which two lognormals never do.
    assert "copula" in topics(combine(dict.fromkeys("ab", results["closed"]), -1))


def test_draws_stay_whole_and_keep_their_distribution(results):
    book, drawn = combine(results, 0.5), results["drawn"]
    plain, present = book.draws(), book.draws(0.05)
    before = np.column_stack([drawn.distribution().draws, drawn.distribution(0.05).draws])
    after = np.column_stack([plain["drawn"], present["drawn"]])
    close(after[after[:, 0].argsort()], np.repeat(before[before[:, 0].argsort()], 5, axis=0))
    close(plain[list(results)].corr().to_numpy()[np.triu_indices(3, 1)], 0.5, atol=0.02)
    close(present["Total"].std(), book.distribution(0.05).std, rtol=0.02)
    assert plain.equals(combine(results, 0.5).draws())
    assert not plain.equals(br.combine(results, 0.5, seed=2).draws())


def test_a_periods_error_is_that_of_the_joined_draws(wm):
    pair = {k: br.ODP().bootstrap(wm, n=20_000, seed=k) for k in (1, 2)}
    book, first = combine(pair, 0.8), 0
    for name, result in pair.items():
        rank = book.draws()[name].rank(method="first").to_numpy(int) - 1
        first += result.sums[result.distribution().draws.argsort()[rank], 10]
    close(book.cash_flows()["prediction_error"].iloc[0], first.std(), rtol=0.015)


def test_quarters_add_up_to_years_and_are_discounted_as_quarters():
    labels = {"origins": YEARS, "grain": "quarterly", "origin_grain": "annual"}
    fine = br.ODP().fit(simulated(1, periods=40, step=4, **labels)[0])
    coarse = br.ODP().fit(simulated(2, origins=YEARS)[0])
    table = combine({"fine": fine, "coarse": coarse}, 0.25).cash_flows(0.04)
    assert table.index[0] == 2021
    for column in ("payment", "present_value"):
        quarters, years = (each.cash_flows(0.04)[column].to_numpy() for each in (fine, coarse))
        close(table[column].iloc[:-1], quarters[:-1].reshape(-1, 4).sum(axis=1) + years[:-1])
    with pytest.raises(br.ReservingError, match="their grains differ"):
        combine({"fine": fine, "coarse": coarse}, "residuals")


def test_the_allocation_is_eulers_and_adds_up(results):
    book, errors = combine(results, 0.25), own(results, lambda r: r.prediction_error)
    euler = errors * (0.75 * errors + 0.25 * errors.sum()) / book.prediction_error
    close(book.allocation()["error_allocated"].iloc[:-1], euler)
    table = book.allocation(0.9, 0.03)
    close(table["risk_adjustment_allocated"].iloc[:-1].sum(), book.risk_adjustment(0.9, 0.03))
    close(
        table["risk_adjustment_alone"].iloc[:-1],
        own(results, lambda r: r.risk_adjustment(0.9, 0.03)),
    )


def test_a_book_of_one_is_its_result(results):
    fit, settings = results["closed"], {"discount": 0.03, "level": 0.8}
    book = combine({"only": fit}, 0.25)
    close(book.accounts(**settings)["value"], fit.accounts(**settings)["value"])
    columns = ["payment", "prediction_error", "present_value", "present_value_error"]
    close(book.cash_flows(0.03)[columns], fit.cash_flows(0.03)[columns])


def test_a_segment_with_nothing_outstanding_changes_nothing(results):
    done = br.ChainLadder().fit(like(t := simulated(1)[0], np.nan_to_num(t.incremental) + 1e5))
    book = combine({"open": results["closed"], "done": done}, 0.5)
    close(book.prediction_error, results["closed"].prediction_error)
    close(book.allocation()["share_of_error"], [1, 0, 1])
    close(book.cash_flows()["payment"], results["closed"].cash_flows()["payment"])


def test_one_year_draws_are_never_added_to_ultimate_ones(wm, italian):
    short, closed = br.ODP().re_reserve(wm, n=2000, seed=1), br.ODP().fit(italian)
    mixed = combine({"short": short, "closed": closed}, 1)
    assert "short cover one year only" in topics(mixed)["horizon"]
    close(mixed.prediction_error, br.ODP().fit(wm).prediction_error + closed.prediction_error)
    close(mixed.one_year_capital(), short.one_year_capital() + closed.one_year_capital())
    ahead = [short.prediction_error, closed.one_year().loc["Total", "prediction_error"]]
    close(mixed.one_year().loc["Total if independent", "prediction_error"], np.hypot(*ahead))
    both = combine({"a": short, "b": short}, 1)
    close(both.prediction_error, 2 * short.prediction_error)
    assert "One-year VaR 99.5%" in both.accounts().index


def test_a_model_without_a_one_year_view_leaves_the_total_without(wm, results):
    fits = {"cape": br.CapeCod().fit(wm), "closed": results["closed"]}
    with pytest.raises(br.ReservingError, match="the model of cape has none"):
        combine(fits, 0.25).one_year()
    assert "Capital" not in combine(fits, 0.25).accounts().index


def test_different_valuations_are_refused_and_as_of_mends_it():
    now, later = simulated(1, origins=YEARS)[0], simulated(2, origins=[y + 1 for y in YEARS])[0]
    fit = br.ODP().fit
    with pytest.raises(br.ReservingError, match=r"a at the end of 2020-12; b .* 2021-12.*as_of"):
        combine({"a": fit(now), "b": fit(later)}, 0)
    assert "valuation" not in topics(combine({"a": fit(now), "b": fit(later.as_of(2020))}, 0))
    assert (
        "b have no dates"
        in topics(combine({"a": fit(now), "b": fit(simulated(2)[0])}, 0))["valuation"]
    )


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"correlation": None}, "there is no default"),
        ({}, {"correlation": 25}, "0.25 for 25%"),
        ({}, {"correlation": True}, "must be a finite number"),
        ({}, {"correlation": np.eye(3)}, "Label a matrix"),
        ({}, {"degrees_of_freedom": 5}, "belongs to the t copula"),
        ({}, {"n": 10**9}, "at most 20,000,000"),
        ({"lost": None}, {}, '"lost" is a NoneType, not a result'),
    ],
)
def test_refusals(results, change, options, message):
    with pytest.raises(br.ReservingError, match=message):
        br.combine(results | change, **{"correlation": 0.2} | options)


def test_a_segment_called_total_is_refused(results):
    with pytest.raises(br.ReservingError, match="count twice"):
        combine(results | {"Total": results["closed"]}, 0)


def test_the_page_and_the_json_have_every_warning_and_keep_names_as_text(results):
    name = "<script>x</script>"
    notes = [br.Note(f"Doubt number {k}.", "doubt", "warning") for k in range(12)]
    book = combine(
        {name: replace(results["closed"], notes=notes), "b": results["drawn"]}, 0.25, n=1000
    )
    page = book.reporting(title="<b>Q4", discount=0.03).to_html()
    assert not re.search("<script|<b>Q4", page)
    assert all(f"&lt;/script&gt;: {each}" in page for each in notes)
    assert f"{book.prediction_error:,.0f}" in page
    assert "<img" in page
    assert {"topic": "doubt", "text": f"{name}: {notes[0]}"} in json.loads(book.to_json())[
        "warnings"
    ]


@pytest.mark.parametrize(
    ("name", "share", "sign"),
    [
        ("Whole account", 1, "as much as all the others"),
        ("TOTAL", 0.7, "that of a total"),
        (("motor", "All"), 0.7, "that of a total"),
        ("", 0.7, "no name"),
        ("total loss", 0.7, None),
    ],
)
def test_a_segment_that_looks_like_a_total_is_a_warning_and_can_be_left_out(wm, name, share, sign):
    amounts = {"a": wm.incremental / 3, "b": wm.incremental * 2 / 3, name: wm.incremental * share}
    segments = {key: like(wm, each.round()) for key, each in amounts.items()}
    book = br.fit_book(br.ChainLadder(), segments, 0.25, seed=1)
    found = [each for each in book.warnings if each.topic == "counted twice"]
    assert [sign in each for each in found] == ([True] if sign else [])
    rest = br.fit_book(br.ChainLadder(), segments, 0.25, leave_out=[name], seed=1)
    assert [each.topic for each in rest.warnings] == ["left out"]
    close(rest.reserve, sum(br.ChainLadder().fit(segments[key]).reserve for key in "ab"))


def test_the_curve_has_only_possible_correlations_in_round_steps(wm):
    sizes = {"a": 1, "b": 1, "c": 0.01}
    fits = {k: br.ChainLadder().fit(like(wm, wm.incremental * size)) for k, size in sizes.items()}
    table = combine(fits, {"a": {"b": -0.9, "c": 0}, "b": {"c": 0}}).by_correlation()
    curve = table[~table["chosen"]]
    assert curve.index.tolist() == [-0.5, 0, 0.2, 0.4, 0.6, 0.8, 1]
    errors = own(fits, lambda r: r.prediction_error)
    close(curve["prediction_error"].iloc[0] ** 2, 1.5 * errors @ errors - 0.5 * errors.sum() ** 2)
    assert table.index[-1] < -0.5


def test_cash_flows_have_dates_even_if_only_a_finer_segment_has_them(wm):
    quarters = [f"{year}Q{k}" for year in (2021, 2022, 2023) for k in (1, 2, 3, 4)][:10]
    dated = br.Triangle.from_array(wm.incremental, cumulative=False, origins=quarters)
    undated = br.Triangle.from_array(wm.incremental, cumulative=False)
    book = combine({"a": br.ODP().fit(undated), "b": br.ODP().fit(dated)}, 0.25)
    assert book.cash_flows().index[:2].tolist() == ["2024-06", "2025-06"]


def test_the_page_explains_a_negative_adjustment_and_a_higher_level_mends_it(results):
    # A lognormal's median is below its mean.
    book = combine(results, 0.25)
    assert book.allocation(0.5).loc["closed", "risk_adjustment_alone"] < 0
    assert "for a hedge" in book.reporting(level=0.5).to_html()
    assert (book.allocation(0.75)["risk_adjustment_allocated"] > 0).all()
    assert "for a hedge" not in book.to_html()
