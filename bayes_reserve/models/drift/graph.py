"""The drift graph: origin level, settlement speed and calendar effect as random walks."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import stats

from bayes_reserve.common.arrays import Array, Index
from bayes_reserve.engines.graph.base import FLAT, Draws, Graph, Inputs, Tensor
from bayes_reserve.engines.graph.transforms import Around
from bayes_reserve.models.drift.coordinates import ByShares
from bayes_reserve.triangle.periods import GRAINS

DEGREES_OF_FREEDOM = 15
HAZARD_STEP = 0.4  # of the log rate of settlement, over a year of development
DISPERSION_STEP = 0.25  # of the log dispersion, likewise
FIRST_HAZARD = (np.log(0.4), 1.5)  # the log annual rate in the first period: mean and deviation
NOISE_FLOOR = 0.002  # of an average ultimate, so that a run of zeros cannot shrink the noise away

_MEAN_SIZE = stats.t(DEGREES_OF_FREEDOM).expect(abs)


def shares(hazard: Tensor, before: Tensor, whole: Tensor, speed: Tensor, backend: Any) -> Tensor:
    """A period's share of its origin's payments, if claims settle at ``speed × hazard``."""
    return (
        backend.exp(-speed * before)
        * backend.expm1(-speed * hazard)
        / backend.expm1(-speed * whole)
    )


def two_sides(
    mean: Tensor, scale: Tensor, skew: Tensor, backend: Any
) -> tuple[Tensor, Tensor, Tensor]:
    """The mode, and the scales below and above it, of a two-piece Student-t with this mean.

    A cell that is small against its noise leans most to the right, like a sum of a few claims.
    """
    lean = backend.tanh(skew * scale / (scale + mean + 1e-300))
    return mean - 2 * _MEAN_SIZE * lean * scale, scale * (1 - lean), scale * (1 + lean)


def noise_logp(paid: Tensor, mean: Tensor, scale: Tensor, skew: Tensor) -> Tensor:
    mode, below, above = two_sides(mean, scale, skew, pt)
    distance = (paid - mode) / pt.switch(paid < mode, below, above)
    return pm.logp(pm.StudentT.dist(nu=DEGREES_OF_FREEDOM), distance) - pt.log(scale)


def noise(mean: Array, scale: Array, skew: Array, rng: Any = None, size: Any = None) -> Array:
    mode, below, above = two_sides(mean, scale, skew, np)
    shape = mode.shape if size is None else size
    side = np.where(rng.uniform(size=shape) * (below + above) < below, -below, above)
    return mode + side * np.abs(rng.standard_t(DEGREES_OF_FREEDOM, shape))


@dataclass(frozen=True, eq=False, kw_only=True)
class DriftGraph(Graph):
    """``E[paid] = volume × level × share × calendar effect``, with skewed Student-t noise."""

    variables: ClassVar = {
        **dict.fromkeys(["log_total", "skew", "relative_phi"], ()),
        **dict.fromkeys(["cv_origin", "step_level", "step_speed", "step_calendar"], ()),
        **dict.fromkeys(
            ["origin_shock", "level_shock", "speed_shock", "level", "speed"], ("origin",)
        ),
        **dict.fromkeys(["calendar_shock", "calendar_effect"], ("calendar",)),
        **dict.fromkeys(["hazard_step", "hazard", "dispersion_shock", "phi"], ("development",)),
    }
    flat: ClassVar = ("log_total",)

    volumes: Array
    index: Array  # a known multiplier of every cell
    systemic: float
    start_pattern: Array
    is_long: bool  # follows from the shape; on short triangles the rates themselves mix better

    def define(self, data: Inputs) -> None:
        origin, development = data["cell_origin"], data["cell_development"]

        def walk(name: str, dims: str, root_years: Tensor) -> Tensor:
            """A random walk about its own mean; its first shock is idle."""
            shocks = pm.Normal(f"{name}_shock", dims=dims)
            path = pt.cumsum(shocks)
            return data.hyperparameter(f"step_{name}") * root_years * (path - path.mean())

        own = data.hyperparameter("cv_origin") * pm.Normal("origin_shock", dims="origin")
        level = pt.exp(walk("level", "origin", data["root_origin_years"]) + own)
        speed = pt.exp(walk("speed", "origin", data["root_origin_years"]))
        calendar = pt.exp(walk("calendar", "calendar", data["root_years"]))
        pm.Deterministic("speed", speed, dims="origin")
        pm.Deterministic("calendar_effect", calendar, dims="calendar")

        coordinates = ByShares if self.is_long else Around
        moves = coordinates(data.guide("hazard_start"), 0.2 * data.guide("hazard_sd"))
        steps = pm.Normal(
            "hazard_step",
            data["hazard_mean"],
            data["hazard_sd"],
            dims="development",
            default_transform=moves,
        )
        hazard = pm.Deterministic("hazard", pt.exp(pt.cumsum(steps)), dims="development")
        before = pt.cumsum(hazard) - hazard
        share = shares(hazard[development], before[development], hazard.sum(), speed[origin], pt)

        relative = data["cell_volume"] * level[origin] * share * calendar[data["cell_calendar"]]
        # The loss ratio is set by the expected total paid, which the other effects leave alone.
        around = Around(data.guide("total_start"), 0.05)
        log_total = pm.Normal("log_total", data["total_start"], FLAT, default_transform=around)
        loss_ratio = pt.exp(log_total) / relative.sum()
        pm.Deterministic("level", loss_ratio * level, dims="origin")

        shocks = pm.Normal("dispersion_shock", dims="development")
        drift = pt.cumsum(shocks) * DISPERSION_STEP * data["root_years"]
        phi = data["ultimate"] * data.hyperparameter("relative_phi") * pt.exp(drift - drift.mean())
        pm.Deterministic("phi", phi, dims="development")
        mean = loss_ratio * relative
        scale = pt.sqrt(phi[development] * mean + data["floor"] ** 2)
        skew = data.hyperparameter("skew")
        pm.CustomDist(
            "paid",
            mean,
            scale,
            skew,
            logp=noise_logp,
            random=noise,
            observed=data["cell_paid"],
            dims=data.dims("cell"),
        )

    @property
    def _ultimate(self) -> float:
        """A rough ultimate of the average origin: the unit that makes the priors scale-free."""
        return float(self.volumes.mean() * self.start_pattern.sum())

    @property
    def _floor(self) -> float:
        return NOISE_FLOOR * self._ultimate / np.sqrt(self.triangle.periods_per_year)

    def data(self) -> dict[str, Any]:
        triangle, years = self.triangle, 1 / self.triangle.periods_per_year
        pattern = self.start_pattern
        unpaid = np.append(np.cumsum(pattern[::-1])[::-1], 0.0) + pattern[-1] / years
        first = np.arange(len(pattern)) == 0
        return {
            "cell_volume": self.volumes[self.grid.origin[self.cells]],
            "root_years": np.sqrt(years),
            "root_origin_years": np.sqrt(GRAINS[triangle.origin_grain] / 12),
            "hazard_start": np.diff(np.log(-np.diff(np.log(unpaid))), prepend=0.0),
            "hazard_mean": np.where(first, FIRST_HAZARD[0] + np.log(years), 0.0),
            "hazard_sd": np.where(first, FIRST_HAZARD[1], HAZARD_STEP * np.sqrt(years)),
            "total_start": np.log(np.maximum(self.payments, 0).sum()),
            "ultimate": np.float64(self._ultimate),
            "floor": np.float64(self._floor),
        }

    def predict(self, draws: Draws, cells: Index, rng: np.random.Generator) -> tuple[Array, Array]:
        grid, n = self.grid, len(draws["level"])
        origin, development, calendar = (
            grid.origin[cells],
            grid.development[cells],
            grid.calendar[cells],
        )
        hazard = draws["hazard"]
        before, whole = hazard.cumsum(axis=1) - hazard, hazard.sum(axis=1, keepdims=True)
        share = shares(
            hazard[:, development], before[:, development], whole, draws["speed"][:, origin], np
        )
        mean = self.volumes[origin] * self.index[cells] * draws["level"][:, origin] * share
        mean *= draws["calendar_effect"][:, np.minimum(calendar, grid.valuation)]

        # The calendar walk goes on, and systemic risk joins it; neither changes the mean.
        step = draws["step_calendar"][:, None] / np.sqrt(grid.periods_per_year)
        moves = step * rng.standard_normal((n, grid.n_future_periods)) - step**2 / 2
        surprise = np.zeros((n, grid.n_calendar))
        surprise[:, grid.valuation + 1 :] = moves.cumsum(axis=1)
        surprise[:, grid.valuation + 1 :] += rng.normal(
            -(self.systemic**2) / 2, self.systemic, (n, 1)
        )
        realised = mean * np.exp(surprise[:, calendar])
        scale = np.sqrt(draws["phi"][:, development] * realised + self._floor**2 * (mean > 0))
        return mean, noise(realised, scale, draws["skew"][:, None], rng)
