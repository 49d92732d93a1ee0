"""Array aliases and the package's errors."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[np.float64]
type Index = NDArray[np.intp]
type Mask = NDArray[np.bool_]
type Matrix = Any  # a NumPy array or a SciPy sparse array

# A variance of zero is carried as this. Its effects are then zero to machine precision, yet the
# ratios that say whether zero is the optimum stay finite.
ZERO_VARIANCE = 1e-100


class HGLMError(ValueError):
    """The model cannot be fitted to these data."""


class ExactFitError(HGLMError):
    """The data have no noise from which to estimate φ."""

    def __init__(self) -> None:
        super().__init__("the model fits the data exactly, so the dispersion would be zero")
