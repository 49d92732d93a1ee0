"""Tweedie with counts."""

from bayes_reserve.models.tweedie import closed  # noqa: F401 (it says what solves the model)
