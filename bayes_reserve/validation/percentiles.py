"""The distributions that a roll-forward's outcomes are placed in."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_reserve.common.arrays import Array
from bayes_reserve.common.notes import Note, note, warning
from bayes_reserve.models.allowances import HasAllowance
from bayes_reserve.models.solution import ClosedSolution
from bayes_reserve.results.accounts import Matched
from bayes_reserve.results.base import and_total
from hlik import HGLMError
from hlik.allowance import Allowance
from hlik.threads import one_blas_thread


@dataclass(frozen=True, eq=False)
class Yardstick:
    """By origin and in total. Without an ``allowance``, a lognormal with this mean and error."""

    expected: Array
    error: Array
    allowance: Allowance | None = None
    failure: str = ""  # why these data give none, though the model has one

    @property
    def scale(self) -> Array:
        own = None if self.allowance is None else self.allowance.scale
        return self.error if own is None else own

    @property
    def _is_uncertain(self) -> np.ndarray:
        return self.scale > 1e-9 * self.scale.max()

    def columns(self) -> dict[str, Array]:
        freedom = np.nan if self.allowance is None else self.allowance.freedom
        return {
            "prediction_error": self.error,
            "percentile_scale": self.scale,
            "degrees_of_freedom": np.where(self._is_uncertain, freedom, np.nan),
        }

    def percentiles(self, outcomes: Array) -> Array:
        """An amount that was certain has none."""
        mean, scale = self.expected, np.where(self._is_uncertain, self.scale, np.nan)
        errors = (outcomes - mean) / scale
        # No skewed shape can be trusted for an amount that is smaller than its error.
        is_skewed = mean > scale
        if self.allowance is None:
            rows = zip(mean, scale, outcomes, strict=True)
            skewed = [Matched(m, s).cdf(x) if s > 0 else np.nan for m, s, x in rows]
            return np.where(is_skewed, skewed, special.ndtr(errors))
        if (tilt := self.allowance.tilt) is not None:
            # Roots steady an over-dispersed Poisson variance. Each falls short of its mean's root
            # by variance / (8 mean^1.5), and the tilt makes up the difference.
            mean = np.where(is_skewed, mean, np.nan)
            gap = np.sign(outcomes) * np.sqrt(np.abs(outcomes)) - np.sqrt(mean)
            roots = 2 * np.sqrt(mean) * gap / scale + tilt * scale / (4 * mean)
            errors = np.where(is_skewed, roots, errors)
        return special.stdtr(self.allowance.freedom, errors)

    @property
    def widening(self) -> float:
        """The total's 90% range, against that of a normal with the prediction error."""
        if self.allowance is None or not self.error[-1] > 0:
            return np.nan
        reach = special.stdtrit(self.allowance.freedom[-1], 0.95) / special.ndtri(0.95)
        return float(reach * self.scale[-1] / self.error[-1])


def yardstick(solution: ClosedSolution, error: Array, periods: int | None = None) -> Yardstick:
    """For the solution's reserves, or for their development over ``periods``."""
    expected = and_total(solution.reserves)
    if not isinstance(solution, HasAllowance):
        return Yardstick(expected, error)
    try:
        with one_blas_thread(2 * sum(solution.grid.shape)):
            return Yardstick(expected, error, solution.allowance(periods))
    except HGLMError as failure:
        return Yardstick(expected, error, failure=str(failure))


def explained(payments: Yardstick, result: Yardstick) -> Iterator[Note]:
    """How the percentiles' distributions stand to the prediction errors beside them."""
    as_known = "take the estimated dispersions as known, so extreme ones come too often"
    if failure := payments.failure or result.failure:
        text = (
            f"The percentiles {as_known}. These data cannot show how uncertain the dispersions "
            f"are: {failure}."
        )
        yield warning("percentiles", text)
    elif payments.allowance is None:
        yield note("percentiles", f"This model's percentiles {as_known}.")
    elif widths := [
        f"{each.widening:.2f} times as wide for the {name}"
        for name, each in (("payments", payments), ("result", result))
        if np.isfinite(each.widening)
    ]:
        text = (
            "The percentiles are Student's t, to allow for any dispersions that were estimated; "
            "the prediction errors take those as known. Against what the error suggests, the "
            f"total's 90% range is {' and '.join(widths)}. An origin's can be far wider: see "
            "percentile_scale and degrees_of_freedom in the payments and development tables."
        )
        yield note("percentiles", text)
