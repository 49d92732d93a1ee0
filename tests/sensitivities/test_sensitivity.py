import numpy as np
import nutpie
import pytest

import bayes_reserve as br
from tests.support import PAPER_TWEEDIE, close, model_id


def closed(model, triangle, **arguments):
    return br.sensitivity(model, triangle, posterior=False, seed=1, **arguments)


@pytest.mark.parametrize(
    ("model", "moves"),
    [
        (br.PoissonGamma(), False),
        (br.ADR(), False),
        (br.ADR(False), True),
        (br.PoissonGamma(lambda_origin=5e4), True),
    ],
    ids=model_id,
)
def test_scaling_every_psi_matters_only_where_the_level_binds(wm, model, moves):
    result = closed(model, wm, grid={"psi_scale": [0.8, 1.25]})
    assert (result.summary()["closed_change"].abs().max() > 1) == moves
    assert any("leaves this reserve unchanged" in note for note in result.notes) != moves


@pytest.mark.parametrize(
    "model",
    [
        br.PoissonGamma(),
        br.PoissonGamma(trend=True, cv_origin=0.03),
        br.ADR(),
        br.ADR(False),
        PAPER_TWEEDIE,
    ],
    ids=model_id,
)
def test_derivatives_match_finite_differences(wm, swiss, model):
    table = closed(model, swiss if model.name == "tweedie" else wm).derivatives()
    close(table["derivative"], table["finite_difference"], rtol=1e-3)


def test_derivatives_match_refits_through_the_public_settings_even_at_lambda_zero(wm):
    model = br.PoissonGamma(phi=12_000, lambda_origin=0, lambda_calendar=0.005)
    table, reserve = closed(model, wm).derivatives()["derivative"], model.fit(wm).reserve
    close(
        table["lambda_origin", ""],
        model.replace(lambda_origin=1).fit(wm).reserve - reserve,
        rtol=1e-3,
    )
    psi = wm.prior_ultimate + 100 * (np.arange(10) == 8)
    close(
        table["psi_origin", "8"],
        (model.replace(psi_origin=psi).fit(wm).reserve - reserve) / 100,
        rtol=1e-3,
    )


def test_named_scenarios_equal_direct_fits(wm):
    psi, years = wm.prior_ultimate, np.arange(10)
    pairs = {
        "one origin": (
            {"psi_origin": {9: 1.2}},
            br.PoissonGamma(psi_origin=psi * np.where(years == 9, 1.2, 1)),
        ),
        "tilt": ({"psi_tilt": 0.02}, br.PoissonGamma(psi_origin=psi * 1.02**years)),
        "inflation": ({"future_inflation": 0.03}, br.PoissonGamma(future_inflation=0.03)),
        "cv": ({"cv_origin": 0.1}, br.PoissonGamma(lambda_origin=0.01 * psi.mean())),
    }
    table = closed(
        br.PoissonGamma(), wm, scenarios={k: pair[0] for k, pair in pairs.items()}
    ).summary()
    close(
        table.loc["scenario", "closed_reserve"],
        [model.fit(wm).reserve for _, model in pairs.values()],
    )


def test_a_faster_external_pattern_lowers_tweedies_reserve(swiss):
    changes = closed(PAPER_TWEEDIE, swiss, grid={"pattern_speed": [1.0, 1.1]}).summary()[
        "closed_change"
    ]
    assert abs(changes.iloc[1]) < 0.01
    assert changes.iloc[2] < -10_000


def test_the_path_runs_from_the_offset_glm_to_chain_ladder(wm):
    path = closed(br.PoissonGamma(calendar=False), wm).path()["reserve"]
    close(path.iloc[[0, -1]], [6_644_053, 6_047_064], rtol=1e-3)


def test_a_whole_grid_of_posteriors_shares_one_compilation(wm, validations, monkeypatch):
    assert validations["poisson-gamma"].passed  # has compiled this shape
    monkeypatch.setattr(nutpie, "compile_pymc_model", None)
    grid, named = (
        {"psi_tilt": [0, 0.02], "cv_origin": [0.01, 0.2]},
        {"tight": {"prior_scale": 0.05}},
    )
    result = br.sensitivity(br.PoissonGamma(), wm, grid, named, seed=1, draws=500)
    table = result.summary()
    close(table.loc["grid", "posterior_reserve"], table.loc["grid", "closed_reserve"], rtol=0.03)
    tight = table.loc["scenario", "tight"]
    assert tight["closed_change"] == 0
    assert tight["posterior_error"] < 0.9 * table["posterior_error"].iloc[0]
    close(result.surface().loc["0.02", "0.2"], table["closed_reserve"].iloc[-1])


def test_power_scaling_predicts_a_rerun_with_the_scaled_prior(wm):
    """A half-normal raised to the power α is the half-normal with its scale over √α."""

    def run(scale):
        model = br.PoissonGamma(priors={"cv_calendar": br.priors.half_normal(scale)})
        return br.sensitivity(model, wm, {"psi_scale": [1]}, seed=1, draws=5000)

    first, second = run(0.015), run(0.015 / np.sqrt(0.8))
    row = first.power_scaling().loc["prior on cv_calendar"]
    means = [r._posterior.trace.predictions["expected_total"].mean() for r in (first, second)]
    assert row["reliable"]
    assert (
        row["sensitivity"] > 5 * first.power_scaling().loc["prior on relative_phi", "sensitivity"]
    )
    close(row["reserve_change_at_0.8"], means[1] - means[0], rtol=0.5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"grid": {"psi_scale": []}}, "0 points"),
        ({"grid": {"psi_scale": 1.1}}, "must be a list"),
        ({"scenarios": {"x": {"psi_origin": {2020: 1.1}}}}, "Unknown origin"),
        ({"scenarios": {"x": {"pattern_speed": 1.1}}}, "takes no pattern"),
    ],
)
def test_bad_scenarios_are_refused(wm, arguments, message):
    with pytest.raises(br.ReservingError, match=message):
        closed(br.PoissonGamma(), wm, **arguments)
