"""A linearised model that learns from more than next year's payments."""

from dataclasses import dataclass

import numpy as np

from bayes_reserve.common.arrays import Array, Mask
from bayes_reserve.engines.first_order import FirstOrder


@dataclass(frozen=True, eq=False)
class WithReadings(FirstOrder):
    """Readings, such as case reserves, are seen within the year and are never paid."""

    reading_slopes: Array
    reading_noise: Array

    def one_year_errors(self, revealed: Mask, refitted: bool = False) -> Array:
        n = len(self.reading_noise)
        as_cells = FirstOrder(
            np.append(self.means, np.zeros(n)),
            np.vstack([self.slopes, self.reading_slopes]),
            np.append(self.noise, self.reading_noise),
            self.information,
            self.curvature,
            np.pad(self.sums, ((0, n), (0, 0))),
        )
        return as_cells.one_year_errors(np.append(revealed, np.ones(n, bool)), refitted)
