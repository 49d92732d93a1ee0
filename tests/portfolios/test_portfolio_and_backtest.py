import json
import shutil
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_reserve as br
from bayes_reserve.portfolios import jobs
from bayes_reserve.portfolios.backtest import crps, ks_distance
from tests.support import PAPER_TWEEDIE, close, like, model_id, simulated

ROOT = Path(__file__).parents[2]


def square(seed):
    known, future = simulated(seed)
    return like(known, np.nan_to_num(known.incremental) + future)


@pytest.fixture(scope="module")
def segments(wm):
    return {"a": simulated(1)[0], "empty": like(wm, wm.incremental * 0), "b": simulated(2)[0]}


def run(segments, **options):
    return br.fit_portfolio(br.ADR(), segments, "bootstrap", n=200, seed=1, **options)


def test_a_failed_segment_is_recorded_and_no_combined_error_is_given(segments):
    result = br.fit_portfolio([br.ODP(), br.ADR()], segments)
    totals = result.summary()
    assert totals["status"].tolist() == ["ok", "refused", "ok"] * 2
    assert "Nothing has been paid" in totals.loc[("empty", "odp"), "cause"]
    close(totals.loc[("b", "adr"), "reserve"], br.ADR().fit(segments["b"]).reserve)
    assert set(result.table["segment"]) == set(segments)
    assert "no combined error" in result.notes[0]


def test_an_unexpected_error_stops_nothing_else(segments):
    class Fragile(br.ODP):
        def fit(self, triangle):
            return 1 / 0 if triangle is segments["a"] else super().fit(triangle)

    totals = br.fit_portfolio(Fragile(), segments).summary()
    assert totals["status"].tolist() == ["error", "refused", "ok"]
    assert totals["cause"].iloc[0].startswith("ZeroDivisionError")


def test_results_do_not_depend_on_workers_order_or_a_dask_cluster(segments):
    from distributed import Client, LocalCluster

    alone = run(segments).table
    pd.testing.assert_frame_equal(run(segments, workers=2).table, alone)
    close(run({"b": segments["b"]}).table["reserve"], alone.loc[alone["segment"] == "b", "reserve"])
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        pd.testing.assert_frame_equal(run(segments).table, alone)
        assert any(client.run(lambda: "bayes_reserve" in __import__("sys").modules).values())


KILLED = """
import os, sys, bayes_reserve as br
from tests.support import simulated
class Dying(br.ADR):
    def bootstrap(self, triangle, **options):
        if len(os.listdir(sys.argv[1])) == 2:
            os._exit(9)
        return super().bootstrap(triangle, **options)
segments = {k: simulated(k)[0] for k in range(4)}
br.fit_portfolio(Dying(), segments, "bootstrap", n=200, seed=1, checkpoint=sys.argv[1])
"""


def test_a_killed_run_resumes_where_it_stopped(tmp_path, monkeypatch):
    assert subprocess.run([sys.executable, "-c", KILLED, tmp_path], cwd=ROOT).returncode == 9
    segments, calls, bootstrap = {k: simulated(k)[0] for k in range(4)}, [], br.ADR.bootstrap
    fresh = run(segments).table
    monkeypatch.setattr(br.ADR, "bootstrap", lambda *a, **k: calls.append(1) or bootstrap(*a, **k))
    pd.testing.assert_frame_equal(run(segments, checkpoint=tmp_path).table, fresh)
    assert len(calls) == 2
    run(segments | {0: simulated(9)[0]}, checkpoint=tmp_path)
    assert len(calls) == 3  # changed data are not taken from the checkpoint


def test_a_version_1_checkpoint_is_still_read(wm, tmp_path):
    br.fit_portfolio(br.ODP(), {"x": wm}, seed=1, checkpoint=tmp_path)
    sample = ROOT / "tests" / "samples" / "v1" / "checkpoint.json"
    shutil.copy(sample, next(tmp_path.iterdir()))
    resumed = br.fit_portfolio(br.ODP(), {"x": wm}, seed=1, checkpoint=tmp_path)
    close(
        resumed.table["reserve"], [row["reserve"] for row in json.loads(sample.read_text())["rows"]]
    )


