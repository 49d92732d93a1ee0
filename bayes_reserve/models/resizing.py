"""A model's settings for an earlier or smaller part of the triangle that they were written for."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_reserve.models.base import Model
from bayes_reserve.triangle import Triangle

_BY_PERIOD = ("pattern", "phi", "dispersion_groups", "dispersion_design")


def for_part(model: Model, part: Triangle, whole: Triangle) -> Model:
    """Settings by origin or period lose their later entries; a pattern is scaled back to 1."""
    origins, periods = part.shape
    lengths = dict.fromkeys(_BY_PERIOD, periods) | {
        "psi_origin": origins,
        "link_ratios": periods - 1,
        "factors": periods - 1,
        "psi_calendar": part.grid.n_calendar,
    }
    changes: dict[str, Any] = {
        name: getattr(model, name)[:length]
        for name, length in lengths.items()
        if isinstance(getattr(model, name, None), tuple)
    }
    if "pattern" in changes:
        changes["pattern"] = np.divide(changes["pattern"], sum(changes["pattern"]))
    if isinstance(selected := getattr(model, "factors", None), Mapping):
        lost = set(map(str, whole.developments[periods - 1 : -1]))
        changes["factors"] = {k: factor for k, factor in selected.items() if k not in lost}
    if model.inflation is not None:
        changes["inflation"] = model.inflation.as_of(part)
    if origins < whole.shape[0] or whole.elapsed_share == 1:
        changes["latest_volume"] = None
    return model.replace(**changes)
