"""What the sampler, the bootstrap and re-reserving take from a multiplicative fit."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bayes_reserve.common.arrays import Array, Index
from bayes_reserve.engines.protocols import Replicates
from hlik.refit import Refits, refit
from hlik.simulation import (
    draw_amounts,
    draw_payments,
    draw_psi,
    draw_uncertain_amounts,
    log_covariance_root,
)

if TYPE_CHECKING:
    from bayes_reserve.engines.graph.effects import Effect
    from bayes_reserve.engines.graph.inputs import Hyperparameter
    from bayes_reserve.priors import Prior

from bayes_reserve.models.multiplicative import MultiplicativeSolution

PREDICTIVE = (
    "Each replicate simulates the past payments, and ψ with them, about this triangle's estimates, "
    "and refits every parameter. A draw simulates the future from that refit."
)
BY_ERRORS = (
    "Each draw is the closed reserve plus one replicate's prediction error, so a small reserve can "
    "draw below zero."
)
MIRRORED = (
    'The method "{}" is for checking the MSEP. Its draws mirror the estimator\'s skew, so their '
    'upper quantiles are too low. For quantiles use the method "predictive".'
)


class ReplicatingSolution(MultiplicativeSolution):
    def effect(self, name: str) -> "Effect":
        from bayes_reserve.engines.graph.effects import Effect

        factor = self.spec.factors[self.names.index(name)]
        start = self.multipliers(name)[: self.grid.n_past_shocks if name == "calendar" else None]
        return Effect(name, factor.levels[self.fitted.fitted], start, self.past_psi(name))

    def effect_hyperparameters(
        self, priors: Mapping[str, "Prior"], fixed: bool
    ) -> dict[str, "Hyperparameter"]:
        from bayes_reserve.engines.graph.inputs import Hyperparameter

        result = {}
        for name, factor in zip(self.random_names, self.spec.random, strict=True):
            cv, held = self.spreads()[name], fixed or factor.lam is not None
            result[f"cv_{name}"] = Hyperparameter(
                priors[f"cv_{name}"], cv if held else max(cv, 0.02), held
            )
        return result

    def simulate(
        self, rng: np.random.Generator, amounts: Array, cells: Index | slice
    ) -> tuple[Array, Array]:
        spec = self.spec
        weights = np.where(spec.weights > 0, spec.weights, 1.0)
        return draw_payments(rng, amounts, self.fitted.phi[cells], spec.power, weights[cells])

    def refit_simulated(
        self, rng: np.random.Generator, n: int, around_estimates: bool = False
    ) -> tuple[Array, Refits]:
        """Every cell's simulated payment, and the refits to the observed ones."""
        amounts, observed = draw_amounts(self.fitted, rng, n, around_estimates), self.spec.observed
        paid, counts = self.simulate(rng, amounts, slice(None))
        known = None if self.counts is None else counts[:, observed]
        return paid, refit(self.spec, self.fitted, self.grid.origin, paid[:, observed], known)

    def refitted(self) -> tuple[float, float]:
        spec, grid = self.spec, self.grid
        counts = None if self.counts is None else self.counts[None, spec.observed]
        own = refit(spec, self.fitted, grid.origin, self.payments[None, spec.observed], counts)
        return float(own.amounts[0] @ grid.future_prices), float(np.sqrt(own.msep[0, -1]))

    def replicates(self, rng: np.random.Generator, n: int, method: str) -> Replicates:
        if method == "predictive":
            return self._predictive_replicates(rng, n)
        paid, refits = self.refit_simulated(rng, n)
        return self.by_errors(paid[:, self.grid.future], refits.amounts, refits.status, refits.msep)

    def _predictive_replicates(self, rng: np.random.Generator, n: int) -> Replicates:
        """The estimates are the replicates' truth, so each refit also has a prediction error."""
        spec, grid = self.spec, self.grid
        paid, counts = self.simulate(rng, np.tile(self.expected, (n, 1)), slice(None))
        known = None if self.counts is None else counts[:, spec.observed]
        psi = draw_psi(self.fitted, rng, n) if spec.random else None
        refits = refit(spec, self.fitted, grid.origin, paid[:, spec.observed], known, psi)
        draws = self.simulate(rng, refits.amounts, grid.future)[0] @ grid.sums
        actual, predicted = paid[:, grid.future] @ grid.by_origin, refits.amounts @ grid.by_origin
        return Replicates(draws, refits.status, actual, predicted, refits.msep)

    @cached_property
    def _revealed(self) -> np.ndarray:
        """Next year's cells; those of a period that pays nothing teach nothing."""
        return self.grid.next_year & (self.expected[self.grid.future] > 0)

    @cached_property
    def _revealed_root(self) -> Array:
        return log_covariance_root(self.fitted, self._revealed)

    def next_year(self, rng: np.random.Generator, n: int, hold: bool) -> Replicates:
        future, revealed, old = self.grid.future, self._revealed, self.fitted.fitted
        new = future[revealed]
        paid, counts = self.simulate(
            rng, draw_uncertain_amounts(self.fitted, revealed, rng, n, self._revealed_root), new
        )
        spec = self.spec.holding(self.fitted) if hold else self.spec
        spec = replace(spec, observed=np.concatenate([old, new]), future=future[~revealed])

        def extended(known: Array, drawn: Array) -> Array:
            return np.hstack([np.tile(known[old], (n, 1)), drawn])

        known = None if self.counts is None else extended(self.counts, counts)
        refits = refit(spec, self.fitted, self.grid.origin, extended(self.payments, paid), known)
        outstanding = np.empty((n, len(future)))
        outstanding[:, revealed], outstanding[:, ~revealed] = paid, refits.amounts
        return Replicates(outstanding @ self.grid.sums, refits.status)
