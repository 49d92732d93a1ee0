import signal
import threading
import time

import numpy as np
import pytest
from scipy import stats

import bayes_reserve as br
from bayes_reserve.engines.running import in_chunks
from tests.support import PAPER_TWEEDIE, close, edited, model_id, open_rows, sample, topics

MODELS = [br.PoissonGamma(), br.ADR(), br.BuhlmannStraub(), br.ODP()]
# Two independent runs of 20,000 differ by √2 errors; these are four such differences.
ROOT_MSEP = 4 * np.sqrt(2) * 0.0075


def test_calendar_paper_tables_6_and_7(wm):
    boot = br.PoissonGamma().bootstrap(wm, 20_000, seed=1, method="prior-effects")
    msep, table = boot.msep(), boot.summary()
    # fmt: off
    close(open_rows(msep, "estimated"), [20109, 24550, 27838, 41483, 54937, 74131, 94789, 147944, 355084, 520535], rtol=0.02)
    close(open_rows(msep, "simulated"), [20283, 24351, 27538, 40824, 54791, 74267, 95027, 148781, 359460, 525669], rtol=ROOT_MSEP)
    means = [16435, 27654, 38780, 97270, 178220, 334633, 551977, 1226380, 4277567, 6748915]
    close(open_rows(table, "prediction_error"), [20098, 24493, 27684, 41407, 54934, 74245, 95397, 149904, 360496, 524390], rtol=ROOT_MSEP)
    # fmt: on
    assert (
        abs(open_rows(table, "reserve") - means)
        < 4 * np.sqrt(2) * open_rows(table, "monte_carlo_error")
    ).all()
    close(
        boot.quantiles([0.75, 0.9, 0.95, 0.99]).loc["Total"],
        [7090591, 7421755, 7632194, 8046769],
        rtol=0.008,
    )


def test_tweedie_paper_tables_10_and_11(swiss):
    boot = PAPER_TWEEDIE.bootstrap(swiss, 20_000, seed=1, method="positive-tables")
    values = boot.table("msep_statistics")["value"].to_numpy()
    assert abs(len(boot.draws) - 15_637) < 4 * np.sqrt(2 * 20_000 * 0.78 * 0.22)
    assert any("left out" in note for note in boot.notes)
    close(values[:2], [1_615_962, 1_604_625], rtol=0.01)
    close(values[2:4], [309_403, 320_045], rtol=ROOT_MSEP)
    close(values[[6, 7, 9, 10, 11]], [0.07876, 1.02354, -0.63749, -0.03048, 0.67027], atol=0.06)


def test_tweedie_keeps_every_replicate_by_default(swiss):
    assert PAPER_TWEEDIE.bootstrap(swiss, 500, seed=1).draws.shape == (500, 9)


@pytest.mark.parametrize("method", ["residual", "parametric"])
def test_odp_bootstraps_match_strascia_tripodi_table_7(italian, method):
    boot = br.ODP().bootstrap(italian, 20_000, seed=1, method=method)
    close(boot.reserve, 847_041, rtol=0.005)
    close(boot.prediction_error, 52_813, rtol=0.025)


def test_adr_bootstrap_with_given_variances_has_exactly_the_closed_msep(wm):
    table = br.ADR(tau=0.05, chi=0.06, sigma=80).bootstrap(wm, 20_000, seed=1).msep()
    close(table["estimated"], table["closed"])
    assert (
        abs(table["simulated"] - table["closed"]) <= 4 * table["simulated_monte_carlo_error"]
    ).all()


@pytest.mark.parametrize("model", [*MODELS, br.ADR(variances="reml")], ids=model_id)
def test_a_seed_gives_the_same_draws_on_any_number_of_threads(wm, model):
    n = 20 if getattr(model, "variances", "") == "reml" else 1600
    one, three, other = (
        model.bootstrap(wm, n, seed=s, threads=t).draws for s, t in ((5, 1), (5, 3), (6, 1))
    )
    assert one.dims == ("draw", "origin")
    assert one.equals(three)
    assert not one.equals(other)


