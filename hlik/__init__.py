"""Hierarchical generalized linear models by h-likelihood, on plain arrays.

>>> import numpy as np, hlik
>>> groups = np.repeat([0, 1, 2], 2)
>>> model = hlik.HGLM(np.ones((6, 1)), random=(hlik.RandomEffect(groups, psi=np.ones(3)),))
>>> result = hlik.fit(model, np.array([10.0, 12, 20, 23, 31, 30]))
>>> result.converged
True

The names in ``__all__`` are the stable interface. The submodules, which also hold the closed
formulas of the reserving methods, are internal and may change.
"""

from hlik.base import HGLMError
from hlik.correlation import Correlation
from hlik.dispersions import DispersionEstimate
from hlik.families import Family, FlooredPoisson
from hlik.model import HGLM, Dispersion, RandomEffect
from hlik.prediction import Msep, Prediction, predict
from hlik.skew import second_order_moments
from hlik.solver import HGLMFit, fit

__all__ = [
    "HGLM",
    "Correlation",
    "Dispersion",
    "DispersionEstimate",
    "Family",
    "FlooredPoisson",
    "HGLMError",
    "HGLMFit",
    "Msep",
    "Prediction",
    "RandomEffect",
    "fit",
    "predict",
    "second_order_moments",
]
