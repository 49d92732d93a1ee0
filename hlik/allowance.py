"""What estimated variances do to a standardised prediction error: it becomes Student's t.

To first order every model here is a linear mixed model, and a prediction error is a weighted sum of
its rows. The degrees of freedom are those of Satterthwaite, *An approximate distribution of
estimates of variance components*.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hlik.base import ZERO_VARIANCE, Array, Mask, Matrix
from hlik.matrices import Cholesky, cross_product


class Allowance(NamedTuple):
    """Each sum's error, divided by its scale, is Student's t with this ``freedom``.

    Without a ``scale``, the root of the MSEP serves. With a ``tilt``, amounts are skewed, and it is
    their square roots that are compared: it is the outcome's variance less the estimate's, as a
    share of the error's.
    """

    freedom: Array
    scale: Array | None = None
    tilt: Array | None = None


def satterthwaite(variance: Array, variance_of_it: Array) -> Array:
    """The degrees of freedom. No estimate of a variance rests on less than one square."""
    freedom = np.full(len(variance), np.inf)
    np.divide(2 * variance**2, variance_of_it, out=freedom, where=variance_of_it > 0)
    return np.maximum(freedom, 1.0)


@dataclass(frozen=True, eq=False)
class LinearModel:
    """Rows, past and future, that are ``design @ effects`` plus noise.

    The columns in each of ``blocks`` are random, with variances ``lambdas[k] * units``; those
    before them are fixed. ``estimated`` says which variances were: each λ, then the noise's scale.
    """

    design: Matrix
    noise: Array  # each row's variance; 0 for a row that pays nothing
    known: Mask
    blocks: list[slice]
    units: Array  # of every column
    lambdas: Array
    estimated: Mask

    @cached_property
    def _precision(self) -> Array:
        return self.known / np.where(self.noise > 0, self.noise, np.inf)

    @cached_property
    def _prior_precision(self) -> Array:
        precision = np.zeros(len(self.units))
        for block, lam in zip(self.blocks, self.lambdas, strict=True):
            precision[block] = 1 / (max(lam, ZERO_VARIANCE) * self.units[block])
        return precision

    @cached_property
    def _from_rows(self) -> Array:
        return cross_product(self.design, self._precision, self.design)

    @cached_property
    def _information(self) -> Cholesky:
        return Cholesky(self._from_rows + np.diag(self._prior_precision))

    def errors(self, sums: Array) -> Array:
        """Rows by sums: each row's weight in the error of the sums' best linear predictions."""
        unknown = sums * ~self.known[:, None]
        effects = self._information.solve(self.design.T @ unknown)
        return unknown - self._precision[:, None] * (self.design @ effects)

    def resolved(self, sums: Array, revealed: Mask) -> Array:
        """The same for the change in the predictions, once the ``revealed`` rows are known."""
        return self.errors(sums) - replace(self, known=self.known | revealed).errors(sums)

    @cached_property
    def _scores(self) -> Array:
        """``Z'PZ``, the covariance of the effects' scores, in a form that cancels nothing."""
        root = np.sqrt(self.units)
        scores = self._prior_precision[:, None] * self._information.solve(self._from_rows)
        return scores * root * root[:, None]

    @cached_property
    def _sampling(self) -> Array:
        """The variances' covariance: the inverse of REML's information, ``tr(P Vk P Vm) / 2``."""
        scores, blocks, lam = self._scores, self.blocks, self.lambdas
        size = len(blocks)
        information = np.zeros((size + 1, size + 1))
        for k, m in np.ndindex(size, size):
            information[k, m] = np.vdot(
                scores[blocks[k], blocks[m]], scores[blocks[m], blocks[k]].T
            )
        # The noise's terms follow from PVP = P, with no matrix of rows by rows.
        traces = np.array([scores[block, block].trace() for block in blocks])
        information[-1, :-1] = information[:-1, -1] = traces - information[:-1, :-1] @ lam
        spare = np.count_nonzero(self._precision) - np.count_nonzero(self._prior_precision == 0)
        information[-1, -1] = spare - lam @ (traces + information[-1, :-1])
        own = information.diagonal()
        scale = self.estimated / np.sqrt(np.where(own > 0, own, np.inf))
        scales = np.outer(scale, scale)
        return 2 * np.linalg.pinv(information * scales, hermitian=True) * scales

    def _slopes(self, left: Array, right: Array) -> Array:
        """Of each column's covariance, in each λ and in the noise's scale."""
        loads = self.units[:, None] * (self.design.T @ left) * (self.design.T @ right)
        return np.array([*(loads[k].sum(axis=0) for k in self.blocks), self.noise @ (left * right)])

    def covariance(self, left: Array, right: Array) -> Array:
        """Of two weighted sums of the rows, column by column."""
        return np.append(self.lambdas, 1.0) @ self._slopes(left, right)

    def variance(self, errors: Array) -> tuple[Array, Array]:
        """The errors' variances, and the sampling variances of those."""
        slopes = self._slopes(errors, errors)
        return np.append(self.lambdas, 1.0) @ slopes, (slopes * (self._sampling @ slopes)).sum(0)
