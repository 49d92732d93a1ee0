import numpy as np
import pytest

import bayes_reserve as br
from tests.support import PAPER_TWEEDIE, chainladder, close, model_id, open_rows, printed, simulated


def test_strascia_tripodi_tables_4_to_6(italian):
    fit = br.ODP().fit(italian)
    weights, s = fit.table("one_year_weights"), fit.table("one_year_origin_weights")
    # fmt: off
    printed(weights["alpha"], [.0569, .0563, .0677, .0738, .0965, .1264, .1619, .1937, .2077, .2630, .3271, .4779], 1e-4)
    printed(weights["q"], [.0415, .0192, .0127, .0097, .0094, .0108, .0115, .0096, .0075, .0078, .0158, .0412], 1e-4)
    printed(weights["mu"], [34127.94, 21598.78, 16260.70, 13162.94, 13026.95, 14693.99, 14633.21, 10647.17, 6959.96, 5882.08, 9194.30, 17527.56], 0.01)
    printed(weights["r"], [.6687, .3118, .1714, .1202, .0895, .0786, .0653, .0453, .0331, .0271, .0442, .0789], 1e-4)
    youngest = [.6687, .0176, .0116, .0089, .0086, .0099, .0106, .0088, .0069, .0071, .0145, .0377]
    printed(open_rows(fit.one_year(), "prediction_error"), [3870, 3234, 3073, 3233, 3969, 4473, 4490, 4333, 4538, 5691, 8341, 21616, 38578])
    # fmt: on
    for k, origin in enumerate(range(13, 1, -1)):
        printed(s.loc[origin], [*[0] * k, weights["r"].iloc[k], *youngest[k + 1 :]], 1e-4)


@pytest.mark.filterwarnings("ignore::Warning:chainladder")
def test_merz_wuthrich_2008_table_4():
    """Modelling the claims development result for solvency purposes: 81,080 against Mack's 108,401."""
    table = (
        br.ChainLadder()
        .fit(br.Triangle.from_chainladder(chainladder().load_sample("mw2008")))
        .one_year()
    )
    printed(table.loc["Total", ["prediction_error", "ultimate_error"]], [81_080, 108_401], rel=1e-5)


@pytest.mark.parametrize("grain", ["annual", "quarterly"])
@pytest.mark.parametrize(
    "model", [br.PoissonGamma(), br.ADR(pattern=np.full(8, 1 / 8))], ids=model_id
)
def test_closed_error_is_the_derivative_of_next_years_estimate(model, grain):
    triangle = simulated(2, 8, 8, cv=0.05, grain=grain)[0]
    fit, solution = model.fit(triangle), model.solve(triangle)
    held, means = model.holding(solution.dispersions()), fit.expected().to_numpy()
    revealed = triangle.future & (triangle.calendar < 8 + triangle.periods_per_year)

    def ultimate(payments):
        values = triangle.incremental.copy()
        values[revealed] = payments
        later = br.Triangle.from_array(values, False, prior_ultimate=triangle.prior_ultimate)
        return held.fit(later).summary().loc["Total", "ultimate"]

    expected = means[revealed]
    slopes = np.array(
        [
            (ultimate(expected + d) - ultimate(expected - d)) / 200
            for d in 100 * np.eye(len(expected))
        ]
    )
    sums = np.zeros((triangle.future.sum(), 1))
    sums[revealed[triangle.future], 0] = slopes
    source = solution.fitted
    msep = (
        source.prediction.msep(sums)
        if model.name == "poisson-gamma"
        else source.msep(solution.future, sums)
    )
    close(fit.one_year().loc["Total", "prediction_error"] ** 2, msep.total[0, 0], rtol=1e-4)


def test_odp_re_reserving_is_within_one_and_a_half_percent(italian):
    result = br.ODP().re_reserve(italian, 100_000, seed=1)
    close(result.prediction_error, 38_578, rtol=0.015)
    loss = -result.development_result.sum("origin").quantile(0.005)
    close([result.one_year_capital(), result.summary().loc["Total", "loss_99.5%"]], loss)


@pytest.mark.parametrize("model", [br.PoissonGamma(), br.ADR(), br.ADR(False)], ids=model_id)
def test_closed_errors_are_within_five_percent_of_re_reserving(wm, model):
    held, closed = model.re_reserve(wm, 20_000, seed=1), model.fit(wm).one_year()
    close(held.summary()["prediction_error"], closed["prediction_error"], rtol=0.05)
    again = model.re_reserve(wm, 20_000, seed=1, dispersions="estimated")
    assert again.prediction_error != held.prediction_error


def test_tweedie_total_is_within_five_percent_of_re_reserving(swiss):
    closed = PAPER_TWEEDIE.fit(swiss).one_year().loc["Total", "prediction_error"]
    close(PAPER_TWEEDIE.re_reserve(swiss, 20_000, seed=1).prediction_error, closed, rtol=0.05)


@pytest.mark.parametrize(
    "model", [br.PoissonGamma(), br.ADR(), br.ODP(), br.ChainLadder()], ids=model_id
)
def test_four_quarterly_diagonals_make_one_year(model):
    table = model.fit(simulated(1, 12, 12, grain="quarterly")[0]).one_year()
    ratios = (table["prediction_error"] / table["ultimate_error"]).to_numpy()
    close(ratios[1:5], 1)  # these origins finish within the year
    assert (ratios[5:] < 0.9999).all()


def test_bf_says_that_it_has_no_one_year_error(wm):
    with pytest.raises(br.ReservingError, match="no closed one-year error"):
        br.BornhuetterFerguson().fit(wm).one_year()