def test_without_a_seed_the_one_that_was_drawn_is_recorded(wm):
    first = br.ADR().bootstrap(wm, 50)
    assert first.draws.equals(br.ADR().bootstrap(wm, 50, seed=first.seed).draws)


@pytest.mark.parametrize("model", MODELS, ids=model_id)
def test_awkward_cells_bootstrap_about_the_closed_result(wm, model):
    triangle = edited(wm, [((0, 9), -500), ((2, 3), np.nan), ((3, 5), -9000)])
    boot, fit = model.bootstrap(triangle, 4000, seed=1), model.fit(triangle)
    close(boot.reserve, fit.reserve, rtol=0.01)
    close(boot.prediction_error, fit.prediction_error, rtol=0.1)
    assert not boot.draws.sel(origin=1).any()


def test_progress_goes_to_standard_error(wm, capsys):
    br.ADR().bootstrap(wm, 1000, seed=1, progress=True)
    captured = capsys.readouterr()
    assert not captured.out
    assert "Bootstrap" in captured.err


def test_ctrl_c_abandons_the_chunks_that_have_not_begun():
    begun = []

    def work(rng, size):
        begun.append(size)
        if len(begun) == 20:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        time.sleep(0.01)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        in_chunks(work, 1000, 10**6, 1, title="", threads=2, progress=False)
    signal.signal(signal.SIGINT, previous)
    assert len(begun) < 500


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": 1}, "at least 2"),
        ({"n": 10**10}, "memory"),
        ({"seed": -1}, "seed"),
        ({"method": "x"}, "errors"),
    ],
)
def test_bad_arguments_are_refused(wm, arguments, message):
    with pytest.raises(br.ReservingError, match=message):
        br.PoissonGamma().bootstrap(wm, **arguments)


def test_a_mean_that_rests_on_a_few_wild_draws_says_so(wm):
    # Resampled residuals can bring this small first column near zero, and the factors explode.
    thin = edited(wm, [((i, 0), 20_000 * (1 + i % 3) ** 3) for i in range(10)] + [((0, 1), 2e7)])
    wild, tame = (br.ODP().bootstrap(t, 4000, seed=1) for t in (thin, wm))
    deviations = (wild.draws.sum("origin") - wild.reserve) / wild.prediction_error
    assert (deviations**4).mean() > 0.5**2 / 0.005  # the least kurtosis that the note implies
    assert "unreliable" in wild.notes[-1]
    assert not any("unreliable" in note for note in tame.notes)


@pytest.mark.parametrize("name", ["raa", "genins"])
@pytest.mark.parametrize(
    ("model", "method"),
    [
        (br.PoissonGamma(), None),
        (br.PoissonGamma(psi_origin="equal"), None),
        (br.ODP(), "predictive"),
    ],
)
def test_predictive_draws_lean_to_the_right(name, model, method):
    boot = model.bootstrap(sample(name), 4000, seed=1, method=method)
    assert stats.skew(boot.draws.sum("origin")) > 4 * np.sqrt(6 / 4000)
    assert "method" not in topics(boot)


def test_mirrored_draws_are_kept_by_name_and_warned_of():
    raa = sample("raa")
    mirrored = br.ODP().bootstrap(raa, 4000, seed=1, method="parametric")
    assert '"predictive"' in topics(mirrored)["method"]
    sound, residual = (
        br.ODP().bootstrap(raa, 8000, seed=1, method=m) for m in ("predictive", None)
    )
    close(sound.value_at_risk(0.995), residual.value_at_risk(0.995), rtol=0.06)
    assert mirrored.value_at_risk(0.995) < 0.85 * sound.value_at_risk(0.995)


def test_the_default_replicates_are_about_this_triangle_and_not_about_psi():
    model = br.PoissonGamma(calendar=False, psi_origin="equal")
    boot = model.bootstrap(sample("abc"), 4000, seed=1)
    total = boot.msep().loc["Total"]
    close(
        [boot.prediction_error, total["simulated"], total["estimated"]], total["closed"], rtol=0.05
    )
