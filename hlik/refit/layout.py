"""A multiplicative model as the flat arrays that the compiled refit reads."""

from typing import Any, NamedTuple

import numpy as np

from hlik.base import Array, Index
from hlik.multiplicative import MultiplicativeModel

FIXED_LEVEL, TREND = -1, -2
CONVERGED, NOT_CONVERGED, NOT_ESTIMABLE = 0, 1, 2
_PLACE: Any = np.uint32  # numba tests a signed index for a negative value at every use


class Cells(NamedTuple):
    """Cells' row, column and diagonal structure in place of a design matrix."""

    first: Index  # the level of the first factor, whose block of the information is diagonal
    columns: Index  # (cell, slot): places among the other parameters
    values: Array  # (cell, slot): 1 for a factor, the covariate for a trend
    offset: Array  # with log ψ in it
    weights: Array
    group: Index  # of φ
    origin: Index
    price: Array


class Layout(NamedTuple):
    observed: Cells
    future: Cells
    n_first: int
    n_informed: int  # the other parameters with observed cells, which come first
    n_origins: int
    kind: Index  # of each other parameter: its random effect's number, FIXED_LEVEL or TREND
    psi: Array
    power: float
    phi: Array  # by group; NaN to estimate
    lam: Array  # by random effect; NaN to estimate
    pearson: bool
    random_places: Index  # of the random effects' levels, in the model's order
    slots: tuple[int, ...]  # its length is part of its type, so loops over slots are unrolled


def lay_out(model: MultiplicativeModel, origins: Index) -> Layout:
    kinds, psis, columns, values = [], [], [], []
    offset, start, ones = model.offset.copy(), 0, np.ones(len(model.offset))
    for factor in model.factors[1:]:
        kind = FIXED_LEVEL if factor.psi is None else model.random.index(factor)
        psi = np.ones(factor.size) if factor.psi is None else factor.psi
        kinds.append(np.full(factor.size, kind))
        psis.append(psi)
        columns.append(start + factor.levels)
        values.append(ones)
        offset += np.log(psi)[factor.levels]
        start += factor.size
    if model.trend is not None:
        kinds.append(np.array([TREND]))
        psis.append(np.ones(1))
        columns.append(np.full(len(ones), start))
        values.append(model.trend)
        start += 1
    slots = np.array(columns, dtype=np.intp).reshape(-1, len(ones)).T
    informed = np.bincount(slots[model.observed].ravel(), minlength=start) > 0
    order = np.argsort(~informed, kind="stable")
    place = np.argsort(order)

    spec = model.dispersion
    if spec.fixed is not None:
        phi, groups = np.unique(spec.fixed * ones, return_inverse=True)
    else:
        groups = np.zeros(len(ones), np.intp) if spec.groups is None else spec.groups
        phi = np.full(groups.max() + 1, np.nan)
    every = Cells(
        model.factors[0].levels.astype(_PLACE),
        place[slots].astype(_PLACE),
        np.array(values).reshape(-1, len(ones)).T,
        offset,
        model.weights,
        groups.astype(_PLACE),
        origins.astype(_PLACE),
        model.prices * ones,
    )
    return Layout(
        observed=Cells._make(np.ascontiguousarray(a[model.observed]) for a in every),
        future=Cells._make(np.ascontiguousarray(a[model.future]) for a in every),
        n_first=int(model.factors[0].size),
        n_informed=int(informed.sum()),
        n_origins=int(origins.max()) + 1,
        kind=np.concatenate([[], *kinds]).astype(np.intp)[order],
        psi=np.concatenate([[], *psis])[order],
        power=float(model.power),
        phi=phi,
        lam=np.array([np.nan if f.lam is None else f.lam for f in model.random], dtype=float),
        random_places=place[np.concatenate([[], *kinds]) >= 0],
        slots=tuple(range(slots.shape[1])),
        pearson=spec.statistic == "pearson",
    )


class Priors(NamedTuple):
    """By replicate: ``Layout.psi``, and the offsets that hold it. No columns if ψ never changes."""

    psi: Array
    observed_offset: Array
    future_offset: Array


def lay_out_priors(layout: Layout, n: int, psi: Array | None) -> Priors:
    if psi is None:
        return Priors(np.zeros((n, 0)), np.zeros((n, 0)), np.zeros((n, 0)))
    placed = np.tile(layout.psi, (n, 1))
    placed[:, layout.random_places] = psi
    change = np.log(placed / layout.psi)
    offsets = (
        np.ascontiguousarray(cells.offset + change[:, cells.columns].sum(axis=2))
        for cells in (layout.observed, layout.future)
    )
    return Priors(placed, *offsets)
