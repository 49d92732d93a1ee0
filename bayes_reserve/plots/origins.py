"""Plots by origin: development, ultimates and effects."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bayes_reserve.common.words import capital
from bayes_reserve.errors import ReservingError
from bayes_reserve.plots.style import (
    COLOURS,
    GREY,
    WIDTH,
    Plot,
    amounts,
    canvas,
    percentages,
    periods,
    styled,
)
from bayes_reserve.results.base import Result
from bayes_reserve.validation import projection

_MOST_PANELS = 40
_EFFECTS = {
    "origin": ("Origin effect, against its ψ", "Origin"),
    "calendar": ("Calendar effect", "Calendar period"),
    "level": ("Level of the origins", "Origin"),
    "speed": ("Speed of settlement", "Origin"),
    "case adequacy": ("Adequacy of the case reserves", "Calendar period"),
}


def open_origins(table: pd.DataFrame) -> list[Any]:
    """Those with a projection; of more than 40, so many evenly spaced."""
    projected = table["expected"].groupby(level="origin", sort=False).count() > 1
    if not projected.any():
        raise ReservingError("No origin has payments still to come within the triangle.")
    places = np.linspace(0, projected.sum() - 1, _MOST_PANELS).round().astype(int)
    return list(projected.index[projected][np.unique(places)])


@styled
def development(result: Result | pd.DataFrame) -> Figure:
    """Each open origin's cumulative payments, and their projection with 50% and 90% bands.

    Of more than 40 origins, 40 are shown, evenly spaced.
    """
    table = result if isinstance(result, pd.DataFrame) else projection.development(result)
    shown = open_origins(table)
    columns = 3 if len(shown) <= 9 else 4 if len(shown) <= 16 else 5
    rows = -(-len(shown) // columns)
    height = 0.7 + rows * (1.4 if rows <= 4 else 1.08)
    # Fixed margins, since laying out forty panels automatically takes seconds.
    figure = Plot(figsize=(WIDTH, height))
    margins = {"left": 0.065, "right": 0.99, "bottom": 0.45 / height, "top": 1 - 0.5 / height}
    grid = figure.add_gridspec(rows, columns, wspace=0.1 * columns - 0.02, hspace=0.62, **margins)
    for k, origin in enumerate(shown):
        axes = figure.add_subplot(grid[divmod(k, columns)])
        _fan(axes, table.xs(origin), 80 // columns)
        axes.set_title(
            f"Origin {origin}"[:24], fontsize=8.5, loc="left", pad=3, y=1, fontweight="bold"
        )
    figure.legend(*axes.get_legend_handles_labels(), loc="upper right", ncols=4, borderaxespad=0)
    figure.supxlabel("Development period", fontsize=9, y=0.02 / height)
    return figure


def _fan(axes: Axes, values: pd.DataFrame, characters: int) -> None:
    # A mature origin's fan would vanish beside its early payments.
    values = values.iloc[-max(2 * int(values["expected"].count()), 5) :]
    x = np.arange(len(values))
    axes.plot(x, values["paid"], ".-" if len(x) <= 14 else "-", color="black", lw=1, label="paid")
    axes.plot(x, values["expected"], "--", color=COLOURS[0], lw=1, label="projected")
    for low, high, alpha, label in (
        ("25%", "75%", 0.4, "50% band"),
        ("5%", "95%", 0.2, "90% band"),
    ):
        axes.fill_between(
            x, values[low], values[high], color=COLOURS[0], alpha=alpha, linewidth=0, label=label
        )
    ahead = values.drop(columns="paid").to_numpy()
    low, high = np.nanmin(ahead), np.nanmax(ahead)
    if span := high - low:
        past = np.append(values["paid"].dropna(), low)
        ends = max(low - 1.5 * span, past.min()), min(high + 1.5 * span, max(past.max(), high))
        axes.set_ylim(ends[0] - 0.1 * span, ends[1] + 0.1 * span)
    axes.set_xlim(-0.4, len(x) - 0.7)
    periods(axes.xaxis, list(values.index), characters)
    amounts(axes.yaxis, 4)
    axes.tick_params(labelsize=7.5, length=2, pad=2)


@styled
def ultimates(result: Result) -> Figure:
    """Each origin's ultimate with its 90% range, and its ratio to the volume ψ if there is one."""
    table = projection.ultimates(result)
    volume, x = table.attrs.get("volume"), np.arange(len(table))
    figure, grid = canvas(3.0, 2 if volume else 1, squeeze=False)
    left = grid[0, 0]
    left.bar(x, table["paid"], color="#b8c2cc", label="paid")
    reserves = table["ultimate"] - table["paid"]
    left.bar(x, reserves, bottom=table["paid"], color=COLOURS[0], alpha=0.7, label="reserve")
    left.vlines(x, table["5%"], table["95%"], color="black", linewidth=1, label="90% range")
    left.set_title("Ultimate")
    amounts(left.yaxis)
    if volume:
        right, ratios = grid[0, 1], table.div(table["volume"], axis=0)
        known = table.dropna(subset="volume")
        overall = known["ultimate"].sum() / (known["volume"].sum() or np.nan)
        right.vlines(x, ratios["5%"], ratios["95%"], color="black", linewidth=1)
        right.plot(x, ratios["ultimate"], "o", markersize=4 if len(x) <= 20 else 2.5)
        right.axhline(overall, color=GREY, linestyle="--", linewidth=1, label="all origins")
        right.set_title(f"Ultimate over {volume}")
        if volume == "prior ultimate":
            left.plot(x, table["volume"], "D", color=COLOURS[1], markersize=3, label=volume)
            right.axhline(1, color=COLOURS[1], linewidth=1)
        # An exposure that counts policies gives a cost for each, which is no percentage.
        (percentages if 0.05 < overall < 5 else amounts)(right.yaxis)
    for axes in grid.flat:
        axes.set_xlabel("Origin")
        periods(axes.xaxis, list(table.index), 76 // grid.size)
    figure.legend(loc="outside upper center", ncols=5)
    return figure


@styled
def effects(result: Result | pd.DataFrame) -> Figure:
    """The model's effects over time, as multipliers with 90% intervals."""
    table = result if isinstance(result, pd.DataFrame) else projection.effects(result)
    groups = list(table.groupby(level="effect", sort=False))
    columns = len(groups) if len(groups) <= 3 else 2
    rows = -(-len(groups) // columns)
    figure, grid = canvas(2.5 if rows == 1 else 2.1 * rows, columns, rows, squeeze=False)
    for axes, (effect, values) in zip(grid.flat, groups, strict=False):
        x, (title, label) = np.arange(len(values)), _EFFECTS.get(effect, (capital(effect), ""))
        axes.axhline(1, color=GREY, linewidth=0.8)
        if len(x) <= 20:
            axes.vlines(x, values["lower"], values["upper"], color=COLOURS[0], alpha=0.6)
            axes.plot(x, values["estimate"], "o", markersize=4)
        else:
            axes.fill_between(x, values["lower"], values["upper"], alpha=0.22, linewidth=0)
            axes.plot(x, values["estimate"], ".-", color=COLOURS[0], markersize=3, linewidth=1)
        axes.set(title=title, xlabel=label)
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"× {value:.4g}"))
        periods(axes.xaxis, list(values.index.get_level_values("period")), 76 // columns)
    for axes in grid.flat[len(groups) :]:
        axes.set_visible(False)
    return figure
