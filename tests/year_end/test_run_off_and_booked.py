import numpy as np
import pytest
from scipy import stats

import bayes_reserve as br
from tests.support import PAPER_TWEEDIE, close, model_id, printed, sample, simulated

MW2008 = [
    81_080.5468,
    52_222.0516,
    38_517.4943,
    29_104.1066,
    10_109.0020,
    3_876.0093,
    1_281.3024,
    399.4584,
]
SHARED = {"tail": br.Tail(1.03, 0.01, years=3), "inflation": br.Inflation(0.03, [0.05, 0.02])}


def test_chain_ladder_runs_off_as_published():
    fit = br.ChainLadder().fit(sample("mw2008"))
    printed(fit.run_off()["prediction_error"], MW2008, unit=1e-4)


def adds_up(fit):
    table = fit.run_off()
    close((table["prediction_error"] ** 2).sum(), fit.prediction_error**2, rtol=1e-9)
    close(table["prediction_error"][1], fit.one_year()["prediction_error"]["Total"])
    close(table["reserve"][1], fit.reserve)


@pytest.mark.parametrize(
    "model",
    [
        br.ChainLadder(factors={1: 1.4}),
        br.ODP(),
        br.OffsetGLM(),
        br.BuhlmannStraub(),
        br.PoissonGamma(calendar_span="year"),
        br.ADR(calendar_span="year"),
    ],
    ids=model_id,
)
def test_the_years_add_up_to_the_msep(model, wm):
    adds_up(model.fit(wm.excluding(keep_latest=6)))
    quarterly = simulated(2, 5, 16, step=4, grain="quarterly", origin_grain="annual")[0]
    adds_up(model.replace(**SHARED).fit(quarterly.as_of(periods_back=2)))


def test_tweedie_and_a_saved_fit_run_off_too(swiss, tmp_path):
    PAPER_TWEEDIE.fit(swiss).save(tmp_path / "fit.nc")
    adds_up(br.load(tmp_path / "fit.nc"))
    with pytest.raises(br.ReservingError, match="no closed one-year"):
        br.Additive().fit(swiss).run_off()


def test_the_margin_follows_the_risk_with_a_taper_and_its_floor():
    fit = br.ChainLadder().fit(sample("mw2008"))
    weights = [1, 0.8, 0.64, 0.512, 0.5, 0.5, 0.5, 0.5]
    expected = 0.04 * 1000 * sum(np.multiply(MW2008, weights) / 1.02 ** np.arange(1, 9)) / MW2008[0]
    rule = {"run_off": "risk", "taper": 0.8, "taper_floor": 0.5}
    close(fit.cost_of_capital_margin(0.04, 0.02, 1000, **rule), expected, rtol=1e-8)
    row = fit.accounts(0.02, cost_of_capital=0.04, capital=1000, **rule).iloc[-1]
    close(row["value"], expected, rtol=1e-8)
    assert "one-year error, tapered by 0.8" in row["basis"]
    for wrong in ({"run_off": "risky"}, {"taper": 90}, {"taper_floor": 0.5}):
        with pytest.raises(br.ReservingError, match=next(iter(wrong))):
            fit.accounts(**wrong)


def test_booked_reserves_get_their_percentiles_by_origin(wm):
    fit = br.ChainLadder().fit(wm)
    own = fit.summary()[1:-1]
    shape = np.sqrt(np.log1p((own["prediction_error"] / own["reserve"]) ** 2))
    booked = dict(
        zip(
            own.index,
            stats.lognorm(shape, scale=own["reserve"] * np.exp(-(shape**2) / 2)).ppf(0.8),
            strict=True,
        )
    )
    table = fit.against_booked(booked)
    close(table["percentile"], [np.nan, *[0.8] * 9, fit.confidence_level(sum(booked.values()))])
    close(fit.against_booked(6e6, 0.03)["percentile"], fit.confidence_level(6e6, 0.03))
    with pytest.raises(br.ReservingError, match="undiscounted"):
        fit.against_booked(booked, 0.03)
    del booked[wm.origins[4]]
    with pytest.raises(br.ReservingError, match=f"origin {wm.origins[4]}, which is still open"):
        fit.against_booked(booked)
    assert fit.against_booked(booked | {wm.origins[4]: 0})["percentile"].iloc[4] == 0
