"""Convergence checks. The sampler runs none of its own."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy import special

from bayes_reserve.common.arrays import Array
from bayes_reserve.results.simulation import Diagnostics, by_chain, mean_errors

_COLUMNS_AT_ONCE = 32  # ArviZ makes many copies of what it is given


def parameter_table(posterior: Mapping[str, Any], chains: int) -> pd.DataFrame:
    """A row for every element of every variable that varies."""
    names, columns = [], []
    for name, variable in posterior.items():
        labels = product(*(variable[dim].to_numpy() for dim in variable.dims[2:]))
        names += [(name, ", ".join(map(str, label))) for label in labels]
        columns.append(variable.to_numpy().reshape(chains * variable.shape[1], -1))
    values = np.hstack(columns)
    varies = np.ptp(values, axis=0) > 0
    starts = range(0, values.shape[1], _COLUMNS_AT_ONCE)
    blocks = (slice(k, k + _COLUMNS_AT_ONCE) for k in starts)
    tables = [_described(values[:, k][:, varies[k]], chains) for k in blocks if varies[k].any()]
    index = pd.MultiIndex.from_tuples(names, names=["parameter", "period"])[varies]
    return pd.concat(tables).set_axis(index)


def _described(values: Array, chains: int) -> pd.DataFrame:
    """Vehtari and others' measures. Left to itself, ArviZ would sort each column six times."""
    draws = by_chain(values, chains)
    low, high = np.quantile(np.sort(draws.reshape(len(draws), -1)), [0.05, 0.95], axis=1)
    half = draws.shape[2] // 2
    split = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)
    bulk = _normal_scores(split)
    folded = _normal_scores(np.abs(split - np.median(split, axis=(1, 2), keepdims=True)))
    tails = ((split <= limit[:, None, None]).astype(float) for limit in (low, high))
    return pd.DataFrame(
        {
            "mean": values.mean(axis=0),
            "sd": values.std(axis=0, ddof=1),
            "5%": low,
            "95%": high,
            "r_hat": np.fmax(*(array_stats.rhat(z, method="identity") for z in (bulk, folded))),
            "ess_bulk": array_stats.ess(bulk, method="identity"),
            "ess_tail": np.minimum(*(array_stats.ess(z, method="identity") for z in tails)),
        }
    )


def _normal_scores(values: Array) -> Array:
    """Blom's scores of the ranks within each column's draws. Ties share their mean rank."""
    n, scores = values[0].size, np.empty(values.shape)
    of_half_ranks = special.ndtri((np.arange(2 * n - 1) / 2 + 5 / 8) / (n + 1 / 4))
    for own, column in zip(scores.reshape(-1, n), values.reshape(-1, n), strict=True):
        _, places, counts = np.unique(column, return_inverse=True, return_counts=True)
        own[:] = of_half_ranks[2 * counts.cumsum() - counts - 1][places]
    return scores


def diagnose(parameters: pd.DataFrame, totals: Array, chains: int, divergences: int) -> Diagnostics:
    rhat, ess = 1.0, float(len(totals))
    if totals.std() > 0:
        standard = (totals / totals.std()).reshape(chains, -1)
        rhat, ess = (
            float(array_stats.rhat(standard)),
            float(array_stats.ess(standard, method="bulk")),
        )
    return Diagnostics(
        max_rhat=float(np.max([*parameters["r_hat"], rhat])),
        min_ess_bulk=float(np.min([*parameters["ess_bulk"], ess])),
        min_ess_tail=float(parameters["ess_tail"].min()),
        divergences=divergences,
        draws=len(totals),
        reserve_rhat=rhat,
        reserve_ess=ess,
        reserve_mcse=float(mean_errors(totals[:, None], chains)[0]),
    )
