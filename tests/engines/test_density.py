import numpy as np
import pytest
from scipy import special

import bayes_reserve as br
from bayes_reserve.engines.graph.density import Density
from bayes_reserve.engines.graph.quadrature import stand_ins
from tests.support import PAPER_TWEEDIE, close, edited, model_id


@pytest.mark.parametrize("log_spread", [0.01, 1, 4])
def test_a_few_amounts_stand_for_thousands_in_a_sum_of_log_gammas(log_spread):
    amounts = np.append(np.random.default_rng(1).lognormal(10, log_spread, 5000), np.zeros(70))
    nodes, weights = stand_ins(amounts)
    assert len(nodes) < 200
    for phi in np.geomspace(1e-2, 1e9, 12):
        close(
            weights @ special.gammaln(nodes / phi + 1),
            special.gammaln(amounts / phi + 1).sum(),
            rtol=1e-10,
        )


@pytest.mark.parametrize("amounts", [[0.0], [5.0] * 9, [0, 0, 3, 3, 7.0]])
def test_few_distinct_amounts_stand_for_themselves(amounts):
    nodes, weights = stand_ins(np.array(amounts))
    assert np.repeat(nodes, weights.astype(int)).tolist() == amounts


def assert_is_pymcs_density(graph):
    """Point by point, of the model that users see, which shares no shortcut with the sampler's."""
    density, model = Density.of(graph), graph.model()
    points = np.random.default_rng(1).uniform(-1, 1, (4, density.size))
    logp, places = model.compile_logp(mode="FAST_COMPILE"), density.coordinates
    shapes = {name: value.shape for name, value in model.initial_point().items()}
    names = {rv.name: model.rvs_to_values[rv].name for rv in model.free_RVs}
    expected = [
        logp({value: point[places[rv]].reshape(shapes[value]) for rv, value in names.items()})
        for point in points
    ]
    close(np.diff(density.logp(points, graph.held)), np.diff(expected), atol=1e-6)


@pytest.mark.parametrize("model", [PAPER_TWEEDIE, br.ADR(), br.Drift()], ids=model_id)
def test_many_points_at_once_have_pymcs_own_density(wm, swiss, model):
    assert_is_pymcs_density(model.solve(swiss if model.name == "tweedie" else wm).graph(False))


@pytest.mark.parametrize("changes", [[], [((2, 6), 0), ((0, 9), 0)], [((3, 5), -9000)]])
def test_the_summed_normaliser_is_that_of_the_cells(wm, changes):
    assert_is_pymcs_density(br.PoissonGamma().solve(edited(wm, changes)).graph(False))


@pytest.mark.parametrize(
    "model",
    [br.ODP(), br.PoissonGamma(trend=True, inflation=br.Inflation(past=0.04, future=0.02))],
    ids=model_id,
)
def test_the_margins_give_the_likelihood_of_the_cells(wm, model):
    unpaid = edited(wm, [((9, 0), 0), ((0, 9), 0)]).excluding(cells=(2, 3))
    assert_is_pymcs_density(model.solve(unpaid).graph(False))


def test_the_summed_normaliser_is_that_of_many_cells():
    rng, calendar = np.random.default_rng(1), np.add.outer(np.arange(24), np.arange(24))
    mean = np.exp(4 - np.arange(24) / 4) * np.ones((24, 1))
    paid = np.where(calendar < 24, rng.gamma(rng.poisson(mean), 500), np.nan)
    graph = br.PoissonGamma().solve(br.Triangle.from_array(paid, False)).graph(False)
    assert len(graph.values()["paying_amounts"]) < len(graph.cells) / 3
    assert_is_pymcs_density(graph)


def test_a_graph_may_have_variables_that_its_trace_leaves_out(monkeypatch):
    """As the architecture page's example has."""
    from bayes_reserve.models import base

    monkeypatch.setattr(base, "MODELS", dict(base.MODELS))  # the example is no model of ours
    from benchmarks.csr import CSR

    paid = np.where(np.add.outer(range(4), range(4)) < 4, [50.0, 80, 90, 95], np.nan)
    triangle = br.Triangle.from_array(paid, True, np.full(4, 100.0))
    density = Density.of(CSR().solve(triangle).graph(False))
    assert density.draws(np.zeros((2, density.size)))["level"].shape == (2, 4)
