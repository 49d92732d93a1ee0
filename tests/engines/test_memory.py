import re
import tracemalloc

import pytest

import bayes_reserve as br
from bayes_reserve.engines import running

BUDGET = 30_000_000


def advised(refused):
    with pytest.raises(br.ReservingError, match="4 GB of memory") as error:
        refused()
    return int(re.search(r"at most ([\d,]+)", str(error.value))[1].replace(",", ""))


@pytest.mark.parametrize(
    "run",
    [
        lambda t, n: br.ODP().bootstrap(t, n, seed=1, threads=1),
        lambda t, n: br.ADR(tail=br.Tail(1.05, 0.01)).bootstrap(t, n, seed=1, threads=1),
        lambda t, n: br.ADR(tail=br.Tail(1.05, years=100)).re_reserve(t, n, seed=1, threads=1),
        lambda t, n: br.OffsetGLM(prior_cv=0.05, prior_draws=n).fit(t),
    ],
    ids=["bootstrap", "with a tail", "with a long tail", "prior draws"],
)
def test_the_advised_maximum_runs_and_exports_within_the_budget(run, wm, monkeypatch):
    monkeypatch.setattr(running, "_BYTES_FOR_DRAWS", BUDGET)
    run(wm, 10)  # imports and compilation have their own allowance
    most = advised(lambda: run(wm, 10**9))
    assert advised(lambda: run(wm, most + 1)) == most
    tracemalloc.start()
    try:
        run(wm, most).to_json()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert BUDGET / 4 < peak < BUDGET