def test_crps_and_ks_match_their_references():
    draws, z = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000), 0.7
    close(
        crps(draws, z),
        z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5,
        rtol=1e-4,
    )
    values = np.random.default_rng(0).beta(2, 1, 50)
    close(ks_distance(values), stats.kstest(values, "uniform").statistic)


@pytest.mark.parametrize(
    "candidate",
    [
        br.Candidate(br.ChainLadder()),
        br.Candidate(br.PoissonGamma(), "bootstrap", {"n": 200}),
        br.Candidate(br.PoissonGamma(), "bayes", {"draws": 100}),
    ],
    ids=lambda candidate: candidate.engine,
)
def test_changing_data_after_the_cut_changes_no_prediction(candidate):
    whole = square(1)
    changed = like(
        whole, np.where(whole.calendar > 9, whole.incremental * 3 + 5, whole.incremental)
    )
    first, second = (
        br.backtest({"m": candidate}, t, valuation=9, seed=1).table.iloc[0]
        for t in (whole, changed)
    )
    assert (first["predicted"], first["prediction_error"]) == (
        second["predicted"],
        second["prediction_error"],
    )
    close(first["actual"], simulated(1)[1].sum())
    assert second["actual"] > first["actual"]


def test_the_true_model_is_calibrated_and_an_overconfident_one_is_not():
    models = {
        "true": br.PoissonGamma(phi=2000, cv_origin=0.03, cv_calendar=0.03),
        "narrow": br.ODP(phi=200),
    }
    scores = br.backtest(models, {k: square(k) for k in range(200)}, valuation=9, seed=1).summary()
    assert scores.loc["true", "ks"] < 11.5  # the 1% critical value
    assert 84 <= scores.loc["true", "cover_90"] <= 96
    assert scores.loc["narrow", "cover_90"] < 50
    assert scores.loc["narrow", "crps"] > scores.loc["true", "crps"]


def test_refusals_are_counted_and_models_compared_on_the_same_triangles(wm):
    data = {
        "with priors": wm,
        "without": br.Triangle.from_array(wm.incremental[:, :7], False),
        "short": like(wm, wm.incremental[:, :7]),
    }
    scores = br.backtest(
        [br.ODP(), br.BornhuetterFerguson()], data, periods_back=2, seed=1
    ).summary()
    assert scores[["cases", "refused"]].to_numpy().tolist() == [[1, 0], [1, 2]]


@pytest.mark.parametrize("model", [br.PoissonGamma(tail=br.Tail(1.5)), PAPER_TWEEDIE], ids=model_id)
def test_one_triangles_last_diagonals(wm, swiss, model):
    triangle = swiss if model.name == "tweedie" else wm
    last = br.backtest(model, triangle, seed=1).table.iloc[0]
    cut = triangle.as_of(periods_back=1)
    diagonal = np.where(triangle.calendar == triangle.valuation, triangle.incremental, 0)
    close(last["actual"], diagonal[: cut.shape[0], : cut.shape[1]].sum())
    assert abs(last["predicted"] - last["actual"]) < 4 * last["prediction_error"]


def test_checkpoints_of_other_code_are_not_used(wm, tmp_path, monkeypatch):
    br.fit_portfolio(br.ODP(), {"x": wm}, seed=1, checkpoint=tmp_path)
    monkeypatch.setattr(jobs, "_CODE", "an upgrade with the same version number")
    br.fit_portfolio(br.ODP(), {"x": wm}, seed=1, checkpoint=tmp_path)
    assert len(list(tmp_path.iterdir())) == 2


def test_a_checkpoint_folder_that_goes_away_does_not_lose_the_run(wm, tmp_path, monkeypatch):
    folder, fit = tmp_path / "done", br.ODP.fit
    monkeypatch.setattr(br.ODP, "fit", lambda *arguments: folder.rmdir() or fit(*arguments))
    result = br.fit_portfolio(br.ODP(), {"x": wm}, checkpoint=folder)
    assert result.summary()["status"].tolist() == ["ok"]
    assert result.notes[-1].topic == "checkpoint"
