"""The origins' volumes ψ: as given, from the data's columns, or from the payments themselves."""

from collections.abc import Sequence

import numpy as np

from bayes_reserve.common import checks
from bayes_reserve.common.arrays import Array
from bayes_reserve.common.notes import note, warning
from bayes_reserve.errors import ReservingError, listed
from bayes_reserve.models.evidence import NoEvidenceError
from bayes_reserve.models.settings import MovedVolumes
from bayes_reserve.models.solution import Solution
from bayes_reserve.triangle import Triangle

type PsiOrigin = Sequence[float] | str | None

# Volumes that come from the payments are next to no evidence about them, so the origin effects get
# this coefficient of variation: a prior worth one payment of size φ.
DIFFUSE_CV = 1.0
_NEIGHBOURS = 3
_BARELY_BEGUN = 0.05  # of the pattern; and of its neighbours' volume, the least that an origin gets


def origin_volumes(solution: Solution, given: PsiOrigin, scale_free: bool = True) -> Array:
    """ψ for whole origins at the basis' prices; ``solution`` records it and where it came from."""
    triangle, prices = solution.triangle, solution.basis.origin_prices
    if not scale_free and (isinstance(given, str) or (given is triangle.prior_ultimate is None)):
        raise ReservingError(
            f"This model takes its level from prior ultimates, and {triangle.name} has none. Add a "
            "prior_ultimate column, give them as psi_origin, or use CapeCod or homogeneous ADR."
        )
    if given == "equal":
        source, volumes = "equal volume", np.ones(triangle.shape[0])
    elif isinstance(given, MovedVolumes):
        _from_payments(solution)  # for how wide the origins' prior must be
        source, volumes = "payments", np.array(given) / prices
    elif given is not None and given != "payments":
        checks.length("psi_origin", tuple(given), triangle.shape[0], "origin")
        source, volumes = "psi_origin", usable(solution, "psi_origin", np.array(given)) / prices
    elif given is None and triangle.prior_ultimate is not None:
        source = "prior ultimate"
        volumes = usable(solution, source, triangle.prior_ultimate) / prices
    elif given is None and triangle.exposure is not None:
        source, volumes = "exposure", exposure_of(solution)
    else:
        source, volumes = "payments", _from_payments(solution)
        if given is None:
            text = (
                "The data have no prior ultimates or exposure, so the origins' volumes are "
                "estimated from their payments. If you know them to be alike, set "
                'psi_origin="equal".'
            )
            solution.notes.append(note("volumes", text))
    solution.volume_source, solution.psi_origin = source, volumes * prices
    solution.is_scale_free = scale_free
    return volumes


def steady_volumes(solution: Solution, given: PsiOrigin) -> Array:
    """ψ for a model whose level is a random walk, which can depart from a steady trend."""
    volumes = origin_volumes(solution, given)
    if solution.volume_source == "payments" and not isinstance(given, MovedVolumes):
        volumes = _smoothed(volumes)
        solution.psi_origin = volumes * solution.basis.origin_prices
    return volumes


def _smoothed(volumes: Array) -> Array:
    """A far outlier keeps its own size."""
    logs, (earlier, later) = np.log(volumes), np.triu_indices(len(volumes), 1)
    slope = np.median((logs[later] - logs[earlier]) / (later - earlier)) if len(later) else 0.0
    line = slope * np.arange(len(logs))
    line += np.median(logs - line)
    return np.exp(np.where(np.abs(logs - line) > 1, logs, line))


def exposure_of(solution: Solution) -> Array:
    basis = solution.basis
    assert basis.triangle.exposure is not None
    exposure = usable(solution, "exposure", basis.triangle.exposure)
    if basis.inflation is None or basis.inflation.exposure == "units":
        return exposure
    text = (
        "The exposure is taken to be money, such as premium, and is restated with the payments. If "
        'it counts policies or the like, give the inflation exposure="units".'
    )
    solution.notes.append(note("inflation", text))
    return exposure / basis.origin_prices


def origin_spread(solution: Solution, cv: float | None) -> tuple[float | None, bool]:
    """The origin effects' coefficient of variation if it is held, and whether it is diffuse."""
    if solution.volume_source != "payments":
        return cv, False
    if cv is not None and cv < 0.499 * solution.diffuse_cv:
        text = (
            f"The origins are held within {cv:.0%} of volumes that were estimated from their own "
            "payments. That counts the payments twice, so the error is too small. Give an exposure "
            'or psi_origin="equal", or leave the origins\' variance out.'
        )
        solution.notes.append(warning("volumes", text))
        return cv, False
    return solution.diffuse_cv if cv is None else cv, True


def warn_if_estimated(solution: Solution) -> None:
    """For a model that takes its volumes as known."""
    if solution.volume_source == "payments":
        text = (
            "This model takes the volumes as known, but they were estimated from the payments. Its "
            "reserve is then close to chain ladder's, and its error is too small. Give an "
            "exposure, or use ChainLadder or PoissonGamma."
        )
        solution.notes.append(warning("volumes", text))


