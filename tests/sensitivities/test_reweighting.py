import numpy as np
import pytest

import bayes_reserve as br
from tests.support import PAPER_TWEEDIE, close

CASES = {
    "poisson-gamma": (
        br.PoissonGamma(tail=br.Tail(1.02)),
        {
            "dear": {"psi_origin": {9: 1.1}},
            "held": {"phi": 14_000},
            "inflation": {"future_inflation": 0.1},
            "priors": {"prior_scale": 0.2},
        },
    ),
    "adr": (br.ADR(), {"dear": {"psi_origin": {9: 1.04}}, "priors": {"prior_scale": 0.2}}),
    "tweedie": (PAPER_TWEEDIE, {"slow": {"pattern_speed": 0.95}}),
}


@pytest.mark.parametrize("name", CASES)
def test_reweighted_figures_are_the_sampled_ones(wm, swiss, name):
    (model, named), triangle = CASES[name], swiss if name == "tweedie" else wm
    quick = br.sensitivity(model, triangle, scenarios=named, seed=1)
    slow = br.sensitivity(model, triangle, scenarios=named, seed=2, reweight=False)
    ours, theirs = quick.summary().loc["scenario"], slow.summary().loc["scenario"]
    assert ours["reweighted"].all()
    assert not theirs["reweighted"].any()
    noise = 4 * np.hypot(ours["monte_carlo_error"], theirs["monte_carlo_error"])
    for column in ("posterior_reserve", "posterior_error"):
        assert (abs(ours[column] - theirs[column]) < noise).all()
    assert (ours["posterior_change"].abs() > noise).any()  # or doing nothing would pass
    assert any(f"In {len(named)} of {len(named)} scenarios" in note for note in quick.notes)
    assert not any("reweighting" in note for note in slow.notes)


def test_a_distant_scenario_or_another_tail_is_sampled(wm, validations):
    base = validations["poisson-gamma"].results["posterior"]
    named = {
        "same": {"psi_scale": 1.1},
        "distant": {"priors": {"cv_calendar": br.priors.half_normal(1e-3)}},
        "tail": {"tail": br.Tail(1.05)},
        "second mode": {"psi_tilt": 0.02},
    }
    result = br.sensitivity(br.PoissonGamma(), wm, scenarios=named, posterior=base)
    table = result.summary()
    assert table["reweighted"].tolist() == [False, True, False, False, False]
    close(table["posterior_reserve"].iloc[:2], [base.reserve] * 2, rtol=1e-3)
    assert any("afresh: scenario distant, scenario tail and" in note for note in result.notes)


def test_chains_that_have_not_converged_are_not_reweighted(wm):
    result = br.sensitivity(br.PoissonGamma(), wm, {"psi_scale": [1.1]}, seed=1, draws=30, tune=30)
    assert not result.summary()["reweighted"].any()
    assert sum("has not converged" in note for note in result.notes) == 2


def test_another_models_posterior_is_refused(wm, validations):
    results = validations["poisson-gamma"].results
    for model, name in (
        (br.PoissonGamma(cv_origin=0.1), "posterior"),
        (br.PoissonGamma(), "posterior, dispersions fixed"),
    ):
        with pytest.raises(br.ReservingError, match="not that of this model"):
            br.sensitivity(model, wm, posterior=results[name])


def test_a_validation_does_not_sample_its_base_again(wm):
    def run(**own):
        named = {"scenarios": {"same": {"psi_scale": 1.1}}, **own}
        study = br.Study(br.PoissonGamma(), wm, engines=["bayes"], sensitivity=named)
        validation = study.validate()
        return validation.sensitivity._posterior, validation.results["posterior"]

    used, posterior = run()
    assert used is posterior
    assert run(draws=100)[0].diagnostics.draws == 400
