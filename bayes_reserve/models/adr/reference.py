"""ADR and Bühlmann-Straub, worked out again from the labels as a normal mixed model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_reserve.common.arrays import Array
from bayes_reserve.engines.first_order import FirstOrder
from bayes_reserve.engines.plain.cells import paying
from bayes_reserve.engines.plain.solver import Dispersions, PlainModel
from bayes_reserve.models.reference import Reference
from bayes_reserve.models.solution import Solution

_AS_VARIANCE = {"tau": "lambda_origin", "chi": "lambda_calendar", "sigma": "phi"}


class CredibilityReference(Reference):
    def __init__(self, solution: Solution, settings: Mapping[str, Any]) -> None:
        super().__init__(solution, settings)
        cells = self.cells.assign(level=0, offset=float(not settings["homogeneous"]))
        prior = self.volumes()[cells["origin"]] * self._pattern()[cells["development"]]
        cells["weight"] = prior * cells["excess"] * cells["share"]
        random = {
            name: (column, np.ones(cells[column].max() + 1))
            for name, column in (("origin", "origin"), ("calendar", "shock"))
        }
        self.plain = PlainModel(cells, ["level"] * settings["homogeneous"], random)
        self.held = {name: solution.estimates[name] for name in solution.held}
        self.held |= {name: settings[name] for name in _AS_VARIANCE if name in settings}
        if settings["name"] != "adr":
            self.held["chi"] = 0.0

    def _pattern(self) -> Array:
        if "pattern" in self.settings:
            return np.array(self.settings["pattern"])
        if "link_ratios" in self.settings:
            developed = np.cumprod([1, *self.settings["link_ratios"]])
            return np.diff(developed, prepend=0) / developed[-1]
        factors = ["development", "origin"]
        cells = self.cells.assign(weight=1.0 * paying(self.cells, factors), offset=0.0)
        means = (
            PlainModel(cells, factors).mode({"power": 1.0, "phi": 1e-6 * cells["paid"].max()}).means
        )
        return np.bincount(cells["development"], means) / means.sum()

    def first_order(self, dispersions: Dispersions) -> FirstOrder:
        variances = _variances({"chi": 0.0, **dispersions})
        weight = self.plain.cells["weight"][self.plain.known].mean()
        # At σ = 0 the equations are singular, but their solution has a limit.
        least = 1e-9 * weight * (variances["lambda_origin"] + variances["lambda_calendar"])
        return self.plain.first_order(variances | {"power": 0, "phi": max(variances["phi"], least)})

    def estimate(self, start: Dispersions | None = None) -> Dispersions:
        held = _variances(self.held)
        if self.settings["variances"] == "reml":
            found = self.solved(start and _variances({"chi": 0.0, **start}), held, 0, "pearson")
        else:
            found = self._moments(held)
        return {name: np.sqrt(max(found[variance], 0.0)) for name, variance in _AS_VARIANCE.items()}

    def _moments(self, held: Dispersions) -> Dispersions:
        """Three sums of squares are set equal to what each variance would make of them."""
        cells = self.plain.cells[self.plain.known]
        weight = cells["weight"]

        def squares(values: pd.DataFrame) -> Array:
            def within(groups: str) -> float:
                totals = values.mul(weight, axis=0).groupby(cells[groups]).transform("sum")
                means = totals.div(weight.groupby(cells[groups]).transform("sum"), axis=0)
                return float(weight @ ((values - means) ** 2).sum(axis=1))

            return np.array([within("level") - within("origin"), within(second), within("origin")])

        second = "shock" if self.settings["variances"] == "ay/cy" else "development"
        n, origins = len(cells), cells["origin"].nunique()
        expected = np.column_stack(
            [
                squares(pd.get_dummies(cells["origin"], dtype=float)),
                squares(pd.get_dummies(cells["shock"], dtype=float)),
                [origins - 1, n - cells[second].nunique(), n - origins],
            ]
        )
        # χ is estimated beside the origins' actual spread, whatever τ is held.
        known = {k: v for k, v in held.items() if k != "lambda_origin" or "lambda_calendar" in held}
        values = np.array([known.get(name, 0.0) for name in _AS_VARIANCE.values()])
        free = np.array([name not in known for name in _AS_VARIANCE.values()])
        left = squares((cells["paid"] / weight).to_frame()) - expected @ values
        values[free] = np.linalg.solve(expected[np.ix_(free, free)], left[free])
        return dict(zip(_AS_VARIANCE.values(), values, strict=True)) | held

    def log_likelihood(self, means: Array, dispersions: Dispersions) -> float:
        cells = self.plain.cells[self.plain.known]
        variances = dispersions["sigma"] ** 2 * cells["weight"]
        errors = cells["paid"] - means[self.plain.known]
        return float(-(errors**2 / variances + np.log(variances)).sum() / 2)


def _variances(deviations: Dispersions) -> Dispersions:
    return {new: deviations[old] ** 2 for old, new in _AS_VARIANCE.items() if old in deviations}
