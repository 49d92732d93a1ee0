"""What a sensitivity study asks of a model or its solution, if they can give it."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Protocol, runtime_checkable

import pandas as pd

from hlik import HGLMFit


@runtime_checkable
class RandomEffects(Protocol):
    """A closed solution with ψ and λ."""

    def spreads(self) -> dict[str, float]:
        """Each random effect's coefficient of variation; none if these settings fix them all."""

    def spread_setting(self, effect: str, cv: float) -> dict[str, float]:
        """The model's setting that gives an effect this coefficient of variation."""

    def dispersions(self) -> dict[str, Any]:
        """The closed estimates, named as in a posterior draw."""

    def mixed_model(self) -> tuple[HGLMFit, Sequence[str]]: ...

    def derivatives(self) -> pd.DataFrame: ...


class Holding(Protocol):
    """A model whose solution has ``dispersions``."""

    def holding(self, draw: Mapping[str, Any]) -> Any:
        """This model with its dispersions fixed at those."""


@runtime_checkable
class OwnScenarios(Protocol):
    """A model with more settings that are worth varying, each with a low and a high value."""

    extra_scenarios: ClassVar[Mapping[str, tuple[float, float]]]


def random_effects(solution: object) -> RandomEffects | None:
    return solution if isinstance(solution, RandomEffects) and solution.spreads() else None
