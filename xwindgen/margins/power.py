"""Power transforms that bring wind nearer to a Gaussian. Values are (site, component, time).

A single series takes Box and Cox's transform. A vector keeps its direction and has its length
raised to the power, which fills the hole around calm (Bessac, 2014, section 3.2.3).
"""

from numbers import Real
from typing import Any

import numpy as np

from xwindgen.margins.vectors import magnitude
from xwindgen.records.variables import Quantity

VECTOR_POWER = 1.5
_POWER_RANGE = (0.1, 3.0)
_HINKLEY_RANGE = (0.1, 2.0)
_LEAST_FOR_LOG = 1e-3
_HEADROOM = 0.5  # how far a simulation may pass the record's range, as a share of it


def checked_power(power: Any) -> float | None:
    """The `power` option as a plain float, or None for the default."""
    if power is None:
        return None
    if isinstance(power, bool) or not isinstance(power, Real):
        raise TypeError(f"power must be a number or None, not {power!r}.")
    if power != 0 and not _POWER_RANGE[0] <= float(power) <= _POWER_RANGE[1]:
        low, high = _POWER_RANGE
        raise ValueError(f"power must be from {low} to {high}, or 0 for the log, not {power}.")
    return float(power)


def require_suitable(power: float | None, quantity: Quantity) -> None:
    if power == 0 and quantity.is_vector:
        raise ValueError("power=0 would give every vector the same length. Use 1 for no transform.")


def is_signed(values: np.ndarray) -> np.ndarray:
    """Whether each site's variable takes negative values, as no speed does."""
    return np.count_nonzero(magnitude(values) < 0, axis=1) > 0


def default_power(values: np.ndarray, signed: np.ndarray) -> np.ndarray:
    """Each site's power. A variable that is `signed` (site,) is left as it is."""
    if values.shape[1] == 2:
        return np.full(len(values), VECTOR_POWER)
    return np.where(signed, 1.0, hinkley_power(values[:, 0]))


def hinkley_power(series: np.ndarray) -> np.ndarray:
    """The power at which the mean of each series (site, time) is its median (Hinkley, 1977)."""
    middle = np.nanmedian(series, axis=1, keepdims=True)
    size = np.nanmean(np.abs(series), axis=1, keepdims=True) + 1e-30
    signs = np.sign(np.nan_to_num(series))
    logs = np.log(np.abs(np.nan_to_num(series)) / size + 1e-30)
    count = np.isfinite(series).sum(1, keepdims=True)
    low, high = (np.full_like(middle, end) for end in _HINKLEY_RANGE)
    for _ in range(12):
        power = (low + high) / 2
        mean = (signs * np.exp(power * logs)).sum(1, keepdims=True) / count
        skewed = mean > _signed_power(middle / size, power)
        low, high = np.where(skewed, low, power), np.where(skewed, power, high)
    return ((low + high) / 2)[:, 0].astype(float)


def limits_of(values: np.ndarray) -> np.ndarray:
    """The lowest and highest speed to be simulated: (site, 2). Zero stays a bound if it was one."""
    speed = magnitude(values)
    low, high = np.nanmin(speed, 1).astype(float), np.nanmax(speed, 1).astype(float)
    room = _HEADROOM * (high - low)
    return np.column_stack([np.where(low < 0, low - room, np.maximum(low - room, 0)), high + room])


def transform(values: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Give float64. Evening out the cycles can leave a speed below zero; it keeps its sign."""
    values, power = values.astype(float), power[:, None, None]
    if values.shape[1] == 2:
        return values * (magnitude(values)[:, None] + 1e-30) ** (power - 1)
    if not power.any():
        return np.log(np.maximum(values, _LEAST_FOR_LOG))
    return (_signed_power(values, power) - 1) / power


def untransform(values: np.ndarray, power: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Undo `transform`, and keep speeds within `limits`. Gives float32."""
    power, low, high = power[:, None, None], limits[:, :1, None], limits[:, 1:, None]
    if values.shape[1] == 2:
        length = magnitude(values)[:, None] + 1e-30
        return (values * (np.minimum(length ** (1 / power), high) / length)).astype(np.float32)
    raw = _signed_power(values * power + 1, 1 / power) if power.any() else np.exp(values)
    return np.clip(raw, low, high).astype(np.float32)


def transformed_limits(limits: np.ndarray, power: np.ndarray, components: int) -> np.ndarray:
    """The range (site, 2) that `limits` give each transformed component."""
    if components == 2:
        return limits[:, 1:] ** power[:, None] * [-1, 1]
    return transform(limits[:, None], power)[:, 0]


def _signed_power(values: np.ndarray, power: np.ndarray) -> np.ndarray:
    return np.copysign(np.abs(values) ** power, values)
