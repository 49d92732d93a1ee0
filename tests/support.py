"""Data and small tools that several test modules use."""

import warnings
from pathlib import Path

import numpy as np

import bayes_reserve as br

NAN = np.nan
LINK_RATIOS = [1.3, 1.02, 1.01, 1.01, 1.004, 1.003, 1.001, 1.001, 1.001, 1.001]
PAPER_GROUPS = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 9]
PAPER_TWEEDIE = br.Tweedie(1.7981, link_ratios=LINK_RATIOS, dispersion_groups=PAPER_GROUPS)
CLOSED_MODELS = [
    br.PoissonGamma(),
    br.PoissonGamma(calendar=False),
    br.ADR(),
    br.BuhlmannStraub(homogeneous=False),
    br.ChainLadder(),
    br.ODP(),
    br.OffsetGLM(),
    br.BornhuetterFerguson(),
    br.BornhuetterFerguson(pattern="mack"),
    br.CapeCod(),
    br.Additive(),
]
close = np.testing.assert_allclose


def model_id(value):
    return getattr(value, "name", None)


def printed(actual, expected, unit=1.0, rel=0.0):
    """Equal to a printed figure, up to its rounding and a stated relative error."""
    close(np.asarray(actual, dtype=float), expected, atol=unit * 0.51, rtol=rel)


def open_rows(table, column):
    """A column without the fully developed first origin; the total comes last."""
    return table[column].to_numpy()[1:]


def like(triangle, values, unit=1.0):
    """Other increments with this triangle's prior ultimates, exposure and counts."""
    prior = triangle.prior_ultimate
    return br.Triangle.from_array(
        np.asarray(values) * unit,
        cumulative=False,
        prior_ultimate=None if prior is None else prior * unit,
        exposure=triangle.exposure,
        counts=triangle.counts,
    )


def edited(triangle, changes):
    values = triangle.incremental.copy()
    for cell, value in changes:
        values[cell] = value
    return like(triangle, values)


def simulated(seed, rows=10, periods=10, step=1, cv=0.03, phi=2000.0, **labels):
    """A triangle from the Poisson-gamma model, and its future payments."""
    rng = np.random.default_rng(seed)
    prior = np.full(rows, 1e7)
    pattern = np.exp(-4 * np.arange(periods) / periods)
    calendar = np.add.outer(step * np.arange(rows), np.arange(periods))
    effects = rng.gamma(cv**-2, cv**2, rows + calendar.max() + 1)
    mean = np.outer(prior * effects[:rows], pattern / pattern.sum()) * effects[rows:][calendar]
    paid = phi * rng.poisson(mean / phi)
    past = calendar < step * rows
    known = br.Triangle.from_array(np.where(past, paid, NAN), False, prior_ultimate=prior, **labels)
    return known, paid * ~past


def chainladder():
    with warnings.catch_warnings(action="ignore"):
        import chainladder

    return chainladder


def topics(result, severity="warning"):
    return {note.topic: note for note in result.notes if note.severity == severity}


def sample(name, row=0):
    """One of the chainladder package's triangles, with no volumes."""
    return br.Triangle.from_array(chainladder().load_sample(name).values[row, 0], cumulative=True)


def case_file(name):
    return br.read_triangle(Path(__file__).parent / "cases" / name, cumulative=True)
