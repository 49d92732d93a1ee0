"""The specification of a hierarchical generalized linear model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from hlik.base import Array, HGLMError, Index, Matrix
from hlik.correlation import Correlation
from hlik.families import Distribution, EffectPrior, Family
from hlik.matrices import indicator, mapped

type LogDensity = Callable[[float], float]

_SIGNS = {"gamma": 1.0, "normal": 0.0, "inverse_gamma": -1.0}


@dataclass(frozen=True, eq=False)
class Dispersion:
    """How a dispersion is found: φ for the rows, or λ for the levels of a random effect.

    ``fixed`` holds it at one value, or at one per row. Otherwise it is estimated: one for all
    rows, one for each of ``groups`` (numbered from 0), or log-linear in ``design``.
    ``statistic`` applies to φ without counts.

    ``prior`` is the dispersion's log density, up to a constant; the estimate is then the mode of
    its logarithm. Each group may have its own, and a number in its place holds that group there.
    """

    fixed: float | Array | None = None
    groups: Index | None = None
    design: Array | None = None
    statistic: Literal["deviance", "pearson"] = "deviance"
    prior: LogDensity | Sequence[LogDensity | float] | None = None

    def __post_init__(self) -> None:
        if self.prior is not None and not (self.fixed is None and self.design is None):
            raise HGLMError(
                "a prior needs a dispersion that is estimated as one value or by groups"
            )
        if isinstance(self.prior, Sequence):
            size = 1 if self.groups is None else int(np.max(self.groups)) + 1
            if len(self.prior) != size or not all(callable(p) or p > 0 for p in self.prior):
                raise HGLMError(f"give each of {size} groups a log density or a positive value")
        if self.groups is not None and self.design is not None:
            raise HGLMError("a dispersion takes groups or a design, not both")
        if self.statistic not in ("deviance", "pearson"):
            raise HGLMError(f"statistic must be 'deviance' or 'pearson', not {self.statistic!r}")
        if self.fixed is not None and not np.all(np.isfinite(self.fixed) & (self.fixed >= 0)):
            raise HGLMError("a fixed dispersion must be finite and not negative")


@dataclass(frozen=True, eq=False)
class RandomEffect:
    """One effect per entry of ``psi``; row ``n`` has effect ``levels[n]``.

    A gamma effect U has mean ψ and variance ψλ. An inverse gamma one has 1/U gamma, with mean 1/ψ
    and squared coefficient of variation λ. Both enter the linear predictor as log U. A normal
    effect has mean ψ and variance λ, and enters as it is. Levels with no rows keep their prior.

    A normal effect may have a ``correlation`` between its levels, and may multiply a ``covariate``,
    which has a value for each row.
    """

    levels: Index
    psi: Array
    distribution: Distribution = "gamma"
    dispersion: Dispersion = field(default_factory=Dispersion)
    correlation: Correlation | None = None
    covariate: Array | None = None

    def __post_init__(self) -> None:
        if self.distribution not in _SIGNS:
            raise HGLMError(f"distribution must be one of {list(_SIGNS)}")
        object.__setattr__(self, "levels", np.asarray(self.levels, dtype=np.intp))
        object.__setattr__(self, "psi", np.asarray(self.psi, dtype=float))
        if not np.isfinite(self.psi).all() or (self.on_log_scale and (self.psi <= 0).any()):
            raise HGLMError("psi must be finite, and positive unless the effect is normal")
        if ((self.levels < 0) | (self.levels >= len(self.psi))).any():
            raise HGLMError(f"levels must run from 0 to {len(self.psi) - 1}, one per entry of psi")
        if self.on_log_scale and not (self.correlation is None and self.covariate is None):
            raise HGLMError("a correlation or a covariate needs distribution='normal'")
        if self.correlation is not None and len(self.correlation.root) != len(self.psi):
            raise HGLMError(f"the correlation must have {len(self.psi)} levels, as psi has")
        if self.covariate is not None:
            object.__setattr__(self, "covariate", covariate_of(self.covariate, self.levels))

    @property
    def root(self) -> Array | None:
        return None if self.correlation is None else self.correlation.root

    @property
    def on_log_scale(self) -> bool:
        return self.distribution != "normal"

    @property
    def centre(self) -> Array:
        return np.log(self.psi) if self.on_log_scale else self.psi


def covariate_of(values: Array | None, levels: Index) -> Array:
    covariate = np.asarray(np.nan if values is None else values, dtype=float)
    if covariate.shape != np.shape(levels) or not np.isfinite(covariate).all():
        raise HGLMError(f"this effect needs a finite covariate for each of {len(levels)} rows")
    return covariate


@dataclass(frozen=True, eq=False)
class HGLM:
    """``link(mean) = offset + design β + random effects``; ``design`` may be sparse."""

    design: Matrix
    family: Family = field(default_factory=Family)
    random: tuple[RandomEffect, ...] = ()
    offset: Array | float = 0.0
    weights: Array | float = 1.0
    dispersion: Dispersion = field(default_factory=Dispersion)

    def __post_init__(self) -> None:
        rows = self.design.shape[0]
        for name in ("offset", "weights"):
            values = np.asarray(getattr(self, name))
            if values.shape not in ((), (rows,)) or not np.isfinite(values).all():
                raise HGLMError(f"{name} must be finite: one value, or one for each of {rows} rows")
        if np.any(np.asarray(self.weights) <= 0):
            raise HGLMError("weights must be positive")
        if np.shape(self.family.floor) not in ((), (rows,)):
            raise HGLMError(f"the floor must be one value, or one for each of {rows} rows")
        if any(len(effect.levels) != rows for effect in self.random):
            raise HGLMError(f"each random effect needs a level for each of {rows} rows")
        if self.dispersion.fixed is not None and np.any(self.dispersion.fixed == 0):
            raise HGLMError("a fixed phi must be positive")

    @property
    def n_fixed(self) -> int:
        return int(self.design.shape[1])

    @cached_property
    def blocks(self) -> list[slice]:
        """Where each random effect's levels stand among all the parameters."""
        ends = self.n_fixed + np.cumsum([0, *(len(effect.psi) for effect in self.random)])
        return [slice(int(ends[k]), int(ends[k + 1])) for k in range(len(self.random))]

    @cached_property
    def prior(self) -> EffectPrior:
        signs = [np.full(len(e.psi), _SIGNS[e.distribution]) for e in self.random]
        scales = [e.psi if e.distribution == "gamma" else np.ones(len(e.psi)) for e in self.random]
        return EffectPrior(np.concatenate([[], *signs]), np.concatenate([[], *scales]))

    def augment(
        self,
        design: Matrix,
        levels: tuple[Index, ...],
        offset: Array | float,
        covariates: Sequence[Array | None] | None = None,
    ) -> tuple[Matrix, Array]:
        """Rows' design over all the parameters, and their offset with the prior centres in it."""
        blocks, centred = [design], np.zeros(design.shape[0]) + offset
        given = [None] * len(levels) if covariates is None else covariates
        for effect, level, values in zip(self.random, levels, given, strict=True):
            covariate = None if effect.covariate is None else covariate_of(values, level)
            blocks.append(indicator(level, len(effect.psi), covariate))
            centred += effect.centre[level] * (1.0 if covariate is None else covariate)
        return mapped(blocks, [None, *(effect.root for effect in self.random)]), centred

    @cached_property
    def augmented(self) -> tuple[Matrix, Array]:
        levels, covariates = (
            tuple(e.levels for e in self.random),
            [e.covariate for e in self.random],
        )
        return self.augment(self.design, levels, self.offset, covariates)
