"""Checks of settings that come from users, with messages that name the setting."""

import math
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

from bayes_reserve.errors import ReservingError, unknown


def number(
    name: str,
    value: Any,
    *,
    at_least: float | None = None,
    at_most: float | None = None,
    above: float | None = None,
    below: float | None = None,
) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ReservingError(f"{name} must be a finite number, not {value!r}.")
    result = float(value)
    for bound, words, broken in (
        (at_least, "at least", at_least is not None and result < at_least),
        (at_most, "at most", at_most is not None and result > at_most),
        (above, "above", above is not None and result <= above),
        (below, "below", below is not None and result >= below),
    ):
        if broken:
            raise ReservingError(f"{name} must be {words} {bound:g}, not {result:g}.")
    return result


def whole(name: str, value: Any, at_least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < at_least:
        raise ReservingError(f"{name} must be a whole number, at least {at_least}, not {value!r}.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise ReservingError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def choice(name: str, value: Any, valid: Iterable[str]) -> str:
    if not isinstance(value, str) or value not in (valid := list(valid)):
        raise unknown(name, value, valid)
    return value


def sequence(name: str, values: Any) -> tuple[Any, ...]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise ReservingError(f"{name} must be a list, not {values!r}.")
    return tuple(values)


def numbers(name: str, values: Any, **bounds: float) -> tuple[float, ...]:
    entries = enumerate(sequence(name, values), start=1)
    return tuple(number(f"Entry {k} of {name}", value, **bounds) for k, value in entries)


def length(name: str, values: tuple[Any, ...], expected: int, per: str) -> None:
    if len(values) != expected:
        raise ReservingError(
            f"{name} has {len(values)} entries, but this triangle needs {expected}: one per {per}."
        )


def known_keys(place: str, given: Any, valid: Iterable[str]) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise ReservingError(f"{place} must be a table of settings, not {given!r}.")
    valid = list(valid)
    for key in given:
        if key not in valid:
            raise unknown(f"key in {place}:", key, valid)
    return dict(given)
