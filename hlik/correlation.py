"""How the levels of a normal random effect move together."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from hlik.base import Array, HGLMError, Matrix


@dataclass(frozen=True, eq=False)
class Correlation:
    """The effects are ``psi + root @ shocks``, and the shocks are independent with variance λ.

    >>> Correlation.random_walk(3).covariance.tolist()
    [[0.0, 0.0, 0.0], [0.0, 1.0, 1.0], [0.0, 1.0, 2.0]]
    """

    root: Array

    def __post_init__(self) -> None:
        root = np.asarray(self.root, dtype=float)
        if root.ndim != 2 or len(root) != root.shape[1] or not np.isfinite(root).all():
            raise HGLMError("a correlation's root must be a finite square matrix")
        object.__setattr__(self, "root", root)

    @property
    def covariance(self) -> Array:
        """Of the effects, at λ = 1."""
        return self.root @ self.root.T

    @classmethod
    def random_walk(
        cls, size: int, steps: ArrayLike | None = None, centred: bool = False
    ) -> "Correlation":
        """A walk that starts at ψ, or whose average is ψ if it is ``centred``.

        ``steps`` has the standard deviation at λ = 1 of the step into each level. By default the
        first is 0 and the others are 1.
        """
        sizes = np.arange(size) > 0 if steps is None else np.asarray(steps, dtype=float)
        if sizes.shape != (size,) or not (sizes >= 0).all():
            raise HGLMError(f"a random walk needs a step of 0 or more for each of {size} levels")
        root = np.tri(size) * sizes
        return cls(root - root.mean(axis=0) if centred else root)

    @classmethod
    def autoregressive(cls, size: int, rho: float) -> "Correlation":
        """A stationary AR(1) series: each level has variance λ, and neighbours correlate at rho."""
        if not -1 < rho < 1:
            raise HGLMError(f"rho must lie between -1 and 1, not {rho}; at 1, use a random walk")
        root = np.tril(linalg.toeplitz(float(rho) ** np.arange(size)))
        root[:, 1:] *= np.sqrt(1 - rho**2)
        return cls(root)

    @classmethod
    def from_precision(cls, precision: Matrix) -> "Correlation":
        """Effects whose precision is this matrix, dense or sparse, over λ."""
        matrix = precision.toarray() if sparse.issparse(precision) else np.asarray(precision)
        is_square = matrix.ndim == 2 and len(matrix) == matrix.shape[1]
        if not (is_square and np.isfinite(matrix).all() and linalg.issymmetric(matrix, rtol=1e-10)):
            raise HGLMError("a precision must be a finite symmetric matrix")
        values, vectors = linalg.eigh(matrix)
        if values[0] <= 1e-12 * values[-1]:
            raise HGLMError(
                "a precision must be positive definite; add to one diagonal entry, and let a fixed "
                "effect carry the direction that was free"
            )
        return cls(vectors / np.sqrt(values))
