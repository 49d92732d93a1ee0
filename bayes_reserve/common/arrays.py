"""Names for arrays, so that data and graphs need nothing from ``hlik``."""

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[np.float64]
type Index = NDArray[np.intp]
type Mask = NDArray[np.bool_]
