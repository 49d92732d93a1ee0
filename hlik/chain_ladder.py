"""Chain ladder on cumulative amounts, with the errors of Mack and of Merz and Wüthrich.

Arrays are origins by development periods; ``latest`` is each origin's last past period. Factor
``j`` leads from period ``j`` to ``j + 1``.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hlik.allowance import Allowance, satterthwaite
from hlik.base import Array, HGLMError, Index, Mask


class NoFactorError(HGLMError):
    """The factor out of period ``development`` cannot be estimated."""

    def __init__(self, development: int) -> None:
        super().__init__(f"no development factor out of period {development}")
        self.development = development


def development_factors(
    cumulative: Array,
    needed_from: int = 0,
    excluded: Mask | None = None,
    selected: Array | None = None,
) -> tuple[Array, Array, Mask]:
    """Volume-weighted factors, their denominators, and the links used; NaN is an unknown amount.

    A factor before ``needed_from`` may be undefined. It then stands as 1, and has no links. So may
    one that is ``selected``, which is NaN for the others. No link ends in an ``excluded`` cell.
    """
    links = ~np.isnan(cumulative[:, :-1] + cumulative[:, 1:])
    if excluded is not None:
        links &= ~excluded[:, 1:]
    before = np.where(links, cumulative[:, :-1], 0.0).sum(axis=0)
    after = np.where(links, cumulative[:, 1:], 0.0).sum(axis=0)
    idle = (before == 0) & (after == 0) & links.any(axis=0)
    undefined = (before <= 0) & ~idle
    lacking = undefined if selected is None else undefined & np.isnan(selected)
    if lacking[needed_from:].any():
        raise NoFactorError(needed_from + int(lacking[needed_from:].argmax()))
    factors = np.divide(after, before, out=np.ones(len(before)), where=before > 0)
    return factors, np.maximum(before, 0.0), links & ~undefined


def variance_parameters(squares: Array, links: Index) -> Array:
    """``squares / (links - 1)``; Mack's rule fills periods with one link from the two before."""
    if not (links > 1).any():
        raise HGLMError("no development period has the two observations that a variance needs")
    variances = squares / np.maximum(links - 1, 1)
    first = int((links > 1).argmax())
    variances[:first] = variances[first]
    for j in np.flatnonzero(links < 2).tolist():
        if j > first:
            last, before = variances[j - 1], variances[max(j - 2, first)]
            variances[j] = min(last**2 / before, last, before) if before > 0 else 0.0
    return variances


