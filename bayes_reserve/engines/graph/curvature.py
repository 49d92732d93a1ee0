"""A graph's own first-order answer: its mode, the curvature there, and its predictive function.

Nothing is sampled, and nothing comes from the closed form but the dispersions and the coordinates.
"""

import threading
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from bayes_reserve.common.arrays import Array
from bayes_reserve.engines.first_order import FirstOrder, solve
from bayes_reserve.engines.graph.base import Draws, Graph
from bayes_reserve.engines.graph.inputs import pack
from bayes_reserve.errors import ReservingError

_STEP = 1e-3  # the coordinates are scaled to standard errors, so one step suits them all
_KEPT = 16
_densities: dict[Hashable, "Density"] = {}
_lock = threading.Lock()


class Density:
    """A shape of graph as functions of one vector, without the wide priors that stand for flat."""

    def __init__(self, graph: Graph) -> None:
        model = graph.model(reusable=True)
        sizes = [
            tuple(len(model.coords[dim]) for dim in graph.variables[rv.name])
            for rv in model.free_RVs
        ]
        self._shapes, self._ends = sizes, np.cumsum([int(np.prod(size)) for size in sizes])
        self._data, self.size = [model[name] for name in pack(graph.values())], self._ends[-1]
        informative = [rv for rv in model.basic_RVs if rv.name not in graph.flat]
        hyperparameters = [rv for rv in model.free_RVs if rv.name in graph.hyperparameters]
        named = [*model.free_RVs, *model.deterministics]
        self._names = [variable.name for variable in named]
        logp, values = model.logp(informative), model.value_vars
        # These run a few hundred times, which is quicker than compiling them.
        self._gradient, self._variables, self._terms = (
            pytensor.function(values, outputs, mode="FAST_COMPILE", on_unused_input="ignore")
            for outputs in (
                pt.grad(logp, values, disconnected_inputs="ignore"),
                model.replace_rvs_by_values(named),
                model.logp([*model.observed_RVs, *hyperparameters], jacobian=False),
            )
        )

    @classmethod
    def of(cls, graph: Graph) -> "Density":
        if graph.shape not in _densities:
            if len(_densities) >= _KEPT:
                _densities.clear()
            _densities[graph.shape] = cls(graph)
        return _densities[graph.shape].given(graph.values())

    def given(self, values: Mapping[str, Any]) -> "Density":
        for variable, buffer in zip(self._data, pack(values).values(), strict=True):
            variable.set_value(buffer.astype(variable.dtype))
        return self

    def gradient(self, point: Array) -> Array:
        return np.concatenate([np.ravel(part) for part in self._gradient(*self._split(point))])

    def curvature(self, point: Array) -> Array:
        steps = _STEP * np.eye(self.size)
        rows = np.array([self.gradient(point - h) - self.gradient(point + h) for h in steps])
        return (rows + rows.T) / (4 * _STEP)

    def draws(self, points: Array) -> Draws:
        columns = zip(*(self._variables(*self._split(point)) for point in points), strict=True)
        return {name: np.array(column) for name, column in zip(self._names, columns, strict=True)}

    def data_and_hyperpriors(self, point: Array) -> float:
        return float(self._terms(*self._split(point)))

    def _split(self, point: Array) -> list[Array]:
        parts = np.split(point, self._ends[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)]


def first_order(graph: Graph, sums: Array) -> FirstOrder:
    """Of a graph whose dispersions are held. ``sums`` has a row for each future cell."""
    future, every = graph.grid.future, np.arange(len(graph.grid.origin))
    with _lock:
        density = Density.of(graph)
        mode, free, curvature = _mode(density)
        steps = _STEP * np.eye(density.size)[free]
        at_mode, up, down = (density.draws(mode + h) for h in (0 * steps[:1], steps, -steps))
        means = graph.predict(at_mode, every, _Nudged())[0][0]
        expected = graph.values() | graph.as_expected(means[graph.cells])
        information = density.given(expected).curvature(mode)[np.ix_(free, free)]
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
    with _lock:
        density = Density.of(graph)
        points = np.random.default_rng(0).uniform(-1, 1, (n, density.size))
        draws, logp = (
            density.draws(points),
            np.array(list(map(density.data_and_hyperpriors, points))),
        )
    return draws, graph.predict(draws, np.arange(len(graph.grid.origin)), _Nudged())[0], logp


def _mode(density: Density) -> tuple[Array, Any, Array]:
    """By Newton's steps: the mode, the coordinates that matter, and their curvature."""
    # The coordinates are centred near the closed estimates, but only the gradient ends the search.
    point = np.zeros(density.size)
    for _ in range(12):
        curvature = density.curvature(point)
        free = np.abs(curvature.diagonal()) > 1e-9
        curvature, moved = curvature[np.ix_(free, free)], np.zeros(free.sum())
        for _ in range(20):
            step = solve(curvature, density.gradient(point)[free])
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
