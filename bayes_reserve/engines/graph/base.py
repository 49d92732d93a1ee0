"""What a graph must provide."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pymc as pm

from bayes_reserve.common.arrays import Array, Index
from bayes_reserve.engines.graph.inputs import Hyperparameter, Inputs, PackedInputs
from bayes_reserve.triangle import Triangle
from bayes_reserve.triangle.grid import Grid

type Draws = dict[str, Array]  # the draw is each array's first axis
type Tensor = Any

# A fixed effect has a normal prior this wide on the log scale, centred where the data put it: flat
# for every purpose, yet proper, and it leaves the mode where a flat prior has it.
FLAT = 5.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Graph(ABC):
    """A model's definition, with its data. ``cells`` are the observed cells in the likelihood."""

    # The dimensions of the variables that a trace keeps.
    variables: ClassVar[Mapping[str, tuple[str, ...]]]
    # Those with a flat prior, which a prior predictive check must hold to mean anything.
    flat: ClassVar[tuple[str, ...]] = ()

    triangle: Triangle
    grid: Grid
    cells: Index
    hyperparameters: Mapping[str, Hyperparameter]

    @abstractmethod
    def data(self) -> dict[str, Any]:
        """The model's own arrays. Whatever may differ between triangles of a shape belongs here."""

    @abstractmethod
    def define(self, data: Inputs) -> None:
        """Add the variables to the current PyMC model."""

    @abstractmethod
    def predict(self, draws: Draws, cells: Index, rng: np.random.Generator) -> tuple[Array, Array]:
        """By draw and cell: the expected payment given the parameters, and a simulated one."""

    @property
    def options(self) -> Hashable:
        """The settings that change which variables there are."""
        return ()

    @property
    def labels(self) -> dict[str, list[Any]]:
        triangle = self.triangle
        return {
            "origin": list(triangle.origins),
            "development": list(triangle.developments),
            "calendar": self.grid.shock_labels(triangle.calendar_label)[: self.grid.n_past_shocks],
        }

    @property
    def held_values(self) -> dict[str, float]:
        """The hyperparameters that are held. Every set of draws has them too."""
        return {name: each.value for name, each in self.hyperparameters.items() if each.held}

    @property
    def held(self) -> set[str]:
        """The variables that a reusable model samples although this graph holds them."""
        return set(self.held_values)

    @property
    def shape(self) -> Hashable:
        """Graphs of one shape differ only in ``values``, so they share a compilation."""
        sizes = tuple(len(labels) for labels in self.labels.values())
        families = tuple((name, each.prior.family) for name, each in self.hyperparameters.items())
        return type(self), self.options, sizes, families

    @property
    def payments(self) -> Array:
        return self.triangle.incremental.ravel()[self.cells]

    def observed(self) -> dict[str, tuple[tuple[str, ...], Array]]:
        return {"paid": (("cell",), self.payments)}

    def as_expected(self, means: Array, draws: Draws) -> dict[str, Any]:
        """The values that put all data at their means under a draw, for the expected curvature."""
        return {"cell_paid": means}

    def by_cell(self, log_likelihood: Mapping[str, Array]) -> Array:
        """Each cell's log likelihood, from that of the observed variables."""
        return log_likelihood["paid"]

    def values(self) -> dict[str, Any]:
        grid = self.grid
        values = {
            "cell_origin": grid.origin[self.cells],
            "cell_development": grid.development[self.cells],
            "cell_calendar": grid.shock[self.cells],
            "cell_paid": self.payments,
        }
        for name, each in self.hyperparameters.items():
            values |= each.values(name)
        return values | self.data()

    def model(self, reusable: bool = False) -> pm.Model:
        """The PyMC model; a reusable one is for the sampler, and serves every graph of a shape."""
        coords = {k: range(len(v)) if reusable else v for k, v in self.labels.items()}
        if not reusable:
            coords |= {dims[0]: range(len(values)) for dims, values in self.observed().values()}
        with pm.Model(coords=coords) as model:
            self.define((PackedInputs if reusable else Inputs)(self.values(), self.hyperparameters))
        return model
