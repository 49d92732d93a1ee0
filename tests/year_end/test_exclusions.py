import re
from ast import literal_eval

import numpy as np
import pytest

import bayes_reserve as br
from hlik.margins import match_margins
from tests.support import (
    CLOSED_MODELS,
    NAN,
    PAPER_TWEEDIE,
    case_file,
    close,
    edited,
    model_id,
    printed,
    sample,
    simulated,
    topics,
)

ON_INCREMENTS = [model for model in CLOSED_MODELS if model.name != "chain-ladder"]
DEAR = br.Inflation(past=0.04, future=[0.06, 0.02])


def test_the_latest_four_diagonals_of_genins_give_the_published_figures():
    fit = br.ChainLadder().fit(sample("genins").excluding(keep_latest=4))
    printed([fit.reserve, fit.prediction_error], [18_895_573.06, 2_550_023.96], unit=0.01)


@pytest.mark.parametrize(
    "model",
    [*ON_INCREMENTS, br.PoissonGamma(psi_origin="payments", inflation=DEAR)],
    ids=model_id,
)
def test_an_excluded_cell_is_paid_but_fitted_as_if_unknown(model, wm):
    wild = edited(wm, [((3, 2), 9e6)])
    fit = model.fit(wild.excluding(cells=[(3, 2)], reason="one large claim"))
    unknown = model.fit(edited(wm, [((3, 2), NAN)]))
    close(fit.summary().iloc[:, :2], unknown.summary().iloc[:, :2], rtol=1e-9)
    close(fit.summary()["paid"]["Total"], np.nansum(wild.incremental))
    assert "one large claim" in topics(fit, "note")["exclusions"]
    assert not fit.warnings


def test_tweedie_passes_over_an_excluded_cell_that_it_would_refuse(swiss):
    negative = edited(swiss, [((2, 3), -5.0)]).excluding(cells=(2, 3))
    unknown = edited(swiss, [((2, 3), NAN)])
    close(PAPER_TWEEDIE.fit(negative).reserve, PAPER_TWEEDIE.fit(unknown).reserve)


def test_a_fitted_tail_leaves_out_the_excluded_links(wm):
    cut, tail = edited(wm, [((1, 8), 9e5)]).excluding(cells=(1, 8)), br.Tail()
    other = edited(wm, [((1, 8), 1.0)]).excluding(cells=(1, 8))
    close(tail.estimate(cut)[0].factor, tail.estimate(other)[0].factor)


def test_the_margins_are_matched_on_a_narrow_band(wm):
    band = wm.excluding(keep_latest=3)
    levels, pattern, solved = match_margins(
        wm.incremental[..., None], wm.observed & ~band.excluded, wm.grid.latest
    )
    assert solved[0]
    close(np.outer(levels, pattern), br.ODP().fit(band).expected(), rtol=1e-7)


@pytest.mark.parametrize(
    ("model", "places", "named"),
    [
        (br.ODP(), {"origins": 7}, "origin 7"),
        (br.ODP(), {"keep_latest": 1}, "apart from the pattern"),
        (br.PoissonGamma(), {"cells": (0, 9)}, "development period 9"),
        (br.PoissonGamma(psi_origin="payments"), {"calendar": 9, "cells": (0, 0)}, "origin 9"),
        (br.BornhuetterFerguson(), {"cells": [(i, 0) for i in range(10)]}, "period 0"),
        (br.ChainLadder(), {"origins": 0}, "factor out of development period 8"),
        (br.ChainLadder(), {"keep_latest": 1}, "too few cells"),
    ],
)
def test_a_parameter_without_evidence_is_refused_by_name(model, places, named, wm):
    with pytest.raises(br.ReservingError, match=f"The exclusions leave.*{named}"):
        model.fit(edited(wm, []).excluding(**places))


def test_the_remedies_for_an_excluded_origin_work(wm):
    triangle = edited(wm, [])
    for model in (br.ChainLadder(), br.BornhuetterFerguson(), br.CapeCod(), br.ADR()):
        assert model.fit(triangle.excluding(origins=7)).summary()["reserve"][7] > 0
    selected = br.ChainLadder(factors={8: 1.002}).fit(triangle.excluding(origins=0)).summary()
    close(selected["reserve"][1], 0.002 * wm.paid[1])
    assert selected["estimation_error"][1] > 0


@pytest.mark.parametrize(
    ("places", "message"),
    [
        ({}, "needs cells"),
        ({"cells": (9, 1)}, "after the valuation"),
        ({"cells": [(1, 2, 3)]}, "an origin and a development period"),
        ({"origins": 2020}, "Unknown origin"),
        ({"calendar": 10}, "Unknown past calendar"),
        ({"keep_latest": 0}, "at least 1"),
        ({"origins": range(10)}, "leaves no cell"),
    ],
)
def test_a_place_that_does_not_exist_is_refused(places, message, wm):
    with pytest.raises(br.ReservingError, match=message):
        edited(wm, []).excluding(**places)


