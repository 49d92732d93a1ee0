import numpy as np
import pytest
from scipy import stats

import bayes_reserve as br
from bayes_reserve.models.adr import allowance as adr
from bayes_reserve.models.adr.closed import CredibilitySolution
from bayes_reserve.models.classical.chain_ladder import ChainLadderSolution
from bayes_reserve.results.accounts import Matched
from bayes_reserve.validation.percentiles import Yardstick
from benchmarks.roll_forward import TRUTHS, scores
from hlik import HGLMError
from hlik.allowance import Allowance, LinearModel, satterthwaite
from hlik.matrices import indicator
from tests.support import PAPER_TWEEDIE, close, edited, topics

TRIALS = 60


def test_the_freedom_is_that_of_the_analysis_of_variance():
    """A new row in a new group, from 6 groups of 4: its variance is a sum of two mean squares."""
    groups, size, lam, noise = 6, 4, 0.7, 2.0
    levels = np.append(np.repeat(np.arange(groups), size), groups)
    model = LinearModel(
        design=np.column_stack([np.ones(len(levels)), indicator(levels, groups + 1)]),
        noise=np.full(len(levels), noise),
        known=levels < groups,
        blocks=[slice(1, groups + 2)],
        units=np.ones(groups + 2),
        lambdas=np.array([lam]),
        estimated=np.array([True, True]),
    )
    variance, sampling = model.variance(model.errors(1.0 * ~model.known[:, None]))
    between, within = (noise + size * lam) * (1 + 1 / groups) / size, noise * (1 - 1 / size)
    close(variance, between + within)
    squares = between**2 / (groups - 1) + within**2 / (groups * (size - 1))
    close(satterthwaite(variance, sampling), (between + within) ** 2 / squares)


def test_chain_ladder_gives_a_regressions_exact_prediction_interval(wm):
    """Origin 4's next payment, from the weighted regression on the four links before it."""
    before, after = wm.cumulative[:5, 4], wm.cumulative[:5, 5]
    (factor,), (squares,), *_ = np.linalg.lstsq(
        np.sqrt(before[:4, None]), after[:4] / np.sqrt(before[:4])
    )
    error = np.sqrt(squares / 3 * before[4] * (1 + before[4] / before[:4].sum()))
    found = br.roll_forward(br.ChainLadder(), wm).payments().loc[4]
    close(found["percentile"], stats.t.cdf((after[4] - factor * before[4]) / error, 3))


def test_one_estimated_dispersion_has_the_residuals_freedom_and_a_given_one_no_limit(wm):
    for model, freedom in ((br.ODP(), 45 - 17), (br.ODP(phi=1e4), np.inf)):
        rolled = br.roll_forward(model, wm)
        for table in (rolled.payments(), rolled.development()):
            close(table["degrees_of_freedom"][1:], freedom)


def test_the_tilt_of_a_glm_is_its_process_less_its_estimation_variance(wm):
    table = br.ODP().fit(wm).summary()[1:]
    gap = table["process_error"] ** 2 - table["estimation_error"] ** 2
    close(br.ODP().solve(wm).allowance().tilt[1:], gap / table["prediction_error"] ** 2, atol=1e-6)


def test_a_skewed_outcome_is_placed_nearer_its_true_percentile_than_a_normal_places_it():
    """A gamma with a known mean, so that all the variance is the outcome's."""
    levels, truth, ones = np.linspace(0.05, 0.95, 19), stats.gamma(9), np.ones(19)
    known = Yardstick(9 * ones, 3 * ones, Allowance(np.inf * ones, tilt=ones))
    missed = abs(known.percentiles(truth.ppf(levels)) - levels).max()
    assert missed < abs(stats.norm.cdf(truth.ppf(levels), 9, 3) - levels).max() / 2


def test_with_nothing_estimated_the_scale_of_adr_is_its_error(wm):
    model = br.ADR(pattern=list(wm.incremental[0] / wm.paid[0]), tau=0.05, chi=0.04, sigma=80)
    rolled = br.roll_forward(model.replace(inflation=br.Inflation(0.03, 0.05)), wm)
    for table in (rolled.payments(), rolled.development()):
        close(table["percentile_scale"], table["prediction_error"], rtol=1e-6, atol=1e-3)


