"""ADR and Bühlmann-Straub credibility."""

from bayes_reserve.models.adr import closed  # noqa: F401 (it says what solves the model)
