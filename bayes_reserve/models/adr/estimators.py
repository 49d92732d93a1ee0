"""The simulation study of Bühlmann and Moriconi: bias and spread of the variance estimators."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from bayes_reserve.common import checks
from bayes_reserve.common.arrays import Array
from bayes_reserve.engines.running import check_room, in_chunks, resolve_seed
from hlik.credibility import Approach, WeightedCells, credibility, moment_variances

NAMES = ("tau", "chi", "sigma")
_ESTIMATORS: dict[str, tuple[Approach, Array | None]] = {
    "ay/dy": ("ay/dy", None),
    "ay/cy": ("ay/cy", None),
    "buhlmann-straub": ("ay/cy", np.array([np.nan, 0.0, np.nan])),
}


def estimator_study(
    cells: WeightedCells,
    simulate: Callable[[np.random.Generator, int], Array],
    truth: Mapping[str, float],
    n: int,
    seed: int | None,
    size: int,
) -> pd.DataFrame:
    check_room(checks.whole("The number of simulations", n, 2), 4 * len(_ESTIMATORS))
    seed = resolve_seed(seed)

    def estimate(rng: np.random.Generator, size: int) -> Array:
        ratios = simulate(rng, size) / cells.weight
        columns = []
        for approach, given in _ESTIMATORS.values():
            variances = moment_variances(cells, ratios, approach, given)
            columns += [
                credibility(cells, ratios, np.maximum(variances, 0)).collective,
                *variances.T,
            ]
        return np.column_stack(columns)

    running = {"title": "Estimator study", "threads": None, "progress": None}
    values = np.vstack(in_chunks(estimate, n, size, seed, **running))  # type: ignore[arg-type]
    index = pd.MultiIndex.from_product(
        [_ESTIMATORS, ("mu0", *NAMES)], names=["estimator", "parameter"]
    )
    mean, is_variance = values.mean(axis=0), index.get_level_values(1) != "mu0"
    table = pd.DataFrame(
        {
            "true": [truth.get(name, 0.0) for _, name in index],
            "negatives": (values < 0).sum(axis=0),
            "mean": np.where(is_variance, np.sign(mean) * np.sqrt(np.abs(mean)), mean),
            "cv": values.std(axis=0, ddof=1) / np.where(mean == 0, np.nan, mean),
        },
        index=index,
    ).drop(index=("buhlmann-straub", "chi"))
    table.attrs["seed"] = seed
    return table
