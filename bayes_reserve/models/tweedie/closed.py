"""The Tweedie model on a triangle: its data checks, dispersion groups and power profile."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_reserve.common import checks
from bayes_reserve.common.arrays import Array, Index
from bayes_reserve.common.notes import note
from bayes_reserve.engines.protocols import Replicates
from bayes_reserve.errors import ReservingError, listed
from bayes_reserve.models import inputs
from bayes_reserve.models.base import solves
from bayes_reserve.models.basis import Basis
from bayes_reserve.models.multiplicative import variance_parameter
from bayes_reserve.models.replicating import ReplicatingSolution
from bayes_reserve.models.solution import Tables, parameter_table
from bayes_reserve.models.tweedie.model import Tweedie
from bayes_reserve.models.tweedie.reference import TweedieReference
from bayes_reserve.models.volumes import (
    exposure_of,
    origin_volumes,
    positive,
)
from hlik import Dispersion, HGLMError
from hlik.margins import match_margins
from hlik.multiplicative import Factor, MultiplicativeModel

if TYPE_CHECKING:
    from bayes_reserve.engines.graph.base import Graph

POWERS = np.linspace(1.05, 1.95, 19)
PAYMENTS_PER_GROUP = 10
_WITHOUT_COUNTS = "PoissonGamma, ADR, ODP and ChainLadder need no counts"


def default_groups(counts: Array) -> Index:
    """From the last period backwards, close a group once it has enough payments."""
    ends, gathered = [len(counts)], 0.0
    for j in reversed(range(1, len(counts))):
        gathered += counts[j]
        if gathered >= PAYMENTS_PER_GROUP and counts[:j].sum() >= PAYMENTS_PER_GROUP:
            ends.append(j)
            gathered = 0.0
    return np.searchsorted(ends[::-1], np.arange(len(counts)), side="right")


@solves(Tweedie)
class TweedieSolution(ReplicatingSolution):
    counts: Array

    def __init__(self, model: Tweedie, basis: Basis) -> None:
        super().__init__(basis)
        triangle = self.triangle
        grid, self.model = self.grid, model
        self._check_counts()
        exposure, psi = self._volumes()
        self.pattern = inputs.external_pattern(triangle, model.pattern, model.link_ratios)
        if model.development == "fixed" and self.pattern is not None:
            text = "Development effects are fixed, so the external pattern is not used."
            self.notes.append(note("settings", text))
            self.pattern = None

        factors = {}
        for name, levels, size, means in (
            ("development", grid.development, grid.shape[1], self.pattern),
            ("origin", grid.origin, grid.shape[0], psi if model.origin == "random" else None),
        ):
            lam, cv = getattr(model, f"lambda_{name}"), getattr(model, f"cv_{name}")
            if means is None and (lam, cv) != (None, None):
                raise ReservingError(f"The {name} effects are fixed, so they take no λ.")
            if name == "origin" and means is not None:
                factors[name] = self.origin_factor(means, lam, cv)
            else:
                lam = None if means is None else variance_parameter(lam, cv, means)
                factors[name] = Factor(levels, size, means, lam)
        if all(factor.psi is not None for factor in factors.values()):
            factors["level"] = Factor(np.zeros_like(grid.origin), 1)
        names = tuple(sorted(factors, key=lambda name: factors[name].psi is not None))

        self.index = inputs.inflation_index(self, model.future_inflation)
        self.spec = MultiplicativeModel(
            factors=tuple(factors[name] for name in names),
            observed=self.observed,
            future=grid.future,
            weights=exposure[grid.origin] * self.occurred,
            prices=basis.prices.ravel(),
            offset=np.log(self.index),
            dispersion=self._dispersion(),
        )
        self.names = names
        power = model.power or self._best_power()
        self.solve(replace(self.spec, power=power), names)
        self.estimates = {"power": power, **self.estimates}
        self.phi = self.fitted.phi[: grid.shape[1]]

    def _check_counts(self) -> None:
        triangle, observed = self.triangle, self.observed
        if triangle.counts is None:
            raise ReservingError(
                f"Tweedie needs the number of payments in each cell, and {triangle.name} has none. "
                f"Add counts; {_WITHOUT_COUNTS}."
            )
        self.counts = triangle.counts.ravel()
        paid, counts = self.payments[observed], self.counts[observed]
        for wrong, cause in (
            (np.isnan(counts), "a payment but no count"),
            (paid < 0, "a negative payment"),
            ((paid == 0) != (counts == 0), "a payment and a count of which only one is zero"),
        ):
            if wrong.any():
                raise ReservingError(
                    f"Tweedie cannot take {cause}, as at "
                    f"{listed(map(triangle.cell_name, observed[wrong]), 4)}. PoissonGamma, ADR, "
                    "ODP and ChainLadder can."
                )

    def _volumes(self) -> tuple[Array, Array]:
        """The exposure, and ψ per unit of it with a mean of 1."""
        triangle, given = self.triangle, self.model.psi_origin
        if triangle.exposure is None:
            self.volumes = volumes = origin_volumes(self, given)
            return volumes / volumes.mean(), np.ones(len(volumes))
        exposure = exposure_of(self)
        if given is None and triangle.prior_ultimate is None:
            self.volumes = origin_volumes(self, None)
            return exposure, np.ones(len(exposure))
        self.volumes = volumes = origin_volumes(self, given)
        exposure = exposure * (volumes > 0)
        psi = positive(volumes * (exposure > 0) / positive(exposure))
        return exposure, psi / psi.mean()

    def _dispersion(self) -> Dispersion:
        model, development, periods = self.model, self.grid.development, self.grid.shape[1]
        for name in ("phi", "dispersion_groups", "dispersion_design"):
            if getattr(model, name) is not None:
                checks.length(name, getattr(model, name), periods, "development period")
        self.phi_design = np.eye(periods)
        if model.phi is not None:
            return Dispersion(fixed=np.array(model.phi)[development])
        if model.dispersion_design is not None:
            self.phi_design = np.array(model.dispersion_design)
            return Dispersion(design=self.phi_design[development])
        counts = np.bincount(development[self.observed], self.counts[self.observed], periods)
        labels = np.array(self.triangle.developments)
        if model.dispersion_groups is None:
            groups = default_groups(counts)
            shared = [labels[groups == g] for g in np.flatnonzero(np.bincount(groups) > 1)]
            if shared:
                spans = listed(f"{span[0]} to {span[-1]}" for span in shared)
                self.notes.append(
                    note(
                        "dispersion groups",
                        f"Development periods {spans} share a φ, as they have few payments.",
                    )
                )
        else:
            groups = pd.factorize(np.array(model.dispersion_groups, dtype=object))[0]
        empty = np.bincount(groups, counts)[groups] == 0
        if empty.any():
            raise ReservingError(
                f"Development period {listed(labels[empty])} has no payment from which to estimate "
                "its φ. Put it in a dispersion group with its neighbour."
            )
        self.phi_design = np.eye(groups.max() + 1)[groups]
        return Dispersion(groups=groups[development])

    def _at_power(self, power: float) -> dict[str, float]:
        fitted = self.fit_to(replace(self.spec, power=power))
        return {
            "log_likelihood": fitted.hglm.adjusted_profile(),
            "reserve": float(fitted.priced.amounts.sum()),
        }

    @cached_property
    def _profile(self) -> pd.DataFrame:
        """A power at which the fit fails has an empty row."""
        rows = []
        for power in POWERS:
            try:
                rows.append(self._at_power(power))
            except (HGLMError, ReservingError):
                rows.append({"log_likelihood": np.nan, "reserve": np.nan})
        return pd.DataFrame(rows, index=pd.Index(POWERS.round(2), name="power"))

    def _best_power(self) -> float:
        from scipy.optimize import minimize_scalar

        profile = self._profile["log_likelihood"].dropna()
        if profile.empty:
            self._at_power(1.5)  # raises the cause
        if len(profile) < len(POWERS):
            failed = listed(self._profile.index.difference(profile.index))
            self.closed_notes.append(
                note("power", f"The fit fails at power {failed}, which the profile leaves out.")
            )
        k = int(profile.argmax())
        bounds = profile.index[max(k - 1, 0)], profile.index[min(k + 1, len(profile) - 1)]
        best = minimize_scalar(
            lambda p: -self._at_power(p)["log_likelihood"], bounds=bounds, options={"xatol": 1e-6}
        )
        if k in (0, len(profile) - 1) and profile.iloc[k] >= -best.fun:
            self.closed_notes.append(
                note(
                    "power",
                    f"The profile likelihood still rises at power {profile.index[k]}, the edge "
                    "of the search, so that value is used. The profile table shows what it "
                    "changes.",
                )
            )
            return float(profile.index[k])
        self.closed_notes.append(
            note(
                "power",
                f"The power is estimated at {best.x:.4f}. The closed error takes it as known.",
            )
        )
        return float(best.x)

    def dispersions(self) -> dict[str, Any]:
        return super().dispersions() | {"phi": self.phi}

    def tables(self) -> Tables:
        tables: Tables = {"parameters": self._parameters, "credibility": self._credibility}
        if self.pattern is not None:
            tables["pattern"] = self._pattern_weights
        if self.model.phi is None:
            tables["profile"] = lambda: self._profile
        return tables | {"residuals": self.residuals}

    def _parameters(self) -> pd.DataFrame:
        rows: list[Any] = [
            self.factor_row(n, n if n == "level" else f"{n}_effect") for n in self.names
        ]
        estimate, errors = self.fitted.hglm.phi, np.full(len(self.phi), np.nan)
        if self.spec.dispersion.groups is not None:
            groups = self.spec.dispersion.groups
            by_group = np.full(groups.max() + 1, np.nan)
            by_group[np.unique(groups[self.fitted.fitted])] = estimate.standard_errors
            errors = self.phi * by_group[groups[: len(self.phi)]]
        rows.append(("phi", self.triangle.developments, self.phi, errors))
        if self.model.dispersion_design is not None:
            columns = range(len(estimate.coefficients))
            rows.append(
                ("phi_coefficient", columns, estimate.coefficients, estimate.standard_errors)
            )
        return parameter_table(
            [*rows, *self.lambda_rows(), ("power", None, self.spec.power, np.nan)]
        )

    def _credibility(self) -> pd.DataFrame:
        psi = self.spec.factors[self.names.index("origin")].psi
        columns = {
            "effect": self.multipliers("origin"),
            "weight": self.credibility_weights("origin"),
        }
        return self.by_origin(columns if psi is None else {"psi": psi, **columns})

    def _pattern_weights(self) -> pd.DataFrame:
        triangle, estimate = self.triangle, self.multipliers("development")
        own = match_margins(triangle.incremental[..., None], triangle.observed, self.grid.latest)[1]
        gap = own[:, 0] - self.pattern
        columns = {
            "external": self.pattern,
            "portfolio": own[:, 0],
            "estimate": estimate,
            "portfolio_weight": (estimate - self.pattern) / np.where(gap == 0, np.nan, gap),
            "credibility": self.credibility_weights("development"),
        }
        return pd.DataFrame(columns, index=pd.Index(triangle.developments, name="development"))

    def reference(self) -> TweedieReference:
        return TweedieReference(self, self.model.settings(), self.phi_design)

    def graph(self, fixed: bool) -> "Graph":
        from bayes_reserve.engines.graph.inputs import Hyperparameter
        from bayes_reserve.models.tweedie.graph import TweedieGraph

        chosen, p, cells = self.model.chosen_priors, self.spec.power, self.fitted.fitted
        held = fixed or self.model.power is not None
        payment_cv = Hyperparameter(chosen["payment_cv"], ((p - 1) / (2 - p)) ** 0.5, held)
        return TweedieGraph(
            triangle=self.triangle,
            grid=self.grid,
            cells=cells,
            hyperparameters=self.effect_hyperparameters(chosen, fixed) | {"payment_cv": payment_cv},
            origin=self.effect("origin"),
            development=self.effect("development"),
            exposure=self.spec.weights,
            index=self.index,
            phi_design=self.phi_design,
            start_phi=self.phi,
            hold_phi=fixed or self.model.phi is not None,
            start=self.expected[cells],
            start_power=p,
        )

    def replicates(self, rng: np.random.Generator, n: int, method: str) -> Replicates:
        if method == "predictive":
            return super().replicates(rng, n, method)
        paid, refits = self.refit_simulated(rng, n, around_estimates=True)
        kept = (paid[:, self.fitted.fitted] > 0).all(axis=1) | (method == "errors")
        actual = paid[kept][:, self.grid.future]
        return self.by_errors(actual, refits.amounts[kept], refits.status[kept], refits.msep[kept])
