"""The correlation between segments as the user states it: checked, and in the segments' order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayes_reserve.common import checks
from bayes_reserve.common.arrays import Array
from bayes_reserve.common.notes import Note, warning
from bayes_reserve.errors import ReservingError, listed
from bayes_reserve.portfolios.correlation_file import label_text, read_matrix
from hlik.threads import one_blas_thread

RESIDUALS = "residuals"
UNUSED = "unused correlations"
_FORMS = 'a number from -1 to 1, a matrix labelled by segment or its file, or "residuals"'
_ROUNDING = 1e-9
_MOST_PRINTED = 8


@dataclass(frozen=True, eq=False)
class Correlation:
    """``source`` says where the matrix came from. An estimate has 90% ``bounds`` and ``pairs``."""

    matrix: Array
    source: str
    notes: tuple[Note, ...] = ()
    bounds: tuple[Array, Array] | None = None
    pairs: Array | None = None


def uniform(correlation: float, size: int) -> Array:
    return np.where(np.eye(size, dtype=bool), 1.0, correlation)


@one_blas_thread()
def is_valid(matrix: Array) -> bool:
    return bool(np.linalg.eigvalsh(matrix).min(initial=0.0) >= -_ROUNDING)


@one_blas_thread()
def nearest_valid(matrix: Array, steps: int = 200) -> Array:
    """The correlation matrix nearest in squares, by Higham's alternating projections."""
    current, correction = matrix, np.zeros(matrix.shape)
    for _ in range(steps):
        values, vectors = np.linalg.eigh(current - correction)
        definite = vectors * np.maximum(values, 0) @ vectors.T
        correction = definite - (current - correction)
        current = definite + np.diag(1 - definite.diagonal())
        if np.abs(definite.diagonal() - 1).max() < 1e-8:
            break
    # Scaling makes it valid even if the iteration stopped short.
    scale = np.sqrt(definite.diagonal())
    result = np.clip((definite + definite.T) / 2 / np.outer(scale, scale), -1, 1)
    np.fill_diagonal(result, 1.0)
    return result


def stated(given: Any, names: Sequence[str], nearest: bool) -> Correlation | None:
    """None if it is to be estimated from the residuals."""
    checks.flag("nearest", nearest)
    if given is None:
        raise ReservingError(
            f"A total needs the correlation between its segments, and there is no default. Give "
            f"correlation (--correlation): {_FORMS}."
        )
    if isinstance(given, str) and given == RESIDUALS:
        return None
    notes: list[Note] = []
    if isinstance(given, Real):
        value = checks.number("The correlation (0.25 for 25%)", given, at_least=-1, at_most=1)
        matrix, source = uniform(value, len(names)), f"{value:g} for every pair"
        place = f"A correlation of {value:g} between each pair of {len(names)} segments"
    else:
        frame, title, notes = _table(given)
        matrix, source = _arranged(frame, names, title, notes), f"as in {title}"
        place = f"The set of correlations in {title}"
    if not is_valid(matrix):
        valid = nearest_valid(matrix)
        problem = f"{place} is impossible: some sum of the segments would have a negative variance."
        offer = _offer(matrix, valid, names)
        if not nearest:
            raise ReservingError(f"{problem} Give nearest=True (--nearest) to use {offer}")
        notes.append(warning("correlation", f"{problem} As asked, the total uses {offer}"))
        matrix, source = valid, f"the valid matrix nearest to that given ({source})"
    return Correlation(matrix, source, tuple(notes))


def _table(given: Any) -> tuple[pd.DataFrame, str, list[Note]]:
    if isinstance(given, str | PathLike):
        return read_matrix(given, f"The correlation is {_FORMS}.")
    if isinstance(given, Mapping) and all(isinstance(row, Mapping) for row in given.values()):
        names = list(dict.fromkeys([*given, *(name for row in given.values() for name in row)]))
        rows = [[given.get(a, {}).get(b, np.nan) for b in names] for a in names]
        labels = [label_text(name) for name in names]
        given = pd.DataFrame(rows, labels, labels, dtype=object)
    if not isinstance(given, pd.DataFrame):
        raise ReservingError(
            f"The correlation must be {_FORMS}, not a {type(given).__name__}. Label a matrix with "
            "pandas.DataFrame(matrix, index=names, columns=names)."
        )
    return given, "the matrix", []


