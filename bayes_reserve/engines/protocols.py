"""What each engine needs from a model's solution. A model fills those that it supports."""

from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
import pandas as pd

from bayes_reserve.common.arrays import Array, Index
from bayes_reserve.triangle.grid import Grid

if TYPE_CHECKING:
    from bayes_reserve.engines.graph.base import Graph


class Replicates(NamedTuple):
    """A row per replicate."""

    sums: Array  # a predictive draw, by origin and then by future period
    status: Index
    actual: Array | None = None  # by origin: the replicate's own outstanding claims,
    predicted: Array | None = None  # its refitted reserve,
    msep: Array | None = None  # and its estimated MSEP, with the total's last


class Sampleable(Protocol):
    def graph(self, fixed: bool) -> "Graph":
        """The graph, with its dispersions held at the closed estimates if ``fixed``."""

    def residual_table(self, cells: Index, fitted: Array, residuals: Array) -> pd.DataFrame: ...


class Replicable(Protocol):
    """For the bootstrap and re-reserving."""

    grid: Grid

    def replicates(self, rng: np.random.Generator, n: int, method: str) -> Replicates: ...

    def next_year(self, rng: np.random.Generator, n: int, hold: bool) -> Replicates:
        """Next year's payments plus the reserve refitted after them."""
