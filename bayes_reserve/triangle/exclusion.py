"""A judgement that some cells, though paid, are no evidence about the future."""

from dataclasses import dataclass

import numpy as np

from bayes_reserve.common.arrays import Index, Mask


@dataclass(frozen=True)
class Exclusion:
    """Places are positions counted from 0. ``keep_latest`` counts back from any valuation."""

    cells: tuple[tuple[int, int], ...] = ()
    origins: tuple[int, ...] = ()
    calendar: tuple[int, ...] = ()
    keep_latest: int | None = None
    reason: str = ""

    def __post_init__(self) -> None:
        cells = tuple(sorted({(int(i), int(j)) for i, j in self.cells}))
        object.__setattr__(self, "cells", cells)
        for name in ("origins", "calendar"):
            object.__setattr__(self, name, tuple(sorted(set(map(int, getattr(self, name))))))

    @property
    def rule(self) -> tuple[object, ...]:
        """All that affects a figure."""
        return self.cells, self.origins, self.calendar, self.keep_latest

    def mask(self, calendar: Index, valuation: int) -> Mask:
        """The past cells that it covers, given each cell's calendar period."""
        covered = np.isin(calendar, self.calendar)
        covered[list(self.origins)] = True
        for cell in self.cells:
            covered[cell] = True
        if self.keep_latest is not None:
            covered |= calendar <= valuation - self.keep_latest
        return covered & (calendar <= valuation)

    def within(self, calendar: Index, valuation: int) -> "Exclusion | None":
        """What is left of it in the top left corner of its triangle, or at an earlier valuation."""
        past = calendar <= valuation
        rows, columns = past.shape
        left = Exclusion(
            tuple((i, j) for i, j in self.cells if i < rows and j < columns and past[i, j]),
            tuple(i for i in self.origins if i < rows),
            tuple(period for period in self.calendar if period <= valuation),
            self.keep_latest,
            self.reason,
        )
        return left if any(left.rule) else None
