"""The compiled refit against the general solver."""

import numpy as np
import pytest

import bayes_reserve as br
from hlik.refit import RefitStatus, refit, refit_compiled, refit_generally
from hlik.simulation import draw_amounts, draw_psi
from tests.support import PAPER_TWEEDIE, close, edited, simulated


def both_refits(model, triangle, n):
    solution, rng = model.solve(triangle), np.random.default_rng(1)
    amounts = draw_amounts(solution.fitted, rng, n, around_estimates=True)
    paid, counts = (
        a[:, solution.spec.observed] for a in solution.simulate(rng, amounts, slice(None))
    )
    arguments = (
        solution.spec,
        solution.grid.origin,
        paid,
        None if solution.counts is None else counts,
    )
    return refit_compiled(*arguments), refit_generally(*arguments)


def assert_same(fast, reference):
    solved = reference.status == RefitStatus.CONVERGED
    assert solved.mean() > 0.9
    assert ((fast.status == RefitStatus.CONVERGED) == solved).all()
    for name in ("amounts", "msep", "prior_amounts"):
        close(getattr(fast, name)[solved], getattr(reference, name)[solved], rtol=1e-5, atol=1e-9)


def test_poisson_gamma_refits_agree_including_zero_columns_and_lambda_at_zero(wm):
    fast, reference = both_refits(br.PoissonGamma(), wm, 500)
    assert_same(fast, reference)
    assert (fast.amounts == 0).any(axis=1).sum() > 100
    assert (fast.lambdas[:, 0] == 0).sum() > 100
    assert ((fast.lambdas == 0) == (reference.lambdas == 0)).all()


def test_tweedie_refits_agree(swiss):
    assert_same(*both_refits(PAPER_TWEEDIE, swiss, 500))


@pytest.mark.parametrize(
    "model",
    [
        br.PoissonGamma(trend=True),
        br.PoissonGamma(calendar=False, phi=9000),
        br.PoissonGamma(cv_origin=0.05),
        br.ODP(),
        br.OffsetGLM(),
    ],
    ids=repr,
)
def test_other_structures_agree_with_a_gap_and_a_negative_cell(wm, model):
    assert_same(*both_refits(model, edited(wm, [((2, 3), np.nan), ((1, 6), -2000)]), 40))


@pytest.mark.parametrize("origin", ["fixed", "random"])
def test_tweedie_with_fixed_development_agrees(swiss, origin):
    assert_same(*both_refits(br.Tweedie(1.6, origin=origin), swiss, 40))


def test_refits_agree_when_cells_hold_few_payments():
    assert_same(*both_refits(br.PoissonGamma(), simulated(1, cv=0.4, phi=4e5)[0], 100))


def test_a_replicate_with_no_estimate_is_kept_and_marked(wm):
    solution = br.PoissonGamma().solve(wm)
    observed = solution.spec.observed
    paid = np.stack([solution.payments[observed], np.zeros(len(observed))])
    result = refit(solution.spec, solution.fitted, solution.grid.origin, paid)
    assert result.status.tolist() == [RefitStatus.CONVERGED, RefitStatus.DISPERSIONS_HELD]
    close(result.amounts.sum(axis=1), [6_735_458, 0], atol=1)


def test_refits_agree_when_each_replicate_has_its_own_psi_and_cells_have_prices(wm):
    solution = br.PoissonGamma(inflation=br.Inflation(0.02, 0.1)).solve(wm)
    rng, spec = np.random.default_rng(1), solution.spec
    paid = solution.simulate(rng, np.tile(solution.expected, (60, 1)), slice(None))[0]
    arguments = (
        spec,
        solution.grid.origin,
        paid[:, spec.observed],
        None,
        draw_psi(solution.fitted, rng, 60),
    )
    assert_same(refit_compiled(*arguments), refit_generally(*arguments))


@pytest.mark.parametrize(("rows", "periods"), [(4, 4), (13, 7), (33, 33)])
def test_refits_agree_at_sizes_that_fill_no_whole_blocks(rows, periods):
    assert_same(*both_refits(br.PoissonGamma(), simulated(1, rows, periods)[0], 20))


@pytest.mark.parametrize("size", [1, 3, 4, 8, 9, 30])
def test_the_blocked_sweep_is_the_inverse_and_refuses_a_singular_matrix(size):
    from hlik.refit.matrices import ROWS, padded, sweep, zeros

    def swept(matrix):
        room = zeros((padded(size), padded(size)))
        room[:size, :size] = np.tril(matrix)
        scales, panels = matrix.diagonal().copy(), zeros((4, ROWS, padded(size)))
        return sweep(room, size, scales, panels), room[:size, :size]

    root = np.random.default_rng(size).normal(size=(size, 2 * size))
    done, inverse = swept(root @ root.T)
    assert done
    close(inverse, np.linalg.inv(root @ root.T), atol=1e-12)
    assert not swept(np.ones((size, size)) * (size > 1))[0]


@pytest.mark.parametrize("phi", [100, 12_000, 400_000])
def test_refits_with_held_dispersions_agree_however_far_apart_the_replicates_are(wm, phi):
    model = br.PoissonGamma(phi=phi, cv_origin=0.3, cv_calendar=0.1)
    assert_same(*both_refits(model, wm, 150))
