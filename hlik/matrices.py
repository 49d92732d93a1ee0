"""Linear algebra on designs, which are dense while that is quicker and sparse after."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from hlik.base import Array, HGLMError, Index, Matrix

_DENSE_ENTRIES = 20_000


@dataclass(frozen=True, eq=False)
class Mapped:
    """The design ``rows @ basis``, kept as its factors because the product is far denser."""

    rows: Matrix
    basis: Matrix
    __array_ufunc__ = None  # so that an array on the left defers to __rmatmul__

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.shape[0], self.basis.shape[1]

    def __matmul__(self, right: Array) -> Array:
        return self.rows @ (self.basis @ right)

    def __rmatmul__(self, left: Array) -> Array:
        return (left @ self.rows) @ self.basis


def mapped(blocks: Sequence[Matrix], roots: Sequence[Array | None]) -> Matrix:
    """The blocks side by side, each times its root if it has one."""
    pairs = list(zip(blocks, roots, strict=True))
    if all(root is None or isinstance(block, np.ndarray) for block, root in pairs):
        return side_by_side([block if root is None else block @ root for block, root in pairs])
    bases = [np.eye(block.shape[1]) if root is None else root for block, root in pairs]
    basis = sparse.block_diag([sparse.csr_array(each) for each in bases], format="csr")
    return Mapped(side_by_side(blocks), basis)


def indicator(levels: Index, size: int, values: Array | None = None) -> Matrix:
    """One row per entry of ``levels``, with 1 or its value in that column; empty for level -1."""
    rows = np.flatnonzero(levels >= 0 if values is None else (levels >= 0) & (values != 0))
    entries = np.ones(len(rows)) if values is None else values[rows]
    if len(levels) * size > _DENSE_ENTRIES:
        return sparse.csr_array((entries, (rows, levels[rows])), shape=(len(levels), size))
    matrix = np.zeros((len(levels), size))
    matrix[rows, levels[rows]] = entries
    return matrix


def side_by_side(blocks: Sequence[Matrix]) -> Matrix:
    if all(isinstance(block, np.ndarray) for block in blocks):
        return np.hstack(blocks)
    return sparse.hstack([sparse.csr_array(block) for block in blocks], format="csr")


def cross_product(left: Matrix, weights: Array, right: Matrix) -> Array:
    """``left' diag(weights) right``, dense."""
    if isinstance(left, Mapped):
        return left.basis.T @ cross_product(left.rows, weights, right)
    if isinstance(right, Mapped):
        return cross_product(left, weights, right.rows) @ right.basis
    product = left.T @ (right * weights[:, None])
    return product if isinstance(product, np.ndarray) else product.toarray()


def row_variances(design: Matrix, covariance: Array) -> Array:
    """The diagonal of ``design covariance design'``, without the matrix of rows by rows."""
    if isinstance(design, np.ndarray):
        return ((design @ covariance) * design).sum(axis=1)
    if isinstance(design, Mapped):
        return row_variances(design.rows, design.basis @ covariance @ design.basis.T)
    design = sparse.csr_array(design)
    lengths = np.diff(design.indptr)
    filled = np.arange(lengths.max(initial=0)) < lengths[:, None]
    columns, values = np.zeros(filled.shape, dtype=np.intp), np.zeros(filled.shape)
    columns[filled], values[filled] = design.indices, design.data
    total = np.zeros(len(lengths))
    for slot in range(filled.shape[1]):
        total += values[:, slot] * (covariance[columns[:, [slot]], columns] * values).sum(axis=1)
    return total


class Cholesky:
    """The factor of an information matrix; refuses one that is singular to working precision."""

    def __init__(self, matrix: Array) -> None:
        self._factor, failed = lapack.dpotrf(matrix, lower=1)
        if failed or not (self._factor.diagonal() ** 2 > 1e-14 * matrix.diagonal()).all():
            raise HGLMError("the data do not identify every parameter (singular information)")

    def solve(self, right: Array) -> Array:
        return lapack.dpotrs(self._factor, right, lower=1)[0] if right.size else right

    def inverse(self) -> Array:
        lower = lapack.dpotri(self._factor, lower=1)[0]
        full = lower + lower.T
        np.fill_diagonal(full, lower.diagonal())
        return full

    def log_determinant(self) -> float:
        return 2.0 * float(np.log(self._factor.diagonal()).sum())
