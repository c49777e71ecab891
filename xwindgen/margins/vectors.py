"""Convert between a record's variables and the components that models see.

Arrays are (site, variable or component, time). Speed with direction becomes a vector, so that
north is no edge. Its components point along the direction as given, whether "from" or "to":
the way back undoes either.
"""

from collections.abc import Callable

import numpy as np

from xwindgen.kernels.sums import lengths
from xwindgen.records.units import full_turn
from xwindgen.records.variables import Quantity


def to_components(values: np.ndarray, quantity: Quantity) -> np.ndarray:
    """Give components that are missing together or not at all, part by part."""
    if quantity.form == "joint":
        return _by_part(to_components, values, quantity)
    if quantity.form == "polar":
        speed = values[:, 0]
        angle = values[:, 1] * np.float32(2 * np.pi / full_turn(quantity.attrs[1]["units"]))
        angle[speed == 0] = 0  # a calm needs no direction
        values = np.stack([speed * np.sin(angle), speed * np.cos(angle)], axis=1)
    missing = np.isnan(values).any(1, keepdims=True)
    return np.where(missing, np.float32(np.nan), values) if missing.any() else values.copy()


def from_components(values: np.ndarray, quantity: Quantity) -> np.ndarray:
    """Undo `to_components`. Directions lie in [0, 360) or [0, 2 pi), and calms get 0."""
    if quantity.form == "joint" and has_polar(quantity):
        return _by_part(from_components, values, quantity)
    if quantity.form != "polar":
        return values
    turn = np.float32(full_turn(quantity.attrs[1]["units"]))
    speed = magnitude(values)
    direction = np.arctan2(values[:, 0], values[:, 1]) * (turn / np.float32(2 * np.pi)) % turn
    direction[(speed == 0) | (direction >= turn)] = 0  # tiny negative angles round up to a turn
    return np.stack([speed, direction], axis=1)


def has_polar(quantity: Quantity) -> bool:
    return any(part.form == "polar" for part in quantity.parts)


def _by_part(
    convert: Callable[[np.ndarray, Quantity], np.ndarray], values: np.ndarray, quantity: Quantity
) -> np.ndarray:
    pairs = zip(quantity.spans, quantity.parts, strict=True)
    return np.concatenate([convert(values[:, span], part) for span, part in pairs], axis=1)


def magnitude(values: np.ndarray) -> np.ndarray:
    """The speed of a vector, or a scalar itself: (site, time)."""
    if values.shape[1] == 1:
        return values[:, 0]
    if values.dtype == np.float32 and values.ndim == 3 and values.flags.carray:
        return lengths(values)
    return np.sqrt(np.square(values[:, 0]) + np.square(values[:, 1]))
