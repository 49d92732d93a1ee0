"""Predictions for new rows, and their mean square error of prediction (MSEP)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hlik.base import Array, HGLMError, Index, Mask, Matrix
from hlik.matrices import Cholesky, cross_product
from hlik.solver import HGLMFit


@dataclass(frozen=True)
class Msep:
    """Covariance matrices of the prediction errors of several sums, by source.

    The terms are those of Gigante, Picech and Sigalotti, *Claims reserving in the hierarchical
    generalized linear models framework*: noise given the effects, the random effects given the
    fixed ones, and the estimation of the fixed effects.
    """

    process: Array
    random_effects: Array
    estimation: Array

    @property
    def total(self) -> Array:
        return self.process + self.random_effects + self.estimation


@dataclass(frozen=True, eq=False)
class Prediction:
    """Amounts (weight times mean) in new rows, linearised in the parameters.

    Methods take ``sums``, a matrix of rows by sums that holds each row's share in each sum.
    """

    fit: HGLMFit
    design: Matrix
    amounts: Array
    slopes: Array  # of the amounts, with respect to the linear predictor
    variances: Array  # of the amounts, given the effects

    def msep(self, sums: Matrix) -> Msep:
        covariance, fixed = self.fit.covariance, slice(self.fit.model.n_fixed)
        jacobian = cross_product(sums, self.slopes, self.design)
        with_parameters = jacobian @ covariance
        both = with_parameters @ jacobian.T
        # The fixed effects' share includes the way they move the predicted random effects.
        with_fixed = with_parameters[:, fixed]
        if not covariance.diagonal()[fixed.stop :].any():
            estimation = both
        elif fixed.stop:
            estimation = with_fixed @ Cholesky(covariance[fixed, fixed]).solve(with_fixed.T)
        else:
            estimation = np.zeros_like(both)
        return Msep(cross_product(sums, self.variances, sums), both - estimation, estimation)

    def development_msep(self, sums: Matrix, revealed: Mask) -> Array:
        """The covariance of the change in the sums' estimates once ``revealed`` rows are observed.

        To first order the estimate is a martingale, so this is today's MSEP less the MSEP that
        will be left. Dispersions are held.
        """
        informative = revealed & (self.variances > 0)
        weights = self.slopes**2 / np.where(informative, self.variances, np.inf)
        information = self.fit.information + cross_product(self.design, weights, self.design)
        now = cross_product(sums, self.slopes, self.design)
        later = cross_product(sums, self.slopes * ~revealed, self.design)
        return (
            cross_product(sums, self.variances * revealed, sums)
            + now @ self.fit.covariance @ now.T
            - later @ Cholesky(information).solve(later.T)
        )


def predict(
    fit: HGLMFit,
    design: Matrix,
    levels: tuple[Index, ...] = (),
    *,
    offset: Array | float = 0.0,
    weights: Array | float = 1.0,
    phi: Array | float | None = None,
    covariates: Sequence[Array | None] | None = None,
    floor: Array | float | None = None,
) -> Prediction:
    """Predict new rows. ``levels`` has their level in each random effect.

    ``phi`` is their dispersion; it may be left out if the fitted one is the same in all rows. So
    may the ``floor`` of a ``FlooredPoisson``. ``covariates`` has an entry for each random effect,
    which is None unless the effect multiplies one.
    """
    if phi is None:
        if np.ptp(fit.phi.values) > 0:
            raise HGLMError("phi varies by row, so give the new rows' phi")
        phi = float(fit.phi.values[0])
    family = fit.model.family
    if floor is None and np.ndim(family.floor):
        raise HGLMError("the floor varies by row, so give the new rows' floor")
    augmented, centred = fit.model.augment(design, levels, offset, covariates)
    floor = family.floor if floor is None else floor
    mean = family.mean(centred + augmented @ fit.parameters)
    return Prediction(
        fit=fit,
        design=augmented,
        amounts=weights * mean,
        slopes=weights * family.slope(mean),
        variances=phi * weights * (mean + floor) ** family.power,
    )
