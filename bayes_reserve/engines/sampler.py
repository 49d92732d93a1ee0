"""Compile each shape of graph once, and sample it with nutpie."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from concurrent.futures import CancelledError
from dataclasses import replace
from typing import Any

import numpy as np
import nutpie
import pytensor

from bayes_reserve.common.arrays import Array
from bayes_reserve.engines.graph.base import Graph
from bayes_reserve.engines.graph.inputs import pack
from bayes_reserve.errors import ReservingError

_KEPT = 16
_compiled: OrderedDict[Hashable, Any] = OrderedDict()
_lock = threading.Lock()


def compiled(graph: Graph) -> Any:
    """The compiled graph, holding this graph's data."""
    with _lock:
        if graph.shape not in _compiled:
            # Fast maths rounds differently in fresh and cached code, so a seed would not repeat.
            # Each variable that it stored would lengthen the compilation; Density gives them.
            with pytensor.config.change_flags(numba__fastmath=False):
                built = nutpie.compile_pymc_model(
                    graph.model(reusable=True), jitter_rvs=set(), var_names=[]
                )
            _compiled[graph.shape] = replace(built, initial_point_func=_starts(built.n_dim))
            if len(_compiled) > _KEPT:
                _compiled.popitem(last=False)
        _compiled.move_to_end(graph.shape)
        built = _compiled[graph.shape]
    return built.with_data(**pack(graph.values()))


def _starts(size: int) -> Callable[[int], Array]:
    """Graphs centre and scale their own coordinates, so chains start apart around the origin."""
    return lambda seed: np.random.default_rng(seed).uniform(-1, 1, size)


def run_chains(
    graph: Graph, seed: int, report: Callable[[int], None], **settings: Any
) -> tuple[dict[str, Array], dict[str, Array]]:
    """By chain and draw: the sampler's own coordinates by name, and its statistics."""
    done = [0]

    def count(chains: list[Any]) -> None:
        done[0] = sum(chain.finished_draws for chain in chains)

    # In the foreground nutpie would answer Ctrl-C with a partial trace.
    sampler = nutpie.sample(
        compiled(graph),
        seed=seed,
        blocking=False,
        save_warmup=False,
        store_unconstrained=True,
        progress_bar=False,
        progress_callback=count,
        **settings,
    )
    try:
        while True:
            try:
                trace = sampler.wait(timeout=0.2)
                break
            except TimeoutError:
                report(done[0])
    except (KeyboardInterrupt, CancelledError):
        sampler.cancel()
        raise
    except RuntimeError as error:
        raise ReservingError(
            f"The sampler failed: {str(error).splitlines()[0]}. Try tighter priors or fixed "
            "dispersions."
        ) from error
    groups = [trace[name] for name in ("posterior", "unconstrained_posterior") if name in trace]
    return (
        {str(name): values.to_numpy() for group in groups for name, values in group.items()},
        {name: v.to_numpy() for name, v in trace.sample_stats.items() if v.ndim == 2},
    )
