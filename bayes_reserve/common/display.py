"""Tables as text for people: numbers rounded by column, and labels never read as markup."""

import html
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_reserve.common.console import printable
from bayes_reserve.common.notes import as_notes, warnings_in


def amount(value: float, like: float | None = None) -> str:
    """With thousands separators, and decimals enough to show four digits of ``like``."""
    size = abs(value if like is None else like)
    if not math.isfinite(value):
        return "" if math.isnan(value) else "∞" if value > 0 else "-∞"
    decimals = min(max(3 - math.floor(math.log10(size)), 0), 10) if size else 0
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


_ACRONYMS = {
    "ks": "KS", "crps": "CRPS", "elpd": "ELPD", "ess": "ESS", "mcse": "MCSE", "rhat": "R-hat",
    "psi": "ψ", "bf": "BF", "std": "std.", "monte": "Monte", "carlo": "Carlo", "pareto": "Pareto",
}  # fmt: skip
_WARNING_STYLE = "border-left: 4px solid #d97706; padding-left: 0.6em"
_MIXED_ROWS = ("parameter", "measure", "check")  # tables whose rows are in different units


def heading(name: Any) -> str:
    """One of our column names as words."""
    return " ".join(
        _ACRONYMS.get(word, word) for word in str(name).replace("r_hat", "rhat").split("_")
    )


def formatted(frame: pd.DataFrame, like: float | None = None) -> pd.DataFrame:
    """Every cell as text. A column is rounded alike: as ``like`` is, or else its largest value."""

    def column(values: pd.Series) -> list[str]:
        if values.dtype.kind != "f":
            return [_word(value) for value in values]
        if frame.index.names[0] in _MIXED_ROWS and like is None:
            return [amount(v, v if abs(v) > 1e-9 else 0) for v in values]
        sizes = np.abs(values.to_numpy())
        largest = float(sizes[np.isfinite(sizes)].max(initial=0.0)) if like is None else like
        return [amount(v, largest) for v in values]

    cells = np.array([column(frame.iloc[:, k]) for k in range(frame.shape[1])], dtype=object)
    return pd.DataFrame(cells.T.reshape(frame.shape), index=frame.index, columns=frame.columns)


def _word(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return "" if pd.isna(value) else amount(value) if isinstance(value, float) else str(value)


def brief(frame: pd.DataFrame) -> pd.DataFrame:
    """A table of segments with the topics of their warnings, whose sentences would not fit."""
    if "warning_topics" not in frame.columns:
        return frame
    return frame.drop(columns="warnings").rename(columns={"warning_topics": "warnings"})


def note_lines(notes: Iterable[str], prefix: str = "Note: ") -> list[str]:
    """The warnings, so named, and then the other notes."""
    every = as_notes(notes)
    warnings = warnings_in(every)
    return [f"Warning: {w}" for w in warnings] + [prefix + n for n in every if n not in warnings]


def notebook_html(heading: str, frame: pd.DataFrame, notes: Sequence[str]) -> str:
    warnings = warnings_in(notes)
    alerts = "".join(
        f'<p role="alert" style="{_WARNING_STYLE}"><strong>Warning:</strong> {html.escape(w)}</p>'
        for w in warnings
    )
    items = "".join(f"<li>{html.escape(note)}</li>" for note in notes if note not in warnings)
    table = formatted(brief(frame)).to_html(max_rows=40, max_cols=20, border=0)
    return f"<p><strong>{html.escape(heading)}</strong></p>{table}{alerts}<ul>{items}</ul>"


def plain_text(heading: str, frame: pd.DataFrame, notes: Sequence[str]) -> str:
    return printable("\n".join([heading, formatted(brief(frame)).to_string(), *note_lines(notes)]))
