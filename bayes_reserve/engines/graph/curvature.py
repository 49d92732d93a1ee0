"""A graph's own first-order answer: its mode, the curvature there, and its predictive function.

Nothing is sampled, and nothing comes from the closed form but the dispersions and the coordinates.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayes_reserve.common.arrays import Array
from bayes_reserve.engines.first_order import FirstOrder, solve
from bayes_reserve.engines.graph.base import Draws, Graph
from bayes_reserve.engines.graph.density import Density
from bayes_reserve.errors import ReservingError

_STEP = 1e-3  # the coordinates are scaled to standard errors, so one step suits them all


def first_order(graph: Graph, sums: Array) -> FirstOrder:
    """Of a graph whose dispersions are held. ``sums`` has a row for each future cell."""
    future, every = graph.grid.future, np.arange(len(graph.grid.origin))
    density = Density.of(graph)
    mode, free, curvature = _mode(density)
    steps = _STEP * np.eye(density.size)[free]
    at_mode, up, down = (density.draws(mode + h) for h in (0 * steps[:1], steps, -steps))
    means = graph.predict(at_mode, every, _Nudged())[0][0]
    expected = graph.values() | graph.as_expected(means[graph.cells], at_mode)
    information = _curvature(density.given(expected), mode)[np.ix_(free, free)]
    slopes = graph.predict(up, future, _Nudged())[0] - graph.predict(down, future, _Nudged())[0]
    noise, shocks = _surprises(lambda rng: graph.predict(at_mode, every, rng)[1][0])

    def with_shocks(matrix: Array) -> Array:
        whole = np.eye(len(matrix) + len(shocks))
        whole[: len(matrix), : len(matrix)] = matrix
        return whole

    slopes = np.vstack([slopes / (2 * _STEP), shocks[:, future]]).T
    return FirstOrder(
        means[future], slopes, noise[future], with_shocks(information), with_shocks(curvature), sums
    )


def scattered(graph: Graph, n: int) -> tuple[Draws, Array, Array]:
    """``n`` sets of parameters, the means that they give, and the graph's log density there.

    That density is of the data and the hyperparameters, with all their normalisers.
    """
    density = Density.of(graph)
    points = np.random.default_rng(0).uniform(-1, 1, (n, density.size))
    draws, logp = density.draws(points), density.data_and_hyperpriors(points)
    return draws, graph.predict(draws, np.arange(len(graph.grid.origin)), _Nudged())[0], logp


def _curvature(density: Density, point: Array) -> Array:
    steps = _STEP * np.eye(density.size)
    rows = density.gradients(point - steps) - density.gradients(point + steps)
    return (rows + rows.T) / (4 * _STEP)


def _mode(density: Density) -> tuple[Array, Any, Array]:
    """By Newton's steps: the mode, the coordinates that matter, and their curvature."""
    # The coordinates are centred near the closed estimates, but only the gradient ends the search.
    point = np.zeros(density.size)
    for _ in range(12):
        curvature = _curvature(density, point)
        free = np.abs(curvature.diagonal()) > 1e-9
        curvature, moved = curvature[np.ix_(free, free)], np.zeros(free.sum())
        for _ in range(20):
            step = solve(curvature, density.gradients(point[None])[0, free])
            step /= max(np.abs(step).max(), 1.0)
            point[free] += step
            moved += step
            if np.abs(step).max() < 1e-6 or np.abs(moved).max() > 2:
                break
        if np.abs(moved).max() < 1e-3:
            return point, free, curvature
    raise ReservingError("the search for the graph's mode did not settle")


class _Nudged(np.random.Generator):
    """Gives every variable its mean; in one call, ``columns`` get ``by`` deviations more."""

    def __init__(self, call: int = -1, columns: Any = slice(None), by: float = 0.0) -> None:
        super().__init__(np.random.PCG64(0))
        self.call, self.columns, self.by = call, columns, by
        self.widths: list[int] = []

    def _give(self, mean: Array, variance: Array) -> Any:
        values = np.array(mean, dtype=float)
        if len(self.widths) == self.call:
            values[:, self.columns] += self.by * np.sqrt(variance[:, self.columns])
        self.widths.append(values.shape[1])
        return values

    def poisson(self, lam: Any, size: Any = None) -> Any:  # type: ignore[override]
        return self._give(lam, lam)

    def standard_gamma(self, shape: Any) -> Any:  # type: ignore[override]
        return self._give(shape, shape)

    def standard_normal(self, size: Any) -> Any:  # type: ignore[override]
        return self._give(np.zeros(size), np.ones(size))


def _surprises(simulate: Callable[[_Nudged], Array]) -> tuple[Array, Array]:
    """Each cell's own variance, and by row its response to each shock that cells share."""
    plain = _Nudged()
    centre = simulate(plain)
    noise, shocks = np.zeros(len(centre)), [np.empty((0, len(centre)))]
    for call, width in enumerate(plain.widths):
        if width == len(centre):
            noise += (simulate(_Nudged(call, by=1.0)) - centre) ** 2
        else:
            shocks += [(simulate(_Nudged(call, k, 1.0)) - centre)[None] for k in range(width)]
    return noise, np.vstack(shocks)
