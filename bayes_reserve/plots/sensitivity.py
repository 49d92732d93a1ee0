"""Plots of the reserve under other assumptions."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from bayes_reserve.common.words import capital, in_words
from bayes_reserve.plots.style import (
    COLOURS,
    GREY,
    amounts,
    canvas,
    percentages,
    short,
    styled,
    table_of,
)
from bayes_reserve.results.fit import Fit

_MOST_BARS = 30


@styled
def tornado(sensitivity: Any) -> Figure:
    """Each scenario's change in the reserve, the assumption that matters most on top."""
    changes = table_of(sensitivity, "summary").filter(regex="_change$")[1:]
    size = changes.abs().max(axis=1).fillna(0)
    changes = changes.loc[changes.index.isin(size.nlargest(_MOST_BARS).index)]
    widest = size.groupby("assumption").transform("max")[changes.index]
    changes = changes.iloc[np.argsort(-widest.to_numpy(), kind="stable")]
    figure, axes = canvas(1.2 + 0.22 * len(changes))
    y = np.arange(len(changes))
    if "closed_change" in changes:
        axes.barh(y, changes["closed_change"], label="closed form")
    if "posterior_change" in changes:
        axes.plot(
            changes["posterior_change"], y, "D", color=COLOURS[1], markersize=4, label="posterior"
        )
    axes.axvline(0, color=GREY, linewidth=0.8)
    labels = [
        name if group in ("grid", "scenario") else f"{group}: {name}"
        for group, name in changes.index
    ]
    axes.set_yticks(y, [label[:60] for label in labels])
    axes.set(xlabel="Change in the reserve", ylim=(len(y) - 0.4, -0.6))
    axes.use_sticky_edges = False
    amounts(axes.xaxis)
    figure.legend(loc="outside upper right", ncols=2)
    return figure


@styled
def heat_map(sensitivity: Any) -> Figure:
    """The reserve over ψ and λ: ``sensitivity.surface()``."""
    table = table_of(sensitivity, "surface")
    values = table.to_numpy()
    figure, axes = canvas()
    image = axes.imshow(values, cmap="Blues", aspect="auto", origin="lower")
    for (i, j), value in np.ndenumerate(values) if max(values.shape) <= 12 else ():
        dark = image.norm(value) > 0.6
        axes.text(j, i, short(value), ha="center", va="center", color="white" if dark else "black")
    axes.set_xticks(range(table.shape[1]), table.columns)
    axes.set_yticks(range(table.shape[0]), table.index)
    axes.set(
        xlabel=capital(in_words(table.columns.name)), ylabel=capital(in_words(table.index.name))
    )
    amounts(figure.colorbar(image, label="Reserve").ax.yaxis)
    return figure


@styled
def credibility_path(sensitivity: Any) -> Figure:
    """From the BF-type reserve towards chain ladder, as λ for the origins grows."""
    path = table_of(sensitivity, "path")
    figure, axes = canvas(3.0)
    axes.semilogx(path.index, path["reserve"], label=path.attrs["model"])
    # Dynamic's level still walks away from ψ.
    trusted = "No origin effect" if path.attrs["model"] == "Dynamic" else "BF-type: ψ is trusted"
    axes.axhline(path["reserve"].iloc[0], color=GREY, linestyle=":", label=trusted)
    if isinstance(chain_ladder := path.attrs["chain_ladder"], str):
        axes.plot([], [], " ", label="chain ladder has no result")
    else:
        axes.axhline(chain_ladder, color=GREY, linestyle="--", label="chain ladder")
    if path.attrs["cv_origin"] >= path.index[0]:
        axes.plot(
            path.attrs["cv_origin"], path.attrs["reserve"], "o", color=COLOURS[1], label="as fitted"
        )
    axes.set(xlabel="Coefficient of variation of the origin effects", ylabel="Reserve")
    percentages(axes.xaxis)
    axes.xaxis.set_minor_formatter(NullFormatter())
    amounts(axes.yaxis)
    figure.legend(loc="outside upper center", ncols=4)
    return figure


@styled
def power_profile(fit: Fit) -> Figure:
    """Tweedie's profile likelihood and reserve over the power."""
    table = fit.table("profile")
    figure, (left, right) = canvas(2.8, 2)
    drop = table["log_likelihood"] - table["log_likelihood"].max()
    left.plot(table.index, drop, ".-")
    left.set(ylabel="Profile log-likelihood, from its best", ylim=(max(drop.min(), -60) - 1, 3))
    right.plot(table.index, table["reserve"], ".-")
    right.set_ylabel("Reserve before any tail")
    amounts(right.yaxis)
    for axes in (left, right):
        axes.axvline(fit.estimates["power"], color=COLOURS[1])
        axes.set_xlabel("Power; the line marks the one used")
    return figure