@dataclass(frozen=True, eq=False)
class ChainLadderFit:
    factors: Array
    variances: Array  # Mack's σ²
    volumes: Array  # the factors' denominators
    factor_variances: Array
    latest: Index
    projected: Array  # cumulative, from each origin's latest period on; 0 before
    links: Index  # how many each σ² rests on
    spreads: Array  # the factors' variances, for a σ² of 1

    @property
    def increments(self) -> Array:
        """Expected payments in the future cells; 0 elsewhere."""
        future = np.arange(self.projected.shape[1]) > self.latest[:, None]
        return np.diff(self.projected, axis=1, prepend=0.0) * future

    def _growth(self, j: int) -> Array:
        """What one unit more at period ``j + 1`` adds to the payments of that and later periods."""
        return np.diff(np.cumprod(np.append(1.0, self.factors[j + 1 :])), prepend=0.0)

    def gradients(self, weights: Array) -> tuple[Array, Array]:
        """Of the future cells' weighted sum: in the factors, and in each origin's latest amount."""
        to_factors, to_latest = np.zeros(len(self.factors)), np.zeros(len(self.latest))
        for j, factor in enumerate(self.factors):
            worth = weights[:, j + 1 :] @ self._growth(j)
            to_factors[j] = self.projected[:, j] @ worth
            starting = self.latest == j
            to_latest[starting] = (factor * worth - weights[:, j + 1])[starting]
        return to_factors, to_latest

    def msep(
        self, periods: Index, prices: Array, shares: Array, time_series: bool = False
    ) -> tuple[Array, Array]:
        """Process and estimation covariances of the sums by origin, then by future period.

        ``periods`` numbers each future cell's payment period from 0. A cell counts at its
        price, and only its share is wanted; process variance is in proportion to that share.
        Mack's estimation error is first-order in the factors; the time-series variant (Buchwalder,
        Bühlmann, Merz and Wüthrich) keeps the products of their errors.
        """
        origins = len(self.latest)
        size = origins + int(periods.max(initial=-1)) + 1
        process, estimation = np.zeros((size, size)), np.zeros((size, size))
        relative = self.factor_variances / np.where(self.factors == 0, np.inf, self.factors**2)
        compounded = np.append(1.0, np.cumprod(1 + relative))
        for j in range(len(self.factors)):
            rows, growth = np.flatnonzero(self.latest <= j), self._growth(j)
            (noise, effect), own = np.zeros((2, len(rows), size)), np.arange(len(rows))
            for target, power in ((noise, 0.5), (effect, 1.0)):
                counted = growth * prices[rows, j + 1 :] * shares[rows, j + 1 :] ** power
                target[own, rows] = counted.sum(axis=1)
                target[own[:, None], origins + periods[rows, j + 1 :]] = counted
            amounts = self.projected[rows, j]
            process += noise.T @ (noise * (self.variances[j] * np.abs(amounts))[:, None])
            effect *= amounts[:, None]
            if time_series:
                shared_since = np.maximum.outer(self.latest[rows], self.latest[rows])
                products = effect.T @ (compounded[j] / compounded[shared_since] @ effect)
            else:
                products = np.outer(effect.sum(axis=0), effect.sum(axis=0))
            estimation += self.factor_variances[j] * products
        return process, estimation

    def development_msep(self, prices: Array, shares: Array, steps: int = 1) -> Array:
        """The covariance of the origins' development results over ``steps`` diagonals.

        Today's first-order MSEP less what will be left, which for one step is the formula of Merz
        and Wüthrich, *Modelling the claims development result for solvency purposes*.
        """
        covariance = np.zeros((len(self.latest),) * 2)
        for variance, unit in zip(self.variances, self._units(prices, shares, steps), strict=True):
            covariance += variance * unit
        return covariance

    def allowance(self, prices: Array, shares: Array, steps: int) -> Allowance:
        """For those results and their total. Each estimated σ² is an independent χ².

        A period with one link takes the nearest earlier estimate, which Mack's rule never exceeds.
        The rule itself squares an estimate from as few as two links, and is often far too small.
        """
        is_estimated = self.links > 1
        own = np.where(is_estimated, np.arange(len(self.links)), is_estimated.argmax())
        parts = np.zeros((len(own), len(self.latest) + 1))
        sources = np.maximum.accumulate(own)
        for j, unit in zip(sources, self._units(prices, shares, steps), strict=True):
            parts[j] += self.variances[j] * np.append(unit.diagonal(), unit.sum())
        variance, sampling = parts.sum(axis=0), 2 / np.maximum(self.links - 1, 1) @ parts**2
        return Allowance(satterthwaite(variance, sampling), np.sqrt(np.maximum(variance, 0.0)))

    def _units(self, prices: Array, shares: Array, steps: int) -> Iterator[Array]:
        """What a σ² of 1 in each period adds to the covariance of the development results."""
        for j in range(len(self.factors)):
            amounts = self.projected[:, j] * (self.latest <= j)
            revealed = self.latest + steps > j
            gained = np.abs(amounts[revealed]).sum()
            # The share of the factor's error that the new links remove.
            share = gained / (gained + self.volumes[j]) if gained else 0.0
            noise, effect = (
                (prices[:, j + 1 :] * shares[:, j + 1 :] ** power) @ self._growth(j)
                for power in (0.5, 1.0)
            )
            now, later = amounts * effect, amounts * effect * ~revealed
            learnt = np.outer(now, now) - (1 - share) * np.outer(later, later)
            yield np.diag(np.abs(amounts) * revealed * noise**2) + self.spreads[j] * learnt


def fit_chain_ladder(
    cumulative: Array,
    latest: Index,
    paid: Array,
    excluded: Mask | None = None,
    selected: Array | None = None,
) -> ChainLadderFit:
    """Project each origin from ``paid``, its cumulative amount at period ``latest``.

    A link out of zero counts in its factor, but Mack's model gives it no variance, so it is left
    out of σ². Variances are proportional to the absolute amounts.

    A ``selected`` factor keeps the σ² and the variance of the estimate that it replaces. If all its
    links are ``excluded``, σ² follows Mack's rule and the variance takes those links' volume.
    """
    needed_from = int(latest[paid != 0].min(initial=cumulative.shape[1]))
    factors, volumes, links = development_factors(cumulative, needed_from, excluded, selected)
    before = np.where(links, cumulative[:, :-1], 0.0)
    errors = np.where(links, cumulative[:, 1:], 0.0) - factors * before
    squares = errors**2 / np.where(before == 0, np.inf, np.abs(before))
    counts = (before != 0).sum(axis=0)
    variances = variance_parameters(squares.sum(axis=0), counts)
    if selected is not None:
        _, all_volumes, all_links = development_factors(cumulative, len(factors))
        bare = ~np.isnan(selected) & ~links.any(axis=0)
        before = np.where(bare & all_links, cumulative[:, :-1], before)
        volumes = np.where(bare, all_volumes, volumes)
        factors = np.where(np.isnan(selected), factors, selected)
    projected = np.zeros(cumulative.shape)
    projected[np.arange(len(paid)), latest] = paid
    for j, factor in enumerate(factors):
        projected[:, j + 1] += factor * projected[:, j]
    spread = np.abs(before).sum(axis=0) / np.where(volumes > 0, volumes, np.inf) ** 2
    return ChainLadderFit(
        factors, variances, volumes, variances * spread, latest, projected, counts, spread
    )
