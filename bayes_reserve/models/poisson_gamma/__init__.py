"""Poisson-gamma with origin and calendar effects."""

from bayes_reserve.models.poisson_gamma import closed  # noqa: F401 (it says what solves the model)
