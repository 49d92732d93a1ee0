"""Dynamic: an HGLM whose effects are correlated, with case reserves and a market."""

from bayes_reserve.models.dynamic import closed  # noqa: F401 (it says what solves the model)
