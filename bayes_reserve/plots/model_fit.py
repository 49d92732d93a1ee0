"""Plots of how well a model fits."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_reserve.common.words import capital, in_words
from bayes_reserve.plots.style import (
    COLOURS,
    GREY,
    WIDTH,
    amounts,
    canvas,
    periods,
    styled,
    table_of,
)
from bayes_reserve.results.base import Result
from bayes_reserve.results.simulation import Posterior


def _residual_positions(result: Result) -> tuple[np.ndarray, dict[str, tuple[list, np.ndarray]]]:
    """The residuals, and for each direction its labels and each residual's place among them."""
    table, triangle = result.table("residuals").dropna(subset="residual"), result.triangle
    past = range(int(triangle.calendar[~triangle.future].max()) + 1)
    labels = {
        "origin": list(triangle.origins),
        "development": list(triangle.developments),
        "calendar": [triangle.calendar_label(period) for period in past],
    }
    places = {
        k: (v, pd.Index(v).get_indexer(table.index.get_level_values(k))) for k, v in labels.items()
    }
    return table["residual"].to_numpy(), places


@styled
def residuals(result: Result) -> Figure:
    """Residuals by origin, development and calendar period, with each period's mean."""
    values, places = _residual_positions(result)
    figure, panels = canvas(2.8, 3, sharey=True)
    for axes, (name, (labels, positions)) in zip(panels, places.items(), strict=True):
        axes.axhspan(-2, 2, color=GREY, alpha=0.1, linewidth=0)
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.plot(positions, values, ".", alpha=0.6, rasterized=len(values) > 500)
        axes.plot(pd.Series(values).groupby(positions).mean(), color=COLOURS[1])
        axes.set_xlabel(name.capitalize())
        periods(axes.xaxis, labels, 30)
    panels[0].set_ylabel("Residual")
    return figure


@styled
def residual_heat_map(result: Result) -> Figure:
    """Residuals in the shape of the triangle; a calendar effect shows as a diagonal stripe."""
    values, places = _residual_positions(result)
    (origins, rows), (developments, columns) = places["origin"], places["development"]
    grid = np.full(result.triangle.shape, np.nan)
    grid[rows, columns] = values
    figure, axes = canvas(3.6)
    image = axes.imshow(
        grid, cmap="RdBu_r", vmin=-3, vmax=3, aspect="auto", interpolation="nearest"
    )
    for i, j, value in zip(rows, columns, values, strict=True) if max(grid.shape) <= 15 else ():
        axes.text(
            j,
            i,
            f"{value:.1f}",
            ha="center",
            va="center",
            fontsize=8,
            color="white" if abs(value) > 2 else "black",
        )
    axes.set(xlabel="Development", ylabel="Origin")
    periods(axes.xaxis, developments)
    periods(axes.yaxis, origins, 15 * (2 + max(len(str(o)) for o in origins)))
    figure.colorbar(image, label="Residual", extend="both")
    return figure


@styled
def predictive_check(validation: Any) -> Figure:
    """Each calendar period's payments against the prior and posterior predictive 90% intervals."""
    table = table_of(validation, "predictive_diagonals")
    figure, panels = canvas(2.8, 2)
    x = np.arange(len(table))
    for axes, source in zip(panels, ("prior", "posterior"), strict=True):
        axes.fill_between(
            x,
            table[f"{source}_5%"],
            table[f"{source}_95%"],
            alpha=0.25,
            linewidth=0,
            label="90% interval",
        )
        axes.plot(x, table["observed"], "o", color=COLOURS[1], markersize=4, label="observed")
        axes.set(title=f"{source.capitalize()} predictive", xlabel="Calendar period")
        periods(axes.xaxis, list(table.index), 36)
        amounts(axes.yaxis)
    panels[0].set_ylabel("Payments")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure


@styled
def holdout(validation: Any) -> Figure:
    """Payments that were held out, against their prediction ± 2 errors."""
    table = table_of(validation, "holdout")
    figure, axes = canvas(1.2 + 0.3 * len(table))
    y = np.arange(len(table))
    axes.errorbar(
        table["predicted"],
        y,
        xerr=2 * table["prediction_error"],
        fmt="o",
        label="predicted ± 2 errors",
    )
    axes.plot(table["actual"], y, "D", color=COLOURS[1], label="actual")
    axes.set_yticks(y, [f"after {label}" for label in table.index])
    axes.set(xlabel="Payments", ylim=(len(table) - 0.5, -0.5))
    amounts(axes.xaxis)
    figure.legend(loc="outside upper right", ncols=2)
    return figure


@styled
def ranks(posterior: Posterior) -> Figure:
    """ArviZ's rank plot of the reserve and of the scalars that mix least; chains should overlap."""
    import arviz_plots
    import matplotlib.pyplot as plt

    table = (
        posterior.parameters().xs("", level="period")
        if "" in posterior.parameters().index.levels[1]
        else None
    )
    least = pd.Series() if table is None else table["ess_bulk"].drop_duplicates().nsmallest(2)
    data = posterior.trace.posterior.to_dataset()[list(least.index)]
    data["reserve"] = posterior.trace.predictions["outstanding"].sum("origin")
    data = data.rename({name: capital(in_words(name)) for name in data.data_vars})
    # ArviZ's test takes autocorrelation for a difference between chains, so it is thinned away.
    found = posterior.diagnostics
    step = min(
        2 * found.draws / min([found.reserve_ess, *least.to_numpy()]), data.sizes["draw"] / 20
    )
    data = data.isel(draw=slice(None, None, max(round(step), 1)))
    tree = type(posterior.trace).from_dict({"posterior": data})
    layout = {"figsize": (WIDTH, 2.6), "layout": "constrained"}
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # ArviZ's own
        drawn = arviz_plots.plot_rank(tree, backend="matplotlib", col_wrap=3, figure_kwargs=layout)
    figure = drawn.viz["figure"].item()
    plt.close(figure)  # pyplot must neither keep it nor show it twice
    return figure
