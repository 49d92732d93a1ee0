"""Meyers' changing settlement rate model (CAS Monograph 8), as the Bayesian reference.

It predicts ultimates only, so each origin's outstanding amount is placed in its last cell.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import bayes_reserve as br
from bayes_reserve.engines.graph.base import Graph
from bayes_reserve.engines.graph.transforms import Around
from bayes_reserve.models.base import solves
from bayes_reserve.models.basis import Basis
from bayes_reserve.models.solution import Solution

WIDE = np.sqrt(10)


@dataclass(frozen=True)
class CSR(br.Model):
    name: ClassVar = "csr"
    title: ClassVar = "Changing settlement rate"
    description: ClassVar = "Lognormal cumulative payments whose pattern changes with the origin."
    engines: ClassVar = ("bayes",)
    sampler_defaults: ClassVar = {"draws": 2500, "tune": 1000, "target_accept": 0.99}


@solves(CSR)
class CSRSolution(Solution):
    def __init__(self, model: CSR, basis: Basis) -> None:
        super().__init__(basis)
        if self.triangle.exposure is None or np.nanmin(self.triangle.cumulative) <= 0:
            raise br.ReservingError("CSR needs premiums and positive cumulative payments.")

    def graph(self, fixed: bool) -> Any:
        return CSRGraph(
            triangle=self.triangle, grid=self.grid, cells=self.observed, hyperparameters={}
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class CSRGraph(Graph):
    variables: ClassVar = {
        "gamma": (),
        "logelr": (),
        "level": ("origin",),
        "beta": ("development",),
        "sigma": ("development",),
    }

    def data(self) -> dict[str, Any]:
        ratios = np.log(self.triangle.cumulative / self.triangle.exposure[:, None])
        steps = np.nanmean(np.diff(ratios, axis=1), axis=0)
        beta = np.append(-np.cumsum(steps[::-1])[::-1], 0.0)
        level = np.nanmean(ratios - beta, axis=1)
        return {
            "cell_ratio": ratios.ravel()[self.cells],
            "beta_start": beta[:-1],
            "first_start": level[0],
            "later_start": level[1:],
        }

    def define(self, data: Any) -> None:
        origins, periods = self.triangle.shape

        def near(name: str) -> Around:
            return Around(data.guide(f"{name}_start"), 0.02)

        logelr = pm.Normal("logelr", -0.4, WIDE, default_transform=near("first"))
        # logelr + α, since that sum is what the data pin down; α of the first origin is 0.
        later = pm.Normal("later", logelr, WIDE, shape=origins - 1, default_transform=near("later"))
        level = pm.Deterministic("level", pt.concatenate([logelr[None], later]), dims="origin")
        early = pm.Normal("early", 0, WIDE, shape=periods - 1, default_transform=near("beta"))
        beta = pm.Deterministic("beta", pt.concatenate([early, [0.0]]), dims="development")
        gamma = pm.Normal("gamma", 0, 0.05, default_transform=Around(0.0, 0.02))
        parts = pm.Uniform("a", 0, 1, shape=periods)
        sigma = pm.Deterministic("sigma", pt.sqrt(pt.cumsum(parts[::-1])[::-1]), dims="development")
        w, d = data["cell_origin"], data["cell_development"]
        pm.Normal(
            "paid", level[w] + beta[d] * (1 - gamma) ** w, sigma[d], observed=data["cell_ratio"]
        )

    def predict(self, draws: dict, cells: np.ndarray, rng: np.random.Generator) -> tuple:
        triangle, grid = self.triangle, self.grid
        ultimates = triangle.exposure * rng.lognormal(draws["level"], draws["sigma"][:, -1:])
        is_last = grid.development[cells] == grid.shape[1] - 1
        payments = (ultimates - triangle.paid)[:, grid.origin[cells]] * is_last
        return payments, payments
