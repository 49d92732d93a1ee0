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


def test_the_advice_for_a_posterior_is_per_chain_and_allows_what_a_draw_takes(wm, monkeypatch):
    def sample(draws):
        return br.PoissonGamma().sample(wm, seed=1, draws=draws, tune=50, chains=3)

    # Resident memory grows by 3,300 bytes a draw here, from 570 MB.
    assert 570e6 + 3 * advised(lambda: sample(10**9)) * 3300 < running.MEMORY_LIMIT
    monkeypatch.setattr(running, "_BYTES_FOR_DRAWS", 2_000_000)
    most = advised(lambda: sample(10**9))
    assert advised(lambda: sample(most + 1)) == most
    assert sample(most).diagnostics.draws == 3 * most


def test_when_tuning_alone_is_too_long_the_advice_says_so(wm, monkeypatch):
    monkeypatch.setattr(running, "_BYTES_FOR_DRAWS", 2_000_000)
    with pytest.raises(br.ReservingError, match=r"fewer chains \(--chains\) or fewer tuning"):
        br.PoissonGamma().sample(wm, draws=10, tune=150)
    for fewer in ({"tune": 150, "chains": 2}, {"tune": 50}):
        assert br.PoissonGamma().sample(wm, seed=1, draws=10, **fewer).reserve > 0
