import numpy as np
import pytest

import bayes_reserve as br
from bayes_reserve.portfolios import jobs
from tests.support import close, like, simulated, topics


def square(seed):
    known, future = simulated(seed)
    return like(known, np.nan_to_num(known.incremental) + future)


def test_a_refused_segment_stops_the_total_until_it_is_left_out(wm):
    triangles = {"a": wm, "empty": like(wm, wm.incremental * 0)}
    segments = br.Segments(triangles, refused={"unread": "Row 3 is text."})
    with pytest.raises(br.ReservingError, match=r'"unread": Row 3 is text.*leave_out'):
        br.fit_book(br.ODP(), segments, 0.25)
    with pytest.raises(br.ReservingError, match='"empty": Nothing has been paid'):
        br.fit_book(br.ODP(), segments, 0.25, leave_out=["unread"])
    with pytest.raises(br.ReservingError, match='Did you mean "empty"'):
        br.fit_book(br.ODP(), segments, 0.25, leave_out=["emty"])
    book = br.fit_book(br.ODP(), segments, 0.25, leave_out=["unread", "empty"], seed=1)
    assert "unread and empty" in topics(book)["left out"]
    close(book.reserve, br.ODP().fit(wm).reserve)


def test_a_simulation_that_fails_stops_the_total(wm, monkeypatch):
    monkeypatch.setattr(jobs, "run_quietly", lambda *_: 1 / 0)
    with pytest.raises(br.ReservingError, match='"a": ZeroDivisionError'):
        br.fit_book(br.Candidate(br.ODP(), "bootstrap"), {"a": wm}, 0)


@pytest.mark.parametrize("engine", ["bootstrap", "re-reserving"])
def test_simulations_are_the_portfolios_and_resume(engine, wm, italian, tmp_path, monkeypatch):
    candidate = br.Candidate(br.ODP(tail=br.Tail(1.05, 0.02)), engine, {"n": 200})
    segments, running = {"a": wm, "b": italian}, {"seed": 1, "n": 1000, "checkpoint": tmp_path}
    book = br.fit_book(candidate, segments, "residuals", **running)
    alone, columns = (
        br.fit_portfolio({"odp": candidate}, segments, seed=1),
        ["reserve", "prediction_error"],
    )
    close(book.summary()[columns].iloc[:2], alone.summary()[columns])
    monkeypatch.setattr(jobs, "run_quietly", None)
    resumed = br.fit_book(candidate, segments, "residuals", **running)
    assert resumed.draws(0.03).equals(book.draws(0.03))
    assert resumed.notes == book.notes


def test_the_back_test_scores_each_companys_total():
    triangles = {("x", "motor"): square(1), ("x", "fire"): square(2), ("y", "motor"): square(3)}
    segments = br.Segments(triangles, ("company", "line"), {("y", "fire"): "Unreadable."})
    settings = {"valuation": 9, "seed": 1, "total_by": "company"}
    x, y = br.backtest_book(br.ODP(), segments, {"motor": {"fire": 0.4}}, **settings).table.to_dict(
        "records"
    )
    assert (y["status"], y["cause"]) == ("refused", "fire: Unreadable.")
    cut = {key: br.ODP().fit(each.as_of(9)) for key, each in triangles.items() if key[0] == "x"}
    book = br.combine(cut, 0.4, seed=1)
    actual = simulated(1)[1].sum() + simulated(2)[1].sum()
    close(
        [x["actual"], x["predicted"], x["prediction_error"]],
        [actual, book.reserve, book.prediction_error],
    )
    close(x["percentile"], book.confidence_level(actual))
    estimated = br.backtest_book(br.ODP(), segments, "residuals", **settings).table
    close(estimated["prediction_error"][0], br.combine(cut, "residuals").prediction_error)


@pytest.mark.parametrize("lognormal", ["outstanding", "ultimate"])
def test_a_total_of_one_segment_scores_as_that_segment(lognormal):
    settings = {"periods_back": 10, "horizon": 2, "lognormal": lognormal, "seed": 1}
    models = {"closed": br.ODP(), "drawn": br.Candidate(br.ODP(), "bootstrap", {"n": 1000})}
    alone = br.backtest(models, {"a": square(1)}, **settings).table
    total = br.backtest_book(models, {"a": square(1)}, 0.5, **settings).table
    columns = ["actual", "predicted", "prediction_error", "percentile", "crps", "volume"]
    close(total[columns], alone[columns], rtol=1e-3)
