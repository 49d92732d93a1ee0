"""The warnings that a plain fit raises about itself."""

import pickle

import numpy as np
import pytest

import bayes_reserve as br
from benchmarks.known_truth import PATTERN, book
from tests.support import (
    CLOSED_MODELS,
    NAN,
    PAPER_TWEEDIE,
    case_file,
    close,
    edited,
    model_id,
    topics,
)

ANY_DATA = [br.PoissonGamma(), br.ADR(), br.ADR(variances="reml"), br.ODP(), br.ChainLadder()]


def test_a_note_is_a_string_with_a_severity_and_a_topic(wm):
    note = pickle.loads(pickle.dumps(br.ADR().fit(wm).notes[0]))
    assert isinstance(note, str)
    assert (note.severity, note.topic) == ("note", "pattern")


def test_the_clean_bundled_data_raise_no_warning(wm, swiss, italian):
    fits = [model.fit(wm) for model in CLOSED_MODELS]
    fits += [model.fit(triangle) for model in ANY_DATA for triangle in (swiss, italian)]
    fits += [PAPER_TWEEDIE.fit(swiss), br.Tweedie().fit(swiss)]
    assert not [(fit.model.name, fit.triangle.name, fit.warnings) for fit in fits if fit.warnings]


@pytest.mark.parametrize("model", ANY_DATA, ids=model_id)
def test_a_lumped_first_row_is_named(model):
    triangle = case_file("lumped_first_row.csv")
    fit = model.fit(triangle)
    assert 703 / 2 < fit.reserve < 703 * 2
    assert "Origin 2019" in topics(fit)["lumped origin"]
    assert not model.fit(br.Triangle.from_array(triangle.cumulative[1:, :-1], True)).warnings


def test_the_cell_that_gives_macks_error_is_named_and_leaving_it_empty_works():
    triangle = case_file("near_zero_cell.csv")
    fit = br.ChainLadder().fit(triangle)
    close(fit.prediction_error, 63_817_508, atol=1)
    assert "(origin 2022, development 12)" in topics(fit)["one cell"]
    amounts = triangle.cumulative.copy()
    amounts[3, 0] = NAN
    mended = br.ChainLadder().fit(br.Triangle.from_array(amounts, True))
    assert f"is {mended.prediction_error:.1f} in place of" in topics(fit)["one cell"]


@pytest.mark.parametrize("model", [br.PoissonGamma(), br.ODP(), br.Additive()], ids=model_id)
def test_a_misplaced_decimal_point_is_named(model, wm):
    fit = model.fit(edited(wm, [((2, 5), 100 * wm.incremental[2, 5])]))
    assert f"(origin {wm.origins[2] - wm.origins[0]}, development 5)" in topics(fit)["one cell"]


@pytest.mark.parametrize("model", ANY_DATA, ids=model_id)
@pytest.mark.parametrize("premium", [None, 1.05 ** np.arange(7)], ids=["bare", "premium"])
def test_a_textbook_triangle_gets_its_reserve_and_an_error_near_zero(model, premium):
    fit = model.fit(case_file("exact_pattern.csv").with_volumes(exposure=premium))
    close(fit.reserve, 149_388, atol=5)
    assert fit.prediction_error < 50
    assert "exact fit" in topics(fit)
    assert fit.one_year()["prediction_error"].iloc[-1] < 50


def test_a_refusal_of_incurred_claims_says_so_too():
    with pytest.raises(br.ReservingError, match=r"incurred.*ChainLadder"):
        br.ADR(variances="reml").fit(case_file("incurred_falling.csv"))


@pytest.mark.parametrize("model", [br.PoissonGamma(), br.ADR(), br.ODP()], ids=model_id)
def test_incurred_claims_are_called_so_with_the_model_that_can_take_them(model):
    found = topics(model.fit(case_file("incurred_falling.csv")))
    assert "incurred" in found
    assert "266.5" in found["far from payments"]
    assert "ChainLadder does" in found["far from payments"]


@pytest.mark.parametrize("model", [*ANY_DATA[:-1], br.CapeCod()], ids=model_id)
def test_amounts_that_only_fall_are_refused_and_not_reserved_at_zero(model):
    falling = np.outer([100, 112, 119, 133, 141], [1, 0.97, 0.95, 0.94, 0.935])
    falling += np.random.default_rng(1).uniform(0, 0.3, falling.shape)
    falling[np.add.outer(range(5), range(5)) > 4] = NAN
    triangle = br.Triangle.from_array(falling, True, exposure=[150] * 5)
    with pytest.raises(br.ReservingError, match=r"incurred claims.*ChainLadder"):
        model.fit(triangle)
    assert br.ChainLadder().fit(triangle).reserve < 0


