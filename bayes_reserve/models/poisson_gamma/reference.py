"""Poisson-gamma and the ODP model, worked out again from the labels."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayes_reserve.common.arrays import Array
from bayes_reserve.engines.plain.cells import paying
from bayes_reserve.engines.plain.solver import Dispersions, PlainModel
from bayes_reserve.models.reference import Reference
from bayes_reserve.models.solution import Solution


class ODPReference(Reference):
    def __init__(self, solution: Solution, settings: Mapping[str, Any]) -> None:
        super().__init__(solution, settings)
        self.held: Dispersions = {"phi": settings["phi"]} if "phi" in settings else {}
        if "phi" in solution.held:
            self.held.setdefault("phi", solution.estimates["phi"])
        self.plain, self.statistic = self._model()

    def _model(self) -> tuple[PlainModel, str]:
        factors = ["development", "origin"]
        weight = self.cells["share"] * paying(self.cells, factors)
        return PlainModel(self.cells.assign(weight=weight, offset=0.0), factors), "pearson"

    def estimate(self, start: Dispersions | None = None) -> Dispersions:
        return self.solved(start, self.held, 1.0, self.statistic)

    def log_likelihood(self, means: Array, dispersions: Dispersions) -> float:
        known, phi = self.plain.known, dispersions["phi"]
        paid, means = self.cells["paid"].to_numpy()[known], means[known]
        if self.statistic == "deviance":
            count = paid / phi
            logp = special.xlogy(count, means / phi) - means / phi - special.gammaln(count + 1)
            return float((logp - np.log(phi)).sum())
        centre = self._centre[known]
        gain = paid * np.log(means / centre) - means + centre - (paid - centre) ** 2 / (2 * centre)
        return float((gain / phi - np.log(phi) / 2).sum())

    @cached_property
    def _centre(self) -> Array:
        """The means about which Pearson's statistic is taken."""
        return self.plain.mode({"power": 1.0, **self.solution.estimates}).means


class PoissonGammaReference(ODPReference):
    def _model(self) -> tuple[PlainModel, str]:
        cells, settings, volumes = self.cells.copy(), self.settings, self.volumes()
        cells["weight"] = cells["share"] * (volumes[cells["origin"]] > 0)
        cells["weight"] *= paying(cells, ["development"])
        index = cells["excess"]
        if "psi_calendar" in settings:
            index = index * np.array(settings["psi_calendar"])[cells["period"]]
        cells["offset"] = np.log(index)
        psi = np.where(volumes > 0, volumes, volumes[volumes > 0].mean())
        random = {"origin": ("origin", psi)}
        self.held |= self.held_variance("origin", psi)
        if settings["calendar"]:
            psi = np.ones(cells["shock"].max() + 1)
            if settings["calendar_span"] == "period" or self.triangle.grain == "annual":
                psi[cells["shock"]], cells["offset"] = index, 0.0
            random["calendar"] = "shock", psi
            self.held |= self.held_variance(
                "calendar", psi[cells["shock"][cells["ahead"] <= 0].unique()]
            )
        cells["time"] = cells["years"].clip(upper=None if settings["project_trend"] else 0)
        plain = PlainModel(cells, ["development"], random, ("time",) * settings["trend"])
        return plain, "pearson" if (cells["paid"][plain.known] < 0).any() else "deviance"
