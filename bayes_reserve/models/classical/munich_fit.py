"""Munich chain ladder on arrays, after Quarg and Mack, *Munich chain ladder*.

Paid and incurred amounts are treated alike. With ``own`` one of them and ``other`` the other,

    own[j + 1] = factor[j] * own[j] + slope[j] * (other[j] - ratio[j] * own[j]),

where ``slope = λ σ / ρ``. This is linear in the two amounts, so errors pass through it exactly.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_reserve.common.arrays import Array, Index, Mask
from hlik import HGLMError
from hlik.chain_ladder import development_factors, variance_parameters

_ROUNDING = 1e-9  # a relative spread below this is none


@dataclass(frozen=True, eq=False)
class Side:
    """The estimates for paid, or for incurred, amounts. Vectors have an entry for each step."""

    factors: Array
    volumes: Array  # the factors' denominators
    sigma: Array  # the spread of the link ratios
    ratios: Array  # the average of other / own
    rho: Array  # the spread of other / own
    dependence: float  # λ
    dependence_variance: float
    unexplained: Array  # by link, the standardised residual that λ leaves; NaN if it has none
    noise: Array  # σ, less what λ explains
    scale_variance: Array  # the relative variance of σ / ρ

    @property
    def scales(self) -> Array:
        return self.sigma / np.where(self.rho > 0, self.rho, np.inf)

    @property
    def slopes(self) -> Array:
        return self.dependence * self.scales


def estimate(own: Array, other: Array, excluded: Mask, last_sigma: float | None) -> Side:
    """Amounts that are not positive count in the averages, but not in the spreads or in λ."""
    factors, volumes, links = development_factors(own, 0, excluded)
    before, beside = own[:, :-1], other[:, :-1]
    roots = np.sqrt(np.where(before > 0, before, np.nan))
    moves = np.where(links, own[:, 1:] - factors * before, np.nan) / roots
    sigma, n_moves = _spread(moves, volumes, fill=True)
    if last_sigma is not None:
        sigma[-1] = last_sigma

    paired = ~np.isnan(before + beside) & ~excluded[:, :-1]
    totals = np.where(paired, before, 0.0).sum(axis=0)
    ratios = np.where(paired, beside, 0.0).sum(axis=0) / np.where(totals > 0, totals, np.inf)
    gaps = np.where(paired & (totals > 0), beside - ratios * before, np.nan) / roots
    rho, n_gaps = _spread(gaps, totals, fill=False)

    # A step's only link equals its factor by construction, so it says nothing about λ.
    used = ~np.isnan(moves + gaps) & (n_moves > 1) & (sigma > 0) & (rho > 0)
    y, x = (
        np.where(used, v, np.nan) / np.where(s > 0, s, 1) for v, s in ((moves, sigma), (gaps, rho))
    )
    if used.sum() < 3 or not x[used].any() or not y[used].any():
        raise HGLMError("fewer than three links show how the ratio of paid to incurred matters")
    dependence = float(x[used] @ y[used] / (x[used] @ x[used]))
    left = y - dependence * x
    share = left[used] @ left[used] / (y[used] @ y[used])
    return Side(
        factors,
        volumes,
        sigma,
        ratios,
        rho,
        dependence,
        float(share / (x[used] @ x[used])),
        left,
        sigma * np.sqrt(share),
        share * sum(0.5 / np.maximum(n - 1, 1) for n in (n_moves, n_gaps)),
    )


def _spread(errors: Array, totals: Array, fill: bool) -> tuple[Array, Index]:
    """Each step's standard deviation and count. With one error it is Mack's ``fill``, or else 0."""
    squares, counts = np.nansum(errors**2, axis=0), (~np.isnan(errors)).sum(axis=0)
    squares[(squares < _ROUNDING**2 * totals) | (counts < 2)] = 0.0
    variances = (
        variance_parameters(squares, counts) if fill else squares / np.maximum(counts - 1, 1)
    )
    return np.sqrt(variances), counts


@dataclass(frozen=True, eq=False)
class MunichFit:
    sides: tuple[Side, Side]  # paid, then incurred
    latest: Index
    start: Array  # origins by the two amounts, on the latest diagonal

    def step(self, j: int) -> Array:
        """The matrix that takes the two amounts from period ``j`` to the next."""
        (a, b), (d, c) = (
            (side.factors[j] - side.slopes[j] * side.ratios[j], side.slopes[j])
            for side in self.sides
        )
        return np.array([[a, b], [c, d]])

    @cached_property
    def projected(self) -> Array:
        """Origins by periods by the two amounts, from each origin's latest period on; 0 before."""
        steps = len(self.sides[0].factors)
        amounts = np.zeros((len(self.latest), steps + 1, 2))
        amounts[np.arange(len(self.latest)), self.latest] = self.start
        for j in range(steps):
            amounts[:, j + 1] += amounts[:, j] @ self.step(j).T
        return amounts

    @cached_property
    def gaps(self) -> Array:
        """``other - ratio * own``, origins by steps by the two sides."""
        amounts = self.projected[:, :-1]
        return amounts[..., ::-1] - np.column_stack([s.ratios for s in self.sides]) * amounts

    @cached_property
    def correlation(self) -> float:
        """Between the two sides' noise in one link."""
        paid, incurred = (side.unexplained for side in self.sides)
        both = ~np.isnan(paid + incurred)
        size = np.linalg.norm(paid[both]) * np.linalg.norm(incurred[both])
        return float(paid[both] @ incurred[both] / size) if size else 0.0

    def _payments(self, j: int) -> Array:
        """What a unit more of each amount at period ``j + 1`` adds to each payment from then on."""
        reached = [np.eye(2)]
        for k in range(j + 1, self.projected.shape[1] - 1):
            reached.append(self.step(k) @ reached[-1])
        return np.diff(np.array(reached)[:, 0], axis=0, prepend=0.0)

    def msep(self, periods: Index, prices: Array, shares: Array) -> tuple[Array, Array]:
        """Process and first-order estimation covariances of the payments' sums.

        The arguments and sums are those of chain ladder's ``msep``. The errors of the factors, of
        λ and of σ / ρ are taken as independent of each other.
        """
        origins = len(self.latest)
        size = origins + int(periods.max(initial=-1)) + 1
        process, estimation = np.zeros((2, size, size))
        between = np.array([[1, self.correlation], [self.correlation, 1]])
        to_dependence = np.zeros((2, size))
        for j in range(self.projected.shape[1] - 1):
            rows, payments = np.flatnonzero(self.latest <= j), self._payments(j)
            (noise, effect), own = np.zeros((2, 2, len(rows), size)), np.arange(len(rows))
            for target, power in ((noise, 0.5), (effect, 1.0)):
                weights = prices[rows, j + 1 :] * shares[rows, j + 1 :] ** power
                counted = payments.T[:, None] * weights
                target[:, own, rows] = counted.sum(axis=-1)
                target[:, own[:, None], origins + periods[rows, j + 1 :]] = counted
            amounts, gaps = self.projected[rows, j].T, self.gaps[rows, j].T
            to_factors, to_slopes = (np.einsum("ki,kis->ks", v, effect) for v in (amounts, gaps))
            for k, side in enumerate(self.sides):
                noise[k] *= side.noise[j] * np.sqrt(np.abs(amounts[k]))[:, None]
                to_factors[k] *= side.noise[j] / np.sqrt(side.volumes[j] or np.inf)
                to_dependence[k] += side.scales[j] * to_slopes[k]
                scale_error = side.slopes[j] ** 2 * side.scale_variance[j]
                estimation += scale_error * np.outer(to_slopes[k], to_slopes[k])
            mixed = np.tensordot(between, noise, 1)
            process += noise.reshape(-1, size).T @ mixed.reshape(-1, size)
            estimation += to_factors.T @ between @ to_factors
        to_dependence *= np.sqrt([[side.dependence_variance] for side in self.sides])
        # The two sides' gaps have opposite signs, and so have the errors that one link gives λ.
        return process, estimation + to_dependence.T @ (2 * np.eye(2) - between) @ to_dependence
