"""Check a frozen model's settings, and put them in their normal form."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

from bayes_reserve.common import checks
from bayes_reserve.errors import ReservingError, listed
from bayes_reserve.priors import Prior


class MovedVolumes(tuple[float, ...]):
    """A scenario's ψ, moved from volumes that came from the payments, and no more to be trusted."""


def settle(model: Any, check: Callable[..., Any], *names: str, **bounds: Any) -> None:
    """Only the optional settings may be None."""
    defaults = {field.name: field.default for field in fields(model)}
    for name in (name for name in names if name in defaults):
        if getattr(model, name) is not None or defaults[name] is not None:
            object.__setattr__(model, name, check(name, getattr(model, name), **bounds))


def one_of(model: Any, *names: str) -> None:
    if sum(getattr(model, name) is not None for name in names) > 1:
        raise ReservingError(f"Give only one of {listed(names)}.")


def settle_shared(model: Any) -> None:
    """The settings that mean the same in every model that has them."""
    settle(model, checks.choice, "latest_origin", valid=("occurred", "whole"))
    settle(model, checks.choice, "latest_volume", valid=("to-date", "whole"))
    settle(model, checks.choice, "calendar_span", valid=("period", "year"))
    settle(model, checks.number, "future_inflation", above=-1, below=1)
    settle(model, _psi, "psi_origin")
    if getattr(model, "priors", None) is not None:
        given = checks.known_keys(f"the {model.name} priors", model.priors, model.default_priors)
        chosen = {name: Prior.from_settings(prior) for name, prior in given.items()}
        changed = {k: prior for k, prior in chosen.items() if prior != model.default_priors[k]}
        object.__setattr__(model, "priors", changed or None)


def _psi(name: str, value: Any) -> Any:
    if isinstance(value, str):
        return checks.choice(f"{name} (it may also be a list):", value, ("equal", "payments"))
    volumes = checks.numbers(name, value, at_least=0)
    return MovedVolumes(volumes) if isinstance(value, MovedVolumes) else volumes
