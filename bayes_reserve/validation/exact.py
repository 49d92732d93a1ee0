"""The checks that have one right answer, whatever the data.

Every target and tolerance comes from a referee: the plain solver, or the graph's curvature. The
figure under test has no part in either.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from bayes_reserve.common.arrays import Array
from bayes_reserve.common.display import amount
from bayes_reserve.engines.first_order import FirstOrder
from bayes_reserve.errors import listed
from bayes_reserve.models.base import Model
from bayes_reserve.results.fit import Fit
from bayes_reserve.sensitivities.protocols import Holding
from bayes_reserve.validation.checks import (
    FAIL,
    INCONCLUSIVE,
    MONTE_CARLO_ERRORS,
    Check,
    worst,
)
from bayes_reserve.validation.protocols import Refereed, Refitting

SHARP = 0.005
_SMALL_PART = 0.01  # of the total's error: a smaller part is judged as if it were this large
_QUIET_NOISE = 0.002  # the total's coefficient of variation in the small-noise runs
_LABELS, _CURVATURE = "the plain solution from the labels", "the PyMC graph's curvature"


class ExactChecks:
    def __init__(self, model: Model, solution: Refereed, closed: Fit) -> None:
        reference = solution.reference()
        self.model, self.solution, self.reference = model, solution, reference
        self.with_tail, self.closed = closed, closed.before_tail
        self.plain = reference.first_order(solution.dispersions())
        triangle, cells = closed.triangle, reference.cells
        self.total = triangle.shape[0]
        periods = range(1, cells["ahead"].max() + 1)
        self.places = [f"origin {origin}" for origin in triangle.origins]
        self.places += ["total", *(f"payments {k} period(s) ahead" for k in periods)]
        self.next_year = (cells["years"][cells["ahead"] > 0] <= 1).to_numpy()

    def labels(self) -> Iterator[Check]:
        yield from self._closed_against(self.plain, _LABELS)
        if self.model.tail is not None:
            yield self._tail()

    def dispersions(self) -> Iterator[Check]:
        """They are judged by what they do to the figures, since a λ near 0 may do nothing."""
        check = self._dispersions_against(self._estimates[1])
        if check.status == FAIL and self._is_a_solution():
            rule = f"the equations have two solutions, and the fit gives one; {check.rule}"
            check = replace(check, status=INCONCLUSIVE, rule=rule)
        yield check

    def graph(self) -> Iterator[Check]:
        from bayes_reserve.engines.graph.curvature import first_order

        curvature = first_order(self.solution.graph(fixed=True), self.plain.sums)
        yield from self._closed_against(curvature, _CURVATURE)

    def density(self) -> Iterator[Check]:
        """The curvature holds the dispersions, so it cannot see the terms that inform them."""
        from bayes_reserve.engines.graph.curvature import scattered

        graph, priors = self.solution.graph(fixed=False), self.model.chosen_priors
        draws, means, logp = scattered(graph, 8)
        plain = np.zeros(len(logp))
        for k, row in enumerate(means):
            draw = {name: values[k] for name, values in draws.items()}
            plain[k] = self.reference.log_likelihood(row, draw)
            plain[k] += sum(priors[name].log_density(draw[name]) for name in graph.hyperparameters)
        yield worst(
            "Log density of the PyMC graph, against the plain formulas",
            [f"trial point {k}" for k in range(1, len(logp))],
            logp[1:] - logp[0],
            plain[1:] - plain[0],
            np.full(len(logp) - 1, 0.01 + 1e-14 * self._size_of_terms),
            "0.01, in the change between points with other dispersions",
        )

    def replicates(self, n: int, seed: int, progress: bool | None) -> Iterator[Check]:
        """With the noise turned down the first-order formulas are exact, so draws must agree."""
        if isinstance(self.solution, Refitting):
            name = "Bootstrap's solver on these data, against the plain solution"
            values, (reserve, error) = self.solution.refitted(), self._total_of(self.plain)
            allowed = np.full(2, SHARP * error + 1e-6 * abs(reserve))
            figures = np.array(values), np.array([reserve, error])
            yield worst(name, ["reserve", "error"], *figures, allowed, f"{SHARP:.1%} of the error")
        plain, triangle = self.plain, self.closed.triangle
        gross = float(np.abs(plain.means) @ plain.sums[:, self.total])
        quiet = min(_QUIET_NOISE * gross / float(plain.errors[self.total] or np.inf), 1.0) or 1.0
        dispersions, factor = self.solution.with_noise_times(quiet**2)
        model, scale = (
            cast(Holding, self.model).holding(dispersions).replace(tail=None),
            np.sqrt(factor),
        )
        running: dict[str, Any] = {"n": n, "seed": seed, "progress": progress}
        method = "predictive" if "predictive" in model.bootstrap_methods else None
        runs = {
            "Bootstrap": (model.bootstrap(triangle, method=method, **running), plain.errors),
            "Re-reserving": (
                model.re_reserve(triangle, **running),
                plain.one_year_errors(self.next_year, refitted=True),
            ),
        }
        for title, (result, errors) in runs.items():
            expected = np.array([plain.reserves[self.total], errors[self.total]])
            shift = (result.reserve - expected[0]) / scale
            noise = MONTE_CARLO_ERRORS / np.sqrt([n, 2 * n])
            yield worst(
                f"{title} with the noise turned down, against the first-order figures",
                ["reserve", "error"],
                np.array([expected[0] + shift, result.prediction_error / scale]),
                expected,
                (np.array([0.02, SHARP]) + noise) * expected[1],
                f"{SHARP:.1%} of the error, or 2% for the reserve, and {MONTE_CARLO_ERRORS} Monte "
                "Carlo errors",
            )

    def dispersion_table(self) -> pd.DataFrame:
        own, independent = self.solution.dispersions(), self._estimates[0]
        rows: dict[tuple[str, str], Array] = {}
        for name in (name for name in own if name in independent):
            pairs = np.column_stack(np.broadcast_arrays(own[name], independent[name]))
            labels = self.closed.triangle.developments if len(pairs) > 1 else [""]
            rows |= {(name, str(label)): pair for label, pair in zip(labels, pairs, strict=True)}
        index = pd.MultiIndex.from_tuples(list(rows), names=["parameter", "period"])
        return pd.DataFrame(list(rows.values()), index, ["closed_form", "independent"])

    @property
    def _dispersion_text(self) -> str:
        table = self.dispersion_table()
        first = table[~table.index.get_level_values(0).duplicated()]
        pairs = (
            f"{k[0]} {amount(a)} against {amount(b)}"
            for k, (a, b) in zip(first.index, first.to_numpy(), strict=True)
        )
        return listed(pairs)

    @cached_property
    def _estimates(self) -> tuple[Mapping[str, Any], FirstOrder]:
        found = self.reference.estimate()
        return found, self.reference.first_order(found)

    @property
    def _size_of_terms(self) -> float:
        """Rounding in a log likelihood grows with the payments' ratio to their noise."""
        noisy = self.plain.noise > 0
        ratio = (self.plain.means[noisy] ** 2 / self.plain.noise[noisy]).max(initial=0)
        return 1e3 * len(self.reference.cells) * float(ratio)

    def _is_a_solution(self) -> bool:
        stayed = self.reference.first_order(self.reference.estimate(self.solution.dispersions()))
        return self._dispersions_against(stayed).status != FAIL

    def _dispersions_against(self, target: FirstOrder) -> Check:
        return worst(
            "Dispersions, against an independent solution, by their effect",
            [f"{what} of {place}" for what in ("reserve", "error") for place in self.places],
            np.append(self.plain.reserves, self.plain.errors),
            np.append(target.reserves, target.errors),
            np.tile(self._tolerances(target, target.errors), 2),
            f"{SHARP:.1%} of the error; {self._dispersion_text}",
        )

    def _tolerances(self, referee: FirstOrder, errors: Array) -> Array:
        least = _SMALL_PART * errors[self.total] + 1e-4 * abs(referee.reserves[self.total])
        return SHARP * np.maximum(errors, least)

    def _total_of(self, figures: FirstOrder) -> tuple[float, float]:
        return figures.reserves[self.total], figures.errors[self.total]

    def _closed_against(self, referee: FirstOrder, source: str) -> Iterator[Check]:
        by_origin, flows = self.closed.summary(), self.closed.cash_flows()[:-1]
        flows = flows.reset_index(drop=True).reindex(range(len(self.places) - len(by_origin)))
        origins, rule = slice(len(by_origin)), f"{SHARP:.1%} of the error"

        for what, values, expected in (
            ("Reserve", [*by_origin["reserve"], *flows["payment"]], referee.reserves),
            ("Error", [*by_origin["prediction_error"], *flows["prediction_error"]], referee.errors),
        ):
            name, allowed = f"{what}, against {source}", self._tolerances(referee, referee.errors)
            yield worst(name, self.places, np.array(values), expected, allowed, rule)
        one_year = referee.one_year_errors(self.next_year)[origins]
        values = self.closed.one_year()["prediction_error"].to_numpy()
        name = f"One-year error, against {source}"
        yield worst(name, self.places, values, one_year, self._tolerances(referee, one_year), rule)

    def _tail(self) -> Check:
        assert self.model.tail is not None
        tail, triangle = self.model.tail, self.closed.triangle
        factor, spread = tail.factor, tail.std_error
        if factor is None:
            self.reference.shared.append("the fitted tail factor")
            fitted = tail.estimate(triangle)[0]
            factor, spread = fitted.factor, fitted.std_error
        reserve, error = self._total_of(self.plain)
        paid = triangle.to_frame(cumulative=True).ffill(axis=1).iloc[:, -1].sum()
        ultimate = reserve + (
            triangle.paid.sum() if (~triangle.future & ~triangle.observed).any() else paid
        )
        error = np.sqrt((factor * error) ** 2 + spread**2 * (ultimate**2 + error**2))
        return worst(
            f"Totals with the tail, against {_LABELS}",
            ["reserve", "error"],
            np.array([self.with_tail.reserve, self.with_tail.prediction_error]),
            np.array([reserve + (factor - 1) * ultimate, error]),
            np.full(2, SHARP * error),
            f"{SHARP:.1%} of the error",
        )