def usable(solution: Solution, name: str, volumes: Array) -> Array:
    """Refuse what is unknown, or not positive under payments. Empty origins leave ``observed``."""
    triangle = solution.triangle
    origins = np.array(triangle.origins)
    if np.isnan(volumes).any():
        raise ReservingError(
            f"The {name} of origin {listed(origins[np.isnan(volumes)])} is missing. Fill it in, "
            "or use ChainLadder or ODP, which need none."
        )
    void = volumes <= 0
    paying = np.nan_to_num(triangle.incremental).any(axis=1) | (triangle.paid != 0)
    if (void & paying).any():
        raise ReservingError(
            f"Origin {listed(origins[void & paying])} has payments, but its {name} is zero or "
            "negative. Correct it, or use ChainLadder or ODP, which need none."
        )
    if void.any():
        text = (
            f"Origin {listed(origins[void])} has no positive {name} and no payments, so it is left "
            "out of the fit and has no reserve."
        )
        solution.notes.append(note("volumes", text))
        solution.observed = solution.observed[~void[solution.grid.origin[solution.observed]]]
    return _for_whole_origins(solution, name, np.where(void, 0.0, volumes))


def positive(volumes: Array) -> Array:
    """With a harmless stand-in for the origins that have no volume and so no cells."""
    return np.where(volumes > 0, volumes, volumes[volumes > 0].mean())


def covers_part(triangle: Triangle, volumes: Array) -> bool:
    """Whether an unfinished origin's volume looks like that of the part so far."""
    return len(volumes) > 1 and volumes[-1] < volumes[-2] * np.sqrt(triangle.elapsed_share)


def _for_whole_origins(solution: Solution, name: str, volumes: Array) -> Array:
    """The pattern is that of whole origins, so a volume to date must be grossed up."""
    triangle, to_date = solution.triangle, solution.basis.volumes_to_date
    share, subject = triangle.elapsed_share, f"The {name} of origin {triangle.origins[-1]}"
    if share == 1 or not volumes[-1]:
        return volumes
    looks_to_date = covers_part(triangle, volumes)
    if name == "psi_origin":
        if looks_to_date:
            text = f"{subject} is read as that of its whole period, but looks like a part of it."
            solution.notes.append(warning("unfinished origin", text))
        return volumes
    if to_date is None:
        to_date = looks_to_date
        covers = "only the part so far" if to_date else "its whole period"
        text = (
            f"{subject} is taken to cover {covers}, judging by the origin before. Confirm it with "
            'latest_volume="to-date" or "whole".'
        )
        solution.notes.append(warning("unfinished origin", text))
    solution.grossed_up[name] = 1 / (triangle.early_volume or share) if to_date else 1.0
    return np.append(volumes[:-1], volumes[-1] * solution.grossed_up[name])


def _from_payments(solution: Solution) -> Array:
    """Chain-ladder ultimates with a mean of 1. An origin that has paid little leans on others."""
    triangle, pattern = solution.triangle, solution.basis.pattern
    net, developed = np.nansum(triangle.incremental, axis=1), triangle.observed @ pattern
    emptied = triangle.excluded.any(axis=1) & ~triangle.observed.any(axis=1)
    if (emptied := emptied & triangle.future[:, -1]).any():
        origins = np.array(triangle.origins)[emptied]
        raise NoEvidenceError("the volume of origin", origins, ", or give an exposure")
    paid, solution.diffuse_cv = np.maximum(net, 0.0), DIFFUSE_CV
    paying = np.flatnonzero((paid > 0) & (developed > 0))
    if not len(paying):
        return np.ones(len(paid))
    distances = np.abs(np.arange(len(paid))[:, None] - paying)
    nearest = paying[distances.argsort(axis=1, kind="stable")[:, :_NEIGHBOURS]]
    typical = np.median(paid[nearest] / developed[nearest], axis=1)
    if (empty := (paid == 0) & triangle.future[:, -1]).any():
        text = (
            f"Origin {listed(np.array(triangle.origins)[empty])} has neither net payments nor a "
            "volume, so its reserve has little to go on. Give an exposure or prior ultimates."
        )
        solution.notes.append(warning("nothing paid", text))
    phi = _rough_phi(
        triangle.incremental[paying], np.outer(paid[paying] / developed[paying], pattern)
    )
    lent = np.maximum(_BARELY_BEGUN - developed, np.minimum(phi / typical, 0.5))
    volumes = np.maximum((paid + lent * typical) / (developed + lent), _BARELY_BEGUN * typical)
    volumes /= volumes.mean()
    if phi and (net < 0).any():  # the prior must outweigh a recovery, or its origin has no mode
        needed = (1 - 2 * net / phi)[net < 0] / volumes[net < 0]
        solution.diffuse_cv = min(DIFFUSE_CV, float(needed.max()) ** -0.5)
    return volumes


def _rough_phi(payments: Array, fitted: Array) -> float:
    used = ~np.isnan(payments) & (fitted > 0)
    freedom = used.sum() - used.any(axis=0).sum() - used.any(axis=1).sum() + 1
    return (
        float(((payments - fitted)[used] ** 2 / fitted[used]).sum() / freedom)
        if freedom > 0
        else 0.0
    )
