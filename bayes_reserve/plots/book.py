"""The plot of a book."""

from typing import Any

from matplotlib.figure import Figure

from bayes_reserve.plots.style import COLOURS, GREY, amounts, canvas, styled, table_of


@styled
def total_by_correlation(book: Any) -> Figure:
    """The total's error and quantiles against the correlation. Takes ``by_correlation()``."""
    table = table_of(book, "by_correlation")
    curve, chosen = table[~table["chosen"]], table[table["chosen"]]
    figure, (left, right) = canvas(columns=2, sharex=True)
    levels = [name for name in table.columns if name.endswith("%")][::-1]
    lines = [(left, "prediction_error", None)] + [(right, k, f"{k} quantile") for k in levels]
    for colour, (axes, name, label) in zip(COLOURS, lines, strict=False):
        axes.plot(curve.index, curve[name], color=colour, label=label)
        axes.plot(chosen.index, chosen[name], "o", color=colour, clip_on=False)
    right.plot(curve.index, curve["reserve"], "--", color=GREY, label="Reserve")
    left.plot([], [], "o", color=GREY, label="Chosen")
    left.set(title="The total's prediction error", ylim=(0, None))
    right.set(title="Total outstanding claims")
    for axes in (left, right):
        axes.set_xlabel("Correlation between segments")
        amounts(axes.yaxis)
    figure.legend(loc="outside lower center", ncols=4)
    return figure
