"""Refit a multiplicative model to many simulated data sets, quickly.

``fit_multiplicative`` is the reference: the compiled path must give the same answers.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from hlik.base import Array, HGLMError, Index, Mask
from hlik.matrices import indicator
from hlik.multiplicative import MultiplicativeFit, MultiplicativeModel, fit_multiplicative
from hlik.refit import sources  # noqa: F401 (its digest must be of the code as it was imported)
from hlik.refit.layout import CONVERGED, lay_out, lay_out_priors


class RefitStatus(IntEnum):
    CONVERGED = 0
    DISPERSIONS_HELD = 1  # they had no estimate in this replicate; the effects were refitted
    FAILED = 2  # no finite estimate; the original one stands in


@dataclass(frozen=True)
class Refits:
    """One row per replicate."""

    amounts: Array  # expected, in the future cells
    msep: Array  # of each origin's sum, then of the total
    prior_amounts: Array  # expected in the future cells with every random effect at its ψ
    phi: Array  # of the future cells
    lambdas: Array
    status: Index

    def put(self, rows: Index | int, other: "Refits") -> None:
        for name, values in vars(other).items():
            getattr(self, name)[rows] = values


def refit(
    model: MultiplicativeModel,
    original: MultiplicativeFit,
    origins: Index,
    payments: Array,
    counts: Array | None = None,
    psi: Array | None = None,
) -> Refits:
    """Fit ``model`` to each row of ``payments``. None is dropped: see ``RefitStatus``.

    ``origins`` is each cell's origin, and ``original`` a fit over the same cells. ``psi`` gives
    each replicate its own ψ: the random factors' levels, end to end.
    """
    engine = refit_compiled if _compiles(model, counts) else refit_generally
    result = engine(model, origins, payments, counts, psi)
    again = np.flatnonzero(
        (result.status != CONVERGED) | (psi is not None) & _wild(result, original)
    )
    if len(again):
        own = None if psi is None else psi[again]
        held = refit_compiled(model.holding(original), origins, payments[again], psi=own)
        failed = held.status != CONVERGED
        held.status[:] = np.where(failed, RefitStatus.FAILED, RefitStatus.DISPERSIONS_HELD)
        held.amounts[failed] = held.prior_amounts[failed] = original.amounts[model.future]
        held.msep[failed] = np.nan
        result.put(again, held)
    return result


def _wild(refits: Refits, original: MultiplicativeFit) -> Mask:
    """In a replicate with few payments, φ can collapse while effects of huge variance fit them."""
    means = np.array(
        [factor.psi.mean() for factor in original.model.random if factor.psi is not None]
    )
    return (refits.lambdas > np.maximum(means, 2 * np.array(original.lambdas))).any(axis=1)


def _compiles(model: MultiplicativeModel, counts: Array | None) -> bool:
    spec = model.dispersion
    by_deviance = spec.fixed is None and spec.statistic == "deviance" and counts is None
    return spec.design is None and not (by_deviance and model.power != 1)


def refit_compiled(
    model: MultiplicativeModel,
    origins: Index,
    payments: Array,
    counts: Array | None = None,
    psi: Array | None = None,
) -> Refits:
    # Imported here so that a closed fit does not wait for numba.
    from hlik.refit.dispersions import Output, Steps, refit_all
    from hlik.refit.effects import allocate

    layout = lay_out(model, origins)
    n, dispersions = len(payments), len(layout.phi) + len(layout.lam)
    widths = [len(model.future), layout.n_origins + 1, len(layout.phi), len(layout.lam)]
    widths += [layout.n_first, len(layout.kind)]
    out = Output._make([*(np.zeros((n, width)) for width in widths), np.zeros(n, np.intp)])
    priors = lay_out_priors(layout, n, psi)
    refit_all(
        layout,
        allocate(layout),
        Steps._make([*np.zeros((7, dispersions)), np.zeros((dispersions, dispersions))]),
        np.ascontiguousarray(payments, dtype=float),
        np.zeros((n, 0)) if counts is None else np.ascontiguousarray(counts, dtype=float),
        model.fitted_cells(payments),
        priors,
        out,
    )
    future = layout.future
    log_prior = (future.offset if psi is None else priors.future_offset) + out.first[
        :, future.first
    ]
    for slot in range(future.columns.shape[1]):
        columns = future.columns[:, slot]
        if (layout.kind[columns] < 0).any():
            log_prior += future.values[:, slot] * out.others[:, columns]
    with np.errstate(over="ignore"):  # a replicate that failed may hold anything
        prior_amounts = future.weights * np.exp(log_prior)
    out.status[~np.isfinite(out.msep).all(axis=1)] = RefitStatus.FAILED
    phi = out.phi[:, future.group]
    return Refits(out.amounts, out.msep, prior_amounts, phi, out.lam, out.status)


def refit_generally(
    model: MultiplicativeModel,
    origins: Index,
    payments: Array,
    counts: Array | None = None,
    psi: Array | None = None,
) -> Refits:
    """The same by the general solver, one replicate at a time."""
    n, cells, size = len(payments), len(model.future), int(origins.max()) + 1
    by_origin = indicator(origins[model.future], size)
    amounts, prior_amounts, phi = np.zeros((3, n, cells))
    msep, lambdas = np.zeros((n, size + 1)), np.zeros((n, len(model.random)))
    result = Refits(amounts, msep, prior_amounts, phi, lambdas, np.full(n, RefitStatus.FAILED))
    for b in range(n):
        own = model if psi is None else model.with_psi(psi[b])
        try:
            one = fit_multiplicative(own, payments[b], None if counts is None else counts[b])
        except HGLMError:
            continue  # its status says so
        covariance = one.priced.msep(by_origin).total
        result.amounts[b] = result.prior_amounts[b] = one.prediction.amounts
        for factor, values in zip(own.factors, one.multipliers, strict=True):
            if factor.psi is not None:
                result.prior_amounts[b] *= (factor.psi / values)[factor.levels[model.future]]
        result.msep[b] = np.append(covariance.diagonal(), covariance.sum())
        result.phi[b], result.lambdas[b] = one.phi[model.future], one.lambdas
        result.status[b] = RefitStatus.CONVERGED if one.hglm.converged else RefitStatus.FAILED
    return result
