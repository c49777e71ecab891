"""Checks on the arguments that users pass."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any


def listing(items: Iterable[Any]) -> str:
    """Quote and join names for an error message."""
    return ", ".join(repr(item) for item in items) or "none"


def one_of(name: str, value: Any, choices: Iterable[Any]) -> None:
    choices = list(choices)
    if not any(type(value) is type(choice) and value == choice for choice in choices):
        raise ValueError(f"{name} must be one of {listing(choices)}, not {value!r}.")


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    """Return `value` as a plain int, or refuse it by name."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}.")
    if not low <= int(value) <= high:
        raise ValueError(f"{name} must be from {low} to {high:,}, not {value}.")
    return int(value)
