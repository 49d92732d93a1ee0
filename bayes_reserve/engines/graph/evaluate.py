"""A graph's density outside the sampler: its terms, and draws from its prior.

These run once, so they use PyTensor's Python mode and skip compilation.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.model.transform.conditioning import remove_value_transforms
from pytensor.graph.replace import graph_replace

from bayes_reserve.common.arrays import Array
from bayes_reserve.engines.graph.base import Draws, Graph
from bayes_reserve.engines.graph.batched import Batched

_MODE = "FAST_COMPILE"


def log_densities(graph: Graph, draws: Draws) -> tuple[dict[str, Array], Array]:
    """By draw: each random hyperparameter's log prior, and each cell's log likelihood."""
    model = remove_value_transforms(graph.model())
    priors = [rv for rv in model.free_RVs if rv.name in graph.hyperparameters]
    wanted = [*priors, *model.observed_RVs]
    terms = Batched(model.value_vars, model.logp(wanted, sum=False))
    values = terms([draws[v.name] for v in model.value_vars], len(graph.cells))
    by_name = {rv.name: value for rv, value in zip(wanted, values, strict=True)}
    return {rv.name: by_name[rv.name] for rv in priors}, graph.by_cell(by_name)


def prior_draws(graph: Graph, posterior: Draws, n: int, rng: np.random.Generator) -> Draws:
    """Draws from the prior, with the flat fixed effects at their posterior medians."""
    model = graph.model()
    held = {
        rv: pt.as_tensor(np.median(posterior[rv.name], axis=0)).astype(rv.dtype)
        for rv in model.free_RVs
        if rv.name in graph.flat
    }
    named = [*model.free_RVs, *model.deterministics]
    outputs = graph_replace([v + 0 for v in named], held, strict=False)
    values = pm.draw(outputs, draws=n, random_seed=rng, mode=_MODE)
    drawn = {v.name: value for v, value in zip(named, values, strict=True)}
    return drawn | {name: np.full(n, value) for name, value in graph.held_values.items()}