def test_a_positive_sum_is_never_called_negative():
    paid = [[-30, 4, 2, 3], [50, 30, 2, NAN], [60, 35, NAN, NAN], [55, NAN, NAN, NAN]]
    notes = br.ODP(phi=1).fit(br.Triangle.from_array(paid, False)).notes
    assert any("period 3 (3.000) have a positive sum" in note for note in notes)
    assert not any("(3.000)" in note and "less than zero" in note for note in notes)


def quarterly_books(span, n):
    rng, pattern, volumes = np.random.default_rng(3), np.repeat(PATTERN[:4], 4), np.full(40, 2.5e5)
    origins = [f"{2015 + k // 4}Q{k % 4 + 1}" for k in range(40)]
    for _ in range(n):
        paid, truth = book(
            rng, volumes, pattern, phi=100, cv_origin=0.02, cv_calendar=0.1, span=span
        )
        yield br.Triangle.from_array(paid, False, volumes, origins=origins), truth


@pytest.mark.parametrize("model", [br.PoissonGamma(), br.ADR()], ids=model_id)
def test_shocks_that_last_a_year_are_warned_of_and_the_remedy_states_the_actual_error(model):
    books = list(quarterly_books(4, 60))
    assert np.mean(["calendar span" in topics(model.fit(t)) for t, _ in books[:20]]) > 0.7
    assert (
        np.mean(["calendar span" in topics(model.fit(t)) for t, _ in quarterly_books(1, 20)]) < 0.2
    )
    fits = [model.replace(calendar_span="year").fit(t) for t, _ in books]
    actual = np.sqrt(
        np.mean([(f.reserve - truth) ** 2 for f, (_, truth) in zip(fits, books, strict=True)])
    )
    stated = np.sqrt(np.mean([fit.prediction_error**2 for fit in fits]))
    close(stated, actual, rtol=3 / np.sqrt(2 * len(books)))


@pytest.mark.parametrize("model", [br.PoissonGamma(), br.ADR()], ids=model_id)
def test_a_years_shock_goes_on_past_a_valuation_inside_it_in_every_engine(model):
    triangle = next(quarterly_books(4, 1))[0].as_of("2020Q2")
    model = model.replace(calendar_span="year")
    fit = model.fit(triangle)
    assert fit.parameters().index.get_level_values("period").isin(["2020Q1 to 2020Q4"]).any()
    for other in (
        model.sample(triangle, seed=1, dispersions="fixed", draws=1000),
        model.bootstrap(triangle, 3000, seed=1),
    ):
        assert abs(other.reserve - fit.reserve) < 0.1 * fit.prediction_error
        close(other.prediction_error, fit.prediction_error, rtol=0.06)
    one_year = fit.one_year()["prediction_error"].iloc[-1]
    close(model.re_reserve(triangle, 3000, seed=1).prediction_error, one_year, rtol=0.06)


@pytest.mark.parametrize("cell", [(0, 0), (7, 1), (2, 2)])
def test_a_wild_cell_that_pulls_the_fit_onto_itself_is_named(cell):
    paid, _ = book(np.random.default_rng(1), np.full(10, 1e6), phi=300, cv_calendar=0.005)
    paid[cell] *= 10
    found = topics(br.PoissonGamma().fit(br.Triangle.from_array(paid, False)))
    assert "(origin {}, development {})".format(*cell) in found["one cell"]


def test_inflation_against_a_flat_exposure_is_warned_of_and_the_remedy_works():
    calendar = np.add.outer(range(10), range(10))
    mean = 1e6 * PATTERN * 1.04**calendar
    paid = 500 * np.random.default_rng(1).poisson(mean / 500)
    triangle = br.Triangle.from_array(np.where(calendar < 10, paid, NAN), False, [1] * 10)
    model, truth = br.PoissonGamma(cv_origin=0.01), paid[calendar >= 10].sum()
    fit = model.fit(triangle)
    assert 1 / 1.3 < fit.reserve / truth < 0.9
    assert "trend=true" in topics(fit)["far from payments"]
    close(model.replace(trend=True).fit(triangle).reserve, truth, rtol=0.04)


@pytest.mark.parametrize("development", [1, 3])
@pytest.mark.parametrize("typed_as", ["payment", "cumulative amount"])
def test_chain_ladder_names_the_end_of_the_link_that_is_wrong(wm, development, typed_as):
    amounts = (wm.incremental if typed_as == "payment" else wm.cumulative).copy()
    amounts[2, development] *= 100
    fit = br.ChainLadder().fit(br.Triangle.from_array(amounts, typed_as != "payment"))
    assert f"(origin 2, development {development})" in topics(fit)["one cell"]
