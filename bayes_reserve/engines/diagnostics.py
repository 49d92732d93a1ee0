"""Convergence checks. The sampler runs none of its own."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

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
    mean, sd = values.mean(axis=0), values.std(axis=0, ddof=1)
    standard = by_chain((values - mean) / sd, chains)
    low, high = np.quantile(values, [0.05, 0.95], axis=0)
    table = {"mean": mean, "sd": sd, "5%": low, "95%": high, "r_hat": array_stats.rhat(standard)}
    table["ess_bulk"] = array_stats.ess(standard, method="bulk")
    table["ess_tail"] = array_stats.ess(standard, method="tail", prob=(0.05, 0.95))
    return pd.DataFrame(table)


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