def _arranged(frame: pd.DataFrame, names: Sequence[str], title: str, notes: list[Note]) -> Array:
    """Either half of the matrix is enough, and the diagonal may be empty."""
    rows, columns = (_matched(axis, names) for axis in frame.axes)
    for kind, labels in (("row", rows), ("column", columns)):
        if twice := sorted({each for each in labels if labels.count(each) > 1}):
            raise ReservingError(f"There are two {kind}s for {listed(twice)} in {title}. Keep one.")
        if missing := [name for name in names if name not in labels]:
            raise ReservingError(
                f"There is no {kind} for {listed(missing)} in {title}, which has "
                f"{listed(labels, 12) or 'none'}. Give each segment a named row and column."
            )
    if unused := [each for each in dict.fromkeys(rows + columns) if each not in names]:
        text = f"{listed(unused)} in {title}: there is no such segment in this total."
        notes.append(warning(UNUSED, f"Nothing is read from {text}"))
    cells = frame.to_numpy(object)[np.ix_(*([a.index(n) for n in names] for a in (rows, columns)))]
    matrix = np.full(cells.shape, np.nan)

    def place(i: int, j: int) -> str:
        return f'In {title}, the correlation in row "{names[i]}", column "{names[j]}"'

    for (i, j), cell in np.ndenumerate(cells):
        if pd.isna(cell) is not True:
            # A computed matrix can pass 1 by rounding.
            near_one = isinstance(cell, float) and abs(abs(cell) - 1) < _ROUNDING
            value = round(cell) if near_one else cell
            matrix[i, j] = checks.number(place(i, j), value, at_least=-1, at_most=1)
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    np.fill_diagonal(matrix, np.nan_to_num(matrix.diagonal(), nan=1.0))
    for wrong, problem in (
        (np.diag(matrix.diagonal() != 1), "is {0:g}. A segment's correlation with itself is 1."),
        (np.isnan(matrix), "is empty. Fill it in; 0 means uncorrelated."),
        (
            np.abs(matrix - matrix.T) > _ROUNDING,
            "is {0:g}, but {1:g} the other way round. Make them equal.",
        ),
    ):
        for i, j in np.argwhere(wrong)[:1]:
            raise ReservingError(f"{place(i, j)} {problem.format(matrix[i, j], matrix[j, i])}")
    return (matrix + matrix.T) / 2


def _matched(labels: pd.Index, names: Sequence[str]) -> list[str]:
    """A label in other capitals means its segment, unless capitals tell two segments apart."""
    folded = {name.casefold(): name for name in names}
    texts = [label_text(each) for each in labels]
    return texts if len(folded) < len(names) else [folded.get(t.casefold(), t) for t in texts]


def _offer(matrix: Array, valid: Array, names: Sequence[str]) -> str:
    """The nearest valid matrix in words, rounded so that it is still valid if typed in."""
    size = len(names)
    if np.ptp(matrix[np.triu_indices(size, 1)]) == 0:
        return f"the nearest valid one, {np.ceil(-1e6 / (size - 1)) / 1e6:g}."
    changes = np.abs(valid - matrix)
    text = f"the nearest valid matrix, which moves no entry by more than {changes.max():.3g}"
    if size > _MOST_PRINTED:
        i, j = divmod(int(changes.argmax()), size)
        return f"{text}: most, {names[i]} with {names[j]}, to {valid[i, j]:.4f}."
    # Rounding moves an eigenvalue by less than this shrinking raises it.
    shown = np.round(valid * (1 - size * 0.5e-4), 4)
    pairs = combinations(range(size), 2)
    return (
        f"{text}: "
        + "; ".join(f"{names[i]} with {names[j]} {shown[i, j]:g}" for i, j in pairs)
        + "."
    )
