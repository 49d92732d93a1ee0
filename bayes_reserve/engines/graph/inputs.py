"""How data and hyperparameters enter a graph: plainly for users, or packed for the sampler."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_reserve.engines.graph.transforms import Around
from bayes_reserve.priors import Prior

type Tensor = Any

_FAMILIES = {
    "half_normal": lambda v: (pm.HalfNormal, {"sigma": v[0]}),
    "half_student_t": lambda v: (pm.HalfStudentT, {"nu": v[0], "sigma": v[1]}),
    "exponential": lambda v: (pm.Exponential, {"scale": v[0]}),
    "lognormal": lambda v: (pm.LogNormal, {"mu": pt.log(v[0]), "sigma": v[1]}),
    "gamma": lambda v: (pm.Gamma, {"alpha": v[1] ** -2, "beta": 1 / (v[0] * v[1] ** 2)}),
}
_PER_CELL = ("cell_", "paying_")  # arrays whose length may change between triangles of one shape


@dataclass(frozen=True)
class Hyperparameter:
    """A positive scalar: held at ``value``, or random with chains that start near it."""

    prior: Prior
    value: float
    held: bool = False

    def values(self, name: str) -> dict[str, Any]:
        return {
            f"{name}_prior": np.array(self.prior.values, dtype=float),
            f"{name}_value": np.float64(self.value),
            f"{name}_is_held": np.float64(self.held),
            f"{name}_start": np.log(0.1 if self.held else self.value),
        }


class Inputs:
    """For a model that users read and extend: a ``pm.Data`` for each array, made on first use."""

    reusable = False

    def __init__(
        self, values: Mapping[str, Any], hyperparameters: Mapping[str, Hyperparameter]
    ) -> None:
        self._values, self._hyperparameters = values, hyperparameters

    def __getitem__(self, name: str) -> Tensor:
        model = pm.modelcontext(None)
        return model[name] if name in model.named_vars else pm.Data(name, self._values[name])

    def guide(self, name: str) -> Tensor:
        """Data that only steer the sampler's coordinates. A transform cannot hold a ``pm.Data``."""
        return pt.as_tensor(self._values[name])

    def dims(self, name: str) -> str | None:
        """The dimension of an observed variable."""
        return name

    def hyperparameter(self, name: str) -> Tensor:
        return self[f"{name}_value"] if self._hyperparameters[name].held else self._random(name)

    def _random(self, name: str) -> Tensor:
        family = _FAMILIES[self._hyperparameters[name].prior.family]
        distribution, parameters = family(self[f"{name}_prior"])
        start = Around(self.guide(f"{name}_start"), 0.5, log=True)
        return distribution(name, **parameters, default_transform=start)


class PackedInputs(Inputs):
    """For a model that is compiled once and given other data many times.

    All arrays are slices of two ``pm.Data``, because nutpie's compile time grows steeply with
    their number. A held hyperparameter is still sampled, idly, so that data can set it free.
    """

    reusable = True

    def __init__(
        self, values: Mapping[str, Any], hyperparameters: Mapping[str, Hyperparameter]
    ) -> None:
        super().__init__(values, hyperparameters)
        self._buffers = {name: pm.Data(name, buffer) for name, buffer in pack(values).items()}
        self._slices: dict[str, Tensor] = {}

    def __getitem__(self, name: str) -> Tensor:
        if name not in self._slices:
            self._slices[name] = self._slice(name)
        return self._slices[name]

    def _slice(self, name: str) -> Tensor:
        value, (reals, integers) = np.asarray(self._values[name]), self._buffers.values()
        fixed, per_cell = _split(self._values)
        if name in per_cell:
            at = 2 * per_cell.index(name)
            return (integers if value.dtype.kind == "i" else reals)[integers[at] : integers[at + 1]]
        start = sum(np.size(self._values[earlier]) for earlier in fixed[: fixed.index(name)])
        if not value.ndim:
            return reals[start]
        part = pt.specify_shape(reals[start : start + value.size], value.size)
        return part if value.ndim == 1 else part.reshape(value.shape)

    def guide(self, name: str) -> Tensor:
        return self[name]

    def dims(self, name: str) -> None:
        return None

    def hyperparameter(self, name: str) -> Tensor:
        return pt.switch(self[f"{name}_is_held"], self[f"{name}_value"], self._random(name))


def _split(values: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    per_cell = sorted(name for name in values if name.startswith(_PER_CELL))
    return sorted(set(values) - set(per_cell)), per_cell


def pack(values: Mapping[str, Any]) -> dict[str, Any]:
    """Reals of fixed size come first; the integers begin with the per-cell arrays' bounds."""
    fixed, per_cell = _split(values)
    reals = [np.ravel(values[name]) for name in fixed]
    bounds = np.zeros(2 * len(per_cell), dtype=np.int64)
    integers = [bounds]
    for k, name in enumerate(per_cell):
        buffer = integers if values[name].dtype.kind == "i" else reals
        bounds[2 * k] = sum(map(len, buffer))
        bounds[2 * k + 1] = bounds[2 * k] + len(values[name])
        buffer.append(values[name])
    return {"reals": np.concatenate(reals, dtype=float), "integers": np.concatenate(integers)}