def test_exclusions_follow_a_cut_and_change_the_fingerprint(wm):
    plain = edited(wm, [])
    later = plain.excluding(cells=(5, 4))
    assert later.fingerprint() != plain.fingerprint()
    assert later.as_of(8).fingerprint() == plain.as_of(8).fingerprint()
    moved = plain.excluding(keep_latest=3, origins=[2, 9]).as_of(7)
    assert (moved.excluded == plain.as_of(7).excluding(calendar=range(5), origins=2).excluded).all()


def test_a_coarser_cell_is_excluded_whole_or_refused():
    quarters = [f"{2020 + k // 4}Q{k % 4 + 1}" for k in range(16)]
    fine = simulated(1, 16, 16, origins=quarters)[0]
    annual = fine.to_grain("annual")
    for given, same in (
        ({"keep_latest": 8}, {"keep_latest": 2}),
        ({"calendar": quarters[4:8]}, {"calendar": 2021}),
        ({"origins": quarters[4:8]}, {"origins": 2021}),
    ):
        coarse = fine.excluding(**given).to_grain("annual")
        assert coarse.fingerprint() == annual.excluding(**same).fingerprint()
    with pytest.raises(br.ReservingError, match=r"origin 2020, development 24.*partly"):
        fine.excluding(calendar="2021Q2").to_grain("annual")


def test_the_table_gives_each_exclusions_effect_and_a_saved_fit_keeps_them(wm, tmp_path):
    plain, model = edited(wm, [((3, 2), 3e6)]), br.ODP(tail=br.Tail(1.01))
    first = plain.excluding(calendar=4, reason="strike")
    fit = model.fit(first.excluding(cells=(3, 2), reason="fire"))
    table = fit.exclusions()
    assert list(table["reason"]) == ["strike", "fire", ""]
    assert list(table["cells"]) == [5, 1, 6]
    close(table["reserve_change"].iloc[1], fit.reserve - model.fit(first).reserve)
    close(table["error_change"].iloc[2], fit.prediction_error - model.fit(plain).prediction_error)
    fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").triangle.exclusions == fit.triangle.exclusions


@pytest.mark.parametrize("model", [br.PoissonGamma(), br.ADR(), br.ODP()], ids=model_id)
def test_the_referee_works_the_exclusions_out_for_itself(model, wm, monkeypatch):
    triangle = edited(wm, []).excluding(keep_latest=7, calendar=6).excluding(cells=(4, 1))

    def gap():
        solution = model.solve(triangle)
        referee = solution.reference().first_order(solution.dispersions())
        return abs(referee.reserves[10] / solution.reserves.sum() - 1)

    assert gap() < 1e-7
    monkeypatch.setattr(br.Triangle, "excluded", property(lambda t: np.zeros(t.shape, bool)))
    assert gap() > 1e-3


@pytest.mark.parametrize("model", [br.ChainLadder(), br.ODP()], ids=model_id)
def test_the_exclusion_that_the_one_cell_warning_offers_works(model, wm):
    triangle = edited(wm, [((2, 5), 100 * wm.incremental[2, 5])])
    if model.name == "chain-ladder":
        triangle = case_file("near_zero_cell.csv")
    fit = model.fit(triangle)
    cells = literal_eval(re.search(r"cells=(\[.*\])", topics(fit)["one cell"])[1])
    mended = model.fit(triangle.excluding(cells=cells))
    assert "one cell" not in topics(mended)
    assert mended.prediction_error < fit.prediction_error / 3


def test_a_lumped_origin_is_offered_an_exclusion_only_if_the_model_can_do_without_it():
    square = case_file("lumped_first_row.csv")
    assert "Remove that row" in topics(br.ChainLadder().fit(square))["lumped origin"]
    wide = br.Triangle.from_array(square.cumulative[:, :-1], True)
    assert "origins=[0]" in topics(br.ChainLadder().fit(wide))["lumped origin"]
    mended = br.ChainLadder().fit(wide.excluding(origins=[0]))
    assert not mended.warnings
    close(
        mended.reserve,
        br.ChainLadder().fit(br.Triangle.from_array(wide.cumulative[1:], True)).reserve,
    )


def test_a_cell_after_the_valuation_is_refused_with_a_remedy(wm):
    with pytest.raises(br.ReservingError, match="or take a later valuation"):
        wm.as_of(6).excluding(cells=(3, 4))
    assert wm.as_of(7).excluding(cells=(3, 4)).excluded.sum() == 1
