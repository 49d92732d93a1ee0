"""A graph as functions of the sampler's coordinates, for many points at once."""

import threading
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_reserve.common.arrays import Array, Index
from bayes_reserve.engines.graph.base import Draws, Graph, Tensor
from bayes_reserve.engines.graph.batched import Batched
from bayes_reserve.engines.graph.inputs import pack

_KEPT = 16
_densities: dict[Hashable, "_Functions"] = {}
_lock = threading.Lock()


class _Functions:
    """Those of one shape of graph. Each is built on first use, and takes the data as arguments."""

    def __init__(self, graph: Graph) -> None:
        self.model = model = graph.model(reusable=True)
        self.shapes = {
            rv.name: tuple(len(model.coords[dim]) for dim in graph.variables[rv.name])
            if rv.name in graph.variables
            else rv.type.shape  # one that the trace does not keep
            for rv in model.free_RVs
        }
        self.ends = np.cumsum([int(np.prod(shape)) for shape in self.shapes.values()])
        self.named = [*model.free_RVs, *model.deterministics]
        self._buffers = [model[name] for name in pack(graph.values())]
        self._flat, self._hyperparameters = graph.flat, tuple(graph.hyperparameters)
        self._built: dict[Callable[..., Any], Batched] = {}

    def variables(self) -> list[Tensor]:
        return self.model.replace_rvs_by_values(self.named)

    def terms(self) -> list[Tensor]:
        """The log density: of each free variable, and then of the data."""
        model = self.model
        terms = model.logp([*model.basic_RVs, *model.potentials], sum=False)
        sums, free = [term.sum() for term in terms], len(model.free_RVs)
        return [*sums[:free], pt.add(*sums[free:])]

    def gradients(self) -> list[Tensor]:
        model = self.model
        informative = [rv for rv in model.basic_RVs if rv.name not in self._flat]
        logp = model.logp([*informative, *model.potentials])
        return pt.grad(logp, model.value_vars, disconnected_inputs="ignore")

    def data_and_hyperpriors(self) -> list[Tensor]:
        model = self.model
        hyperparameters = [rv for rv in model.free_RVs if rv.name in self._hyperparameters]
        terms = [*model.observed_RVs, *model.potentials, *hyperparameters]
        return [model.logp(terms, jacobian=False)]

    def function(self, outputs: Callable[["_Functions"], list[Tensor]]) -> Batched:
        with _lock:
            if outputs not in self._built:
                self._built[outputs] = Batched(self.model.value_vars, outputs(self), self._buffers)
            return self._built[outputs]


@dataclass(frozen=True, eq=False)
class Density:
    """A graph with its data. Every method takes a row for each point."""

    _functions: _Functions
    _data: tuple[Array, ...]
    _cells: int

    @classmethod
    def of(cls, graph: Graph) -> "Density":
        with _lock:
            if graph.shape not in _densities:
                if len(_densities) >= _KEPT:
                    _densities.clear()
                _densities[graph.shape] = _Functions(graph)
            return cls(_densities[graph.shape], (), len(graph.cells)).given(graph.values())

    def given(self, values: Mapping[str, Any]) -> "Density":
        return replace(self, _data=tuple(pack(values).values()))

    def same_data(self, other: "Density") -> bool:
        return all(map(np.array_equal, self._data, other._data))

    @property
    def size(self) -> int:
        return int(self._functions.ends[-1])

    @property
    def coordinates(self) -> dict[str, Index]:
        """Each free variable's places in a point."""
        places = np.split(np.arange(self.size), self._functions.ends[:-1])
        return dict(zip(self._functions.shapes, places, strict=True))

    def points(self, sampled: Mapping[str, Array]) -> Array:
        """From the sampler's output, by chain and draw: the chains end to end."""
        parts = [sampled[value.name] for value in self._functions.model.value_vars]
        return np.hstack([part.reshape(part.shape[0] * part.shape[1], -1) for part in parts])

    def draws(self, points: Array) -> Draws:
        variables = self._functions.named
        values = self._run(_Functions.variables, points)
        return {variable.name: value for variable, value in zip(variables, values, strict=True)}

    def logp(self, points: Array, without: Collection[str] = ()) -> Array:
        """The sampler's log density, ``without`` the priors of some variables."""
        names = self._functions.shapes
        *priors, likelihood = self._run(_Functions.terms, points)
        return likelihood + sum(p for k, p in zip(names, priors, strict=True) if k not in without)

    def gradients(self, points: Array) -> Array:
        """Of that density, without the wide priors that stand for flat."""
        parts = self._run(_Functions.gradients, points)
        return np.hstack([part.reshape(len(points), -1) for part in parts])

    def data_and_hyperpriors(self, points: Array) -> Array:
        return self._run(_Functions.data_and_hyperpriors, points)[0]

    def _run(self, outputs: Any, points: Array) -> list[Array]:
        functions = self._functions
        columns = np.split(points, functions.ends[:-1], axis=1)
        pairs = zip(columns, functions.shapes.values(), strict=True)
        parts = [part.reshape(len(points), *shape) for part, shape in pairs]
        return functions.function(outputs)(parts, self._cells, self._data)
