"""Tweedie with counts, worked out again from the labels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_reserve.common.arrays import Array
from bayes_reserve.engines.plain.cells import paying
from bayes_reserve.engines.plain.solver import Dispersions, PlainModel
from bayes_reserve.models.reference import Reference
from bayes_reserve.models.solution import Solution


class TweedieReference(Reference):
    def __init__(self, solution: Solution, settings: Mapping[str, Any], groups: Array) -> None:
        super().__init__(solution, settings)
        self.phi_design, volumes = (
            np.array(settings.get("dispersion_design", groups)),
            self.volumes(),
        )
        if not settings.keys() & {"dispersion_design", "phi"}:
            self.shared.append("which development periods share a φ")
        exposure, psi = volumes / volumes.mean(), np.ones(len(volumes))
        if self.triangle.exposure is not None:
            exposure = self.restated(self.triangle.exposure, "exposure") * (volumes > 0)
            ratios = volumes[exposure > 0] / exposure[exposure > 0]
            psi[exposure > 0] = ratios / ratios.mean()
        random = {"origin": ("origin", psi)} if settings["origin"] == "random" else {}
        pattern = settings.get("pattern")
        if "link_ratios" in settings:
            developed = np.cumprod([1, *settings["link_ratios"]])
            pattern = np.diff(developed, prepend=0) / developed[-1]
        if pattern is not None and settings.get("development") != "fixed":
            random["development"] = "development", np.array(pattern)
        fixed = [name for name in ("development", "origin") if name not in random] or ["level"]
        cells = self.cells.assign(level=0, offset=np.log(self.cells["excess"]))
        cells["weight"] = exposure[cells["origin"]] * cells["share"] * paying(cells, fixed)
        self.plain = PlainModel(cells, fixed, random)
        self.held: Dispersions = {"phi": np.array(settings["phi"])} if "phi" in settings else {}
        for name, (_, means) in random.items():
            self.held |= self.held_variance(name, means)

    def estimate(self, start: Dispersions | None = None) -> Dispersions:
        from scipy import optimize

        def at(power: float) -> Dispersions:
            begun = start and {**start, "phi": self.plain.guess(power)["phi"]}
            return self.solved(begun, self.held, power, "counts", self.phi_design)

        def loss(power: float) -> float:
            found = at(power)
            mode = self.plain.mode(found)
            return -self.plain.log_profile(found, mode, self.log_likelihood(mode.means, found))

        if "power" in self.settings:
            return at(self.settings["power"])
        return at(optimize.minimize_scalar(loss, bounds=(1.05, 1.95), options={"xatol": 1e-4}).x)

    def log_likelihood(self, means: Array, dispersions: Dispersions) -> float:
        from scipy import stats

        cells, p = self.plain.cells[self.plain.known], dispersions["power"]
        phi = (np.zeros(self.triangle.shape[1]) + dispersions["phi"])[cells["development"]]
        means, shape = means[self.plain.known], (2 - p) / (p - 1)
        expected = cells["weight"] * (means / cells["weight"]) ** (2 - p) / (phi * (2 - p))
        sizes = stats.gamma(shape * cells["count"].clip(lower=1), scale=means / expected / shape)
        paid = sizes.logpdf(cells["paid"])[cells["count"] > 0]
        return float(stats.poisson.logpmf(cells["count"], expected).sum() + paid.sum())