def test_the_patterns_derivative_is_that_of_refits(wm):
    solution = br.ADR().solve(wm)
    cells, pattern = solution.cells, solution.pattern
    slopes = adr.through_pattern(cells, solution.ratios, pattern, np.eye(len(pattern)))
    for row in (0, 9, 23, 52):
        cell, step = (cells.origin[row], cells.development[row]), 1e-4 * cells.weight[row]
        up, down = (
            np.log(br.ADR().solve(edited(wm, [(cell, wm.incremental[cell] + each)])).pattern)
            for each in (step, -step)
        )
        close(slopes[row], (up - down) / 2e-4, atol=1e-5)


def test_a_phi_from_counts_lowers_the_freedom(swiss):
    solution = PAPER_TWEEDIE.solve(swiss)
    held = PAPER_TWEEDIE.replace(phi=list(solution.phi), dispersion_groups=None).solve(swiss)
    assert solution.allowance().freedom[-1] < held.allowance().freedom[-1] < np.inf


def oldest_cover(case):
    """One origin's payments, so that the trials are independent. Its error rests on one cell."""
    return scores(TRUTHS["6 by 6"].percentiles(case, TRIALS)[:, 0, 0])[1]


@pytest.mark.parametrize(
    ("case", "target", "fault"),
    [
        ("Chain ladder", "hlik.chain_ladder.satterthwaite", lambda v, _: np.full(len(v), np.inf)),
        ("ADR", f"{CredibilitySolution.__module__}.credibility_allowance",
         lambda solution, periods, _: adr.credibility_allowance(solution, periods, False)),
    ],
    ids=["sigma taken as known", "pattern taken as known"],
)  # fmt: skip
def test_the_90_percent_range_holds_and_a_planted_fault_breaks_it(case, target, fault, monkeypatch):
    low, high = np.array(stats.binom.interval(0.99, TRIALS, 0.9)) / TRIALS
    assert low <= oldest_cover(case) <= high
    monkeypatch.setattr(target, fault)
    assert oldest_cover(case) < low


def test_the_note_says_how_much_wider_the_range_is(wm):
    rolled = br.roll_forward(br.ADR(), wm)
    total = rolled.development().loc["Total"]
    own = stats.t.ppf(0.95, total["degrees_of_freedom"]) * total["percentile_scale"]
    ratio = own / stats.norm.ppf(0.95) / total["prediction_error"]
    assert f"{ratio:.2f} times as wide for the result" in topics(rolled, "note")["percentiles"]
    assert "times as wide" in rolled.to_html()


def test_a_model_without_an_allowance_keeps_the_lognormal_and_says_so(wm, monkeypatch):
    def refuse(self, periods=None):
        raise HGLMError("no reason")

    monkeypatch.setattr(ChainLadderSolution, "allowance", refuse)
    for model, severity in ((br.Additive(), "note"), (br.ChainLadder(), "warning")):
        rolled = br.roll_forward(model, wm)
        total = rolled.payments().loc["Total"]
        lognormal = Matched(total["expected"], total["prediction_error"])
        close(total["percentile"], lognormal.cdf(total["actual"]))
        assert "come too often" in topics(rolled, severity)["percentiles"]


@pytest.mark.parametrize("model", [br.ODP(), br.PoissonGamma(), br.Dynamic()], ids=lambda m: m.name)
def test_paying_nothing_where_next_to_nothing_was_expected_is_ordinary(model):
    paid = np.full((7, 7), np.nan)
    rows = [
        [5000, 2500, 900, 300, 0.3, 30, 0],
        [5200, 1700, 1500, 200, 0, 40],
        [4800, 3100, 600, 500, 0],
    ]
    rows += [[5500, 2200, 1200, 350], [4700, 2800, 1000], [5100, 2400], [5000]]
    for row, values in zip(paid, rows, strict=True):
        row[: len(values)] = values
    table = br.roll_forward(model, br.Triangle.from_array(paid, False)).payments()
    assert 0.15 < table.loc[2, "percentile"] <= 0.5
