"""The papers' equations solved the slow and obvious way, as a referee for ``hlik``."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from bayes_reserve.common.arrays import Array
from bayes_reserve.engines.first_order import FirstOrder, solve
from bayes_reserve.engines.plain.cells import wanted_sums
from bayes_reserve.errors import ReservingError

type Dispersions = dict[str, Any]


class Mode(NamedTuple):
    parameters: Array
    means: Array  # of every cell, as are the next two
    slopes: Array
    variances: Array
    prior_precision: Array
    information: Array
    curvature: Array


@dataclass(frozen=True, eq=False)
class PlainModel:
    """A cell's mean is its ``weight`` times the effects: their product, or at power 0 their sum.

    ``cells`` also has an ``offset``. A cell of no weight neither pays nor counts. ``random`` gives
    each random effect's column of ``cells`` and its ψ. Dispersions are named ``power``, ``phi``
    (one, or one for each development period) and ``lambda_`` with an effect's name.
    """

    cells: pd.DataFrame
    fixed: list[str]
    random: Mapping[str, tuple[str, Array]] = field(default_factory=dict)
    covariates: tuple[str, ...] = ()

    @cached_property
    def known(self) -> Any:
        return (self.cells["paid"].notna() & (self.cells["weight"] > 0)).to_numpy()

    @cached_property
    def _columns(self) -> dict[str, Array]:
        return {name: column.to_numpy(dtype=float) for name, column in self.cells.items()}

    @cached_property
    def _design(self) -> tuple[Any, Array, Array]:
        """The design, each column's ψ, and the name of its random effect if it has one."""
        cells, blocks, names = self.cells, [self.cells[list(self.covariates)].to_numpy()], []
        for k, factor in enumerate(self.fixed):
            levels = cells[factor][self.known].unique()[k > 0 :]
            blocks.append(cells[[factor]].to_numpy() == levels)
        names += [""] * sum(block.shape[1] for block in blocks)
        psi = [np.ones(len(names))]
        for name, (factor, means) in self.random.items():
            blocks.append(cells[[factor]].to_numpy() == np.arange(len(means)))
            names += [name] * len(means)
            psi.append(means)
        design = np.hstack(blocks).astype(float)
        design = sparse.csr_array(design) if design.size > 50_000 else design
        return design, np.concatenate(psi), np.array(names)

    def mode(self, given: Dispersions, start: Array | None = None) -> Mode:
        (design, psi, names), known, p = self._design, self.known, given["power"]
        paid, weight, offset = (self._columns[name] for name in ("paid", "weight", "offset"))
        paid, phi = np.where(known, paid, 0.0), self._phi(given)
        # A variance of zero is carried as a tiny one; a fixed effect has an infinite one.
        lam = np.array([max(given[f"lambda_{n}"], 1e-100) if n else np.inf for n in names])
        offset = offset + design @ np.log(psi) if p else offset
        x = np.zeros(len(psi)) if start is None else np.where(lam > 1e-100, start, 0.0)
        if start is None and p:
            level = np.log(paid.sum() / (weight * np.exp(offset))[known].sum())
            first = np.flatnonzero(names == "")[len(self.covariates) :]
            x[first[: self.cells[self.fixed[0]][known].nunique()]] = level
        for _ in range(300):
            linear = offset + design @ x
            rate = np.exp(linear) if p else linear
            means = weight * rate
            slopes, variances = (means if p else weight), phi * weight * rate**p
            pull = known * slopes / np.where(known, variances, 1.0)
            prior_precision = psi * np.exp(x) / lam if p else 1 / lam
            score = (pull * (paid - means)) @ design - (psi * np.expm1(x) if p else x) / lam
            bend = pull * (slopes + max(p - 1, 0) * (paid - means))
            curvature = _weighted(design, bend) + np.diag(prior_precision)
            step = solve(curvature, score)
            if (
                np.abs(step).max() <= 1e-9 * (1 if p else np.abs(rate).max())
                or step @ score < 1e-12
            ):
                information = _weighted(design, pull * slopes) + np.diag(prior_precision)
                return Mode(x, means, slopes, variances, prior_precision, information, curvature)
            x = x + step / (max(np.abs(step).max(), 1.0) if p else 1.0)
        raise ReservingError("the independent solution did not settle")

    def first_order(self, given: Dispersions) -> FirstOrder:
        at, future = self.mode(given), self._columns["ahead"] > 0
        slopes = _dense(self._design[0][np.flatnonzero(future)]) * at.slopes[future, None]
        return FirstOrder(
            at.means[future],
            slopes,
            at.variances[future],
            at.information,
            at.curvature,
            wanted_sums(self.cells),
        )

    def guess(self, power: float) -> Dispersions:
        """Neutral starting values: the scatter about the fixed effects, and a CV of 10%."""
        none = {"power": power, "phi": 1.0} | {f"lambda_{name}": 0.0 for name in self.random}
        at, known = self.mode(none), self.known
        squares = (self._columns["paid"] - at.means)[known] ** 2 / at.variances[known]
        ratio = np.abs(self._columns["paid"][known]).sum() / self._columns["weight"][known].sum()
        return {"power": power, "phi": max(float(squares.mean()), 1e-300)} | {
            f"lambda_{name}": 0.01 * (psi.mean() if power else ratio**2)
            for name, (_, psi) in self.random.items()
        }

    def estimate(
        self, start: Dispersions, free: list[str], statistic: str, phi_design: Array | None = None
    ) -> Dispersions:
        """Iterate ``Σd / Σ(1 - h)`` on the ``free`` dispersions, in strides while it keeps its way.

        φ's ``statistic`` is "pearson", "deviance" or "counts"; its log is linear in ``phi_design``.
        """
        given, x = dict(start), None
        strides, last = dict.fromkeys(free, 1.0), dict.fromkeys(free, 0.0)
        for _ in range(3000):
            at = self.mode(given, x)
            x, covariance = at.parameters, solve(at.information, np.eye(len(at.parameters)))
            steps = {
                name: self._phi_step(given, at, covariance, statistic, phi_design)
                if name == "phi"
                else self._lambda_step(name, given, at, covariance)
                for name in free
            }
            if all(np.abs(step).max() < 1e-6 for step in steps.values()):
                return given
            for name, step in steps.items():
                onward = name != "phi" and step * last[name] > 0
                strides[name], last[name] = 1.3 * strides[name] if onward else 1.0, step
                stride = strides[name] * step
                given[name] = given[name] * np.exp(stride / max(np.abs(stride).max(), 1.0))
        raise ReservingError("the independent dispersions did not settle")

    def log_profile(self, given: Dispersions, at: Mode, log_likelihood: float) -> float:
        """The adjusted profile under a log link, given the cells' log likelihood at the mode."""
        _, psi, names = self._design
        lam = np.array([given[f"lambda_{name}"] if name else np.inf for name in names])
        lam, random = np.maximum(lam, 1e-100), names != ""
        deviance = 2 * psi * (np.expm1(at.parameters) - at.parameters)
        effects = (deviance / lam + np.log(lam / psi))[random].sum()
        return log_likelihood - (effects + np.linalg.slogdet(at.information)[1]) / 2

    def _phi(self, given: Dispersions) -> Array:
        development = self.cells["development"].to_numpy()
        return (np.zeros(development.max() + 1) + given["phi"])[development]

    def _phi_step(
        self, given: Dispersions, at: Mode, covariance: Array, statistic: str, design: Array | None
    ) -> Any:
        known, p = np.flatnonzero(self.known), given["power"]
        rows, paid = _dense(self._design[0][known]), self._columns["paid"][known]
        means, variances = at.means[known], at.variances[known]
        leverage = at.slopes[known] ** 2 / variances * ((rows @ covariance) * rows).sum(axis=1)
        seen, due = (paid - means) ** 2 / variances, 1 - leverage
        if statistic == "deviance":
            seen = 2 * special.kl_div(paid, means) * means / variances
        elif statistic == "counts":
            seen = 2 * (paid / (p - 1) + means / (2 - p)) * means / variances
            due = 2 * self._columns["count"][known] / (p - 1) - leverage
        if design is None:
            return np.log(seen.sum() / due.sum())
        groups = design[self.cells["development"].to_numpy()[known]]
        return (
            design @ np.linalg.lstsq(_weighted(groups, (seen + due) / 2), (seen - due) @ groups)[0]
        )

    def _lambda_step(self, name: str, given: Dispersions, at: Mode, covariance: Array) -> float:
        _, psi, names = self._design
        own = names == name.removeprefix("lambda_")
        v, freedom = at.parameters[own], (1 - at.prior_precision * covariance.diagonal())[own].sum()
        deviance = 2 * psi[own] * (np.expm1(v) - v) if given["power"] else v**2
        step = np.log(max(deviance.sum() / given[name], 1e-300) / max(freedom, 1e-12))
        return 0.0 if freedom < 1e-6 and step < 0 else float(step)  # as good as zero


def _dense(matrix: Any) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _weighted(design: Any, weights: Array) -> Array:
    return _dense(design.T @ (design * weights[:, None]))
