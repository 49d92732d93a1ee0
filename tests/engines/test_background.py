import threading
import time
from concurrent.futures import CancelledError

import pytest

import bayes_reserve as br
from bayes_reserve.common.console import as_command
from bayes_reserve.engines import waiting
from bayes_reserve.engines.running import awaited, background, progress_bar
from tests.support import simulated


def test_a_job_gives_the_draws_of_the_foreground(wm):
    with background() as start:
        job = start(lambda: br.ADR().bootstrap(wm, 2000, seed=1))
        assert awaited(job, "", False).draws.equals(br.ADR().bootstrap(wm, 2000, seed=1).draws)


def test_a_jobs_refusal_reaches_whoever_waits(wm):
    with background() as start, pytest.raises(br.ReservingError, match="replicates"):
        start(lambda: br.ADR().bootstrap(wm, 1)).result()


@pytest.mark.parametrize(
    "work",
    [
        lambda t: br.ADR().bootstrap(t, 1_000_000, seed=1),
        lambda t: br.PoissonGamma().sample(t, seed=1, draws=100_000, chains=2),
    ],
    ids=["bootstrap", "posterior"],
)
def test_ctrl_c_ends_a_job_and_its_threads(wm, work):
    before = threading.active_count()
    with pytest.raises(KeyboardInterrupt), background() as start:
        job = start(lambda: work(wm))
        while not job.share_done:
            time.sleep(0.01)
        raise KeyboardInterrupt
    with pytest.raises(CancelledError):
        job.result()
    assert job.share_done < 1
    assert sum(not each.daemon for each in threading.enumerate()) <= before


def logged(capsys, monkeypatch, steps, total=1000):
    """What a bar says in a log, given the seconds and the work done at each step."""
    clock = [0.0]
    monkeypatch.setattr(waiting, "monotonic", lambda: clock[0])
    with progress_bar("Work", total, None) as report:
        for clock[0], done in steps:
            report(done)
    return capsys.readouterr().err


def test_long_work_says_once_how_long_it_has_to_go(capsys, monkeypatch):
    steps = [(0, 0), (100, 10), (110, 40), (120, 70)]  # the first 100 seconds are compilation
    assert logged(capsys, monkeypatch, steps) == ""  # a library keeps out of its caller's log
    with as_command():
        assert logged(capsys, monkeypatch, steps) == "Work: about 5 minutes to go.\n"
        assert logged(capsys, monkeypatch, steps, total=100) == ""
        assert logged(capsys, monkeypatch, [(0, 500), (4, 900), (5, 1), (9, 501)]) == ""


def test_a_validation_shows_the_closed_reserve_before_any_simulation(wm, capsys, monkeypatch):
    def interrupt(*arguments, **settings):
        raise KeyboardInterrupt

    def said(triangle, progress):
        with pytest.raises(KeyboardInterrupt):
            br.validate(br.PoissonGamma(), triangle, seed=1, progress=progress)
        return capsys.readouterr()

    for engine in ("sample", "bootstrap"):
        monkeypatch.setattr(br.PoissonGamma, engine, interrupt)
    assert said(wm, None) == ("", "")
    with as_command():
        assert said(wm, False) == ("", "")
        out, err = said(wm, None)
    assert (out, err) == (
        "",
        "Closed reserve 6,735,458, prediction error 521,583; not yet checked.\n",
    )
    assert "will take roughly" in said(simulated(1, 120, 120)[0], True).err
