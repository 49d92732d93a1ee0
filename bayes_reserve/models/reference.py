"""What a model must say for the plain solver to work its figures out again."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_reserve.common.arrays import Array
from bayes_reserve.engines.first_order import FirstOrder
from bayes_reserve.engines.plain.cells import cell_table, given_volumes
from bayes_reserve.engines.plain.solver import Dispersions, PlainModel
from bayes_reserve.models.solution import Solution


class Reference(ABC):
    """It reads the labelled data and the settings. ``shared`` names what else it takes on trust."""

    plain: PlainModel

    def __init__(self, solution: Solution, settings: Mapping[str, Any]) -> None:
        self.solution, self.settings, basis = solution, settings, solution.basis
        self.triangle, self.shared = basis.source, []
        self.cells = cell_table(basis.source, settings, basis.occurred.ravel())
        if basis.source.elapsed_share < 1:
            self.shared.append("the unfinished origin's share and volume")

    def first_order(self, dispersions: Dispersions) -> FirstOrder:
        """At dispersions that are named as the model's own."""
        return self.plain.first_order({"power": 1.0, **dispersions})

    @abstractmethod
    def estimate(self, start: Dispersions | None = None) -> Dispersions:
        """The dispersions, from a neutral start unless one is given."""

    @abstractmethod
    def log_likelihood(self, means: Array, dispersions: Dispersions) -> float:
        """The graph's density of the data, given every cell's mean."""

    def volumes(self) -> Array:
        given, solution = given_volumes(self.triangle, self.settings), self.solution
        if given is None:
            self.shared.append("the volumes, as estimated from the payments")
            return solution.volumes
        return self.restated(given, solution.volume_source)

    def restated(self, volumes: Array, source: str | None) -> Array:
        """For whole origins, at the latest prices."""
        volumes, inflation = np.maximum(volumes, 0.0), self.settings.get("inflation")
        volumes[-1] *= self.solution.grossed_up.get(str(source), 1.0)
        if inflation is None or source == "equal volume":
            return volumes
        if source == "exposure" and inflation["exposure"] == "units":
            return volumes
        self.shared.append("the price level of each origin's volume")
        return volumes / self.solution.basis.origin_prices

    def held_variance(self, effect: str, psi: Array) -> dict[str, float]:
        """A gamma effect's λ, if a setting or the lack of volumes holds it."""
        name, cv = f"lambda_{effect}", self.settings.get(f"cv_{effect}")
        if name in self.settings or cv is not None:
            return {name: self.settings[name] if cv is None else cv**2 * psi.mean()}
        return {name: self.solution.estimates[name]} if name in self.solution.held else {}

    def solved(
        self, start: Dispersions | None, held: Dispersions, power: float, *statistic: Any
    ) -> Dispersions:
        guess = self.plain.guess(power)
        free = [name for name in guess if name not in ("power", *held)]
        # A variance of zero could never move, so it starts just above.
        begun = {k: np.maximum(start[k], 1e-7 * guess[k]) for k in free} if start else {}
        return self.plain.estimate(guess | begun | held, free, *statistic)
