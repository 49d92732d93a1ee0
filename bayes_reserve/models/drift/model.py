"""A Bayesian model in which the triangle's structure drifts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import wraps
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayes_reserve import priors
from bayes_reserve.common import checks
from bayes_reserve.common.notes import note
from bayes_reserve.errors import ReservingError
from bayes_reserve.models.base import WITH, WITHOUT, Model, solves
from bayes_reserve.models.basis import Basis
from bayes_reserve.models.inputs import inflation_index
from bayes_reserve.models.settings import settle
from bayes_reserve.models.solution import Solution
from bayes_reserve.models.volumes import (
    PsiOrigin,
    steady_volumes,
)
from bayes_reserve.priors import Prior
from bayes_reserve.results.simulation import Posterior
from bayes_reserve.triangle import Triangle

if TYPE_CHECKING:
    from bayes_reserve.engines.graph.base import Graph

_SPREADS = ("cv_origin", "step_level", "step_speed", "step_calendar")
_LONG = 20  # development periods, from which the sampler needs more care


@dataclass(frozen=True)
class Drift(Model):
    """Origin level, settlement speed and calendar effect follow random walks; noise is Student-t.

    ``systemic`` is the log standard deviation of one shock to all future payments, for the risk
    that a single triangle cannot reveal. The ``step_`` settings are the walks' annual log standard
    deviations, and ``cv_origin`` that of an origin's own effect; None learns them from the data.
    """

    name: ClassVar = "drift"
    title: ClassVar = "Drift"
    description: ClassVar = (
        "The origin level, the speed of settlement and the calendar effect each follow a random "
        "walk, and the calendar walk continues into the future. Noise is a skewed Student-t, so "
        "zeros and negative payments are data like any other. One further shock to all future "
        "payments allows for systemic risk."
    )
    engines: ClassVar = ("bayes",)
    default_priors: ClassVar = {
        "cv_origin": priors.half_normal(0.1),
        "step_level": priors.half_normal(0.1),
        "step_speed": priors.half_normal(0.05),
        "step_calendar": priors.half_normal(0.05),
        "skew": priors.half_normal(1.0),
        "relative_phi": priors.lognormal(median=0.003, sigma=2.0),
    }
    extra_scenarios: ClassVar = {"systemic": (0.0, 0.3)}
    sampler_defaults: ClassVar = {"draws": 2000, "tune": 500, "target_accept": 0.9}

    systemic: float = 0.22
    cv_origin: float | None = None
    step_level: float | None = None
    step_speed: float | None = None
    step_calendar: float | None = None
    psi_origin: PsiOrigin = None
    future_inflation: float = 0.0
    priors: Mapping[str, Prior] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(self, checks.number, "systemic", *_SPREADS, at_least=0, below=2)

    @wraps(Model.sample)
    def sample(self, triangle: Triangle, **settings: Any) -> Posterior:
        # Many cells pin each origin's level, and long steps then diverge where its walk is wide.
        is_long = isinstance(triangle, Triangle) and triangle.shape[1] >= _LONG
        if is_long and settings.get("target_accept") is None:
            settings["target_accept"] = 0.98
        return super().sample(triangle, **settings)

    def calendar_variants(self) -> dict[str, Model]:
        return {WITH: self, WITHOUT: replace(self, step_calendar=0.0)}


@solves(Drift)
class DriftSolution(Solution):
    """No closed form: only what the graph needs to start from."""

    def __init__(self, model: Drift, basis: Basis) -> None:
        super().__init__(basis)
        triangle = self.triangle
        self.model, self.volumes = model, steady_volumes(self, model.psi_origin)
        self.index = inflation_index(self, model.future_inflation) * self.occurred
        if self.payments[self.observed].sum() <= 0 or min(triangle.shape) < 3:
            raise ReservingError(
                "Drift needs three origins, three development periods and payments that sum to "
                f"more than zero, which {triangle.name} does not have."
            )
        text = (
            f"The error includes a systemic shock of {model.systemic:.0%} to all future payments. "
            "That is an assumption, which these data cannot test."
        )
        self.notes.append(note("systemic risk", text))

    def graph(self, fixed: bool) -> "Graph":
        from bayes_reserve.engines.graph.inputs import Hyperparameter
        from bayes_reserve.models.drift.graph import DriftGraph

        if fixed:
            raise ReservingError("Drift has no closed estimates at which to fix its dispersions.")
        model, grid, cells = self.model, self.grid, self.observed
        paid, periods = np.maximum(self.payments[cells], 0), grid.development[cells]
        seen = np.bincount(periods, self.volumes[grid.origin[cells]], grid.shape[1])
        ratios = np.bincount(periods, paid, grid.shape[1]) / np.where(seen > 0, seen, np.inf)
        hyperparameters = {}
        for name, prior in model.chosen_priors.items():
            given = getattr(model, name, None)
            start = {"relative_phi": 0.003, "skew": 0.3}.get(name, 0.03)
            hyperparameters[name] = Hyperparameter(
                prior, start if given is None else given, given is not None
            )
        return DriftGraph(
            triangle=self.triangle,
            grid=self.grid,
            cells=cells,
            hyperparameters=hyperparameters,
            volumes=self.volumes,
            index=self.index,
            systemic=model.systemic,
            start_pattern=ratios + 0.01 * ratios.mean(),
            is_long=grid.shape[1] >= _LONG,
        )
