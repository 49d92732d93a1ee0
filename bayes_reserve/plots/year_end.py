"""Plots for a year-end review."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bayes_reserve.common.display import amount, heading
from bayes_reserve.plots.style import COLOURS, GREY, amounts, canvas, periods, styled, table_of


@styled
def waterfall(roll_forward: Any) -> Figure:
    """The total reserve's move, from a roll-forward or its waterfall table."""
    steps = table_of(roll_forward, "waterfall").iloc[-1]
    values = steps.to_numpy()
    levels = values[:-1].cumsum()
    colours = [GREY, *(COLOURS[int(value > 0)] for value in values[1:-1]), GREY]
    figure, axes = canvas()
    bars = axes.bar(range(len(values)), values, bottom=[0, *levels[:-1], 0], color=colours)
    axes.hlines(levels, np.arange(len(levels)) + 0.4, np.arange(len(levels)) + 0.6, GREY, lw=0.8)
    for k, (bar, value) in enumerate(zip(bars, values, strict=True)):
        top = bar.get_y() + max(value, 0)
        text = amount(value, np.abs(values).max())
        axes.annotate(text, (k, top), (0, 3), textcoords="offset points", ha="center")
    axes.set_xticks(
        range(len(values)), [heading(name).replace(" ", "\n") for name in steps.index], fontsize=8
    )
    axes.set(ylabel="Reserve", ylim=(1.1 * min(levels.min(), 0), 1.1 * max(levels.max(), 0)))
    amounts(axes.yaxis)
    return figure


@styled
def run_off(fit: Any) -> Figure:
    """How the reserve and the one-year error run off, from a fit or its run-off table."""
    table = table_of(fit, "run_off")
    figure, axes = canvas(2.8)
    for name, label in (("reserve", "reserve at its start"), ("prediction_error", "its error")):
        values = table[name].to_numpy()
        axes.plot(100 * values / (values[:1].sum() or np.nan), "o-", markersize=4, label=label)
    axes.set(xlabel="Future year", ylabel="% of the first year's")
    periods(axes.xaxis, list(table.index))
    axes.legend()
    return figure
