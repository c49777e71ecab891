"""Directions as ``exp(i * bearing)``, clockwise from north to where the wind comes from.

So the imaginary part points east and the real part north, and a positive turn is a veer.
"""

import numpy as np

from xwindgen.margins.vectors import magnitude
from xwindgen.records.units import full_turn
from xwindgen.records.variables import Quantity

_RESOLUTIONS = (45.0, 22.5, 10.0, 5.0, 1.0)  # degrees to which vanes are commonly rounded
_ROUNDED_SHARE = 0.2  # of the values; chance puts 2% on whole degrees


def to_bearings(values: np.ndarray, quantity: Quantity) -> np.ndarray:
    """The directions (site, time) of `values` (site, component, time). A calm has none: NaN."""
    values = values.astype(float)
    if quantity.form == "direction":
        return _sense(quantity) * np.exp(1j * values[:, 0] * (2 * np.pi / _turn(quantity)))
    return _sense(quantity) * unit_vectors(values)


def from_bearings(
    bearings: np.ndarray, quantity: Quantity, speed: np.ndarray | float = 1.0
) -> np.ndarray:
    """Undo `to_bearings`, as float32. A vector takes the length `speed` (site, time)."""
    bearings = _sense(quantity) * bearings
    if quantity.form != "direction":
        return np.stack([speed * bearings.imag, speed * bearings.real], 1, dtype=np.float32)
    turn = _turn(quantity)
    direction = (np.angle(bearings) * (turn / (2 * np.pi)) % turn).astype(np.float32)
    direction[direction >= np.float32(turn)] = 0  # tiny negative angles round up to a turn
    return direction[:, None]


def unit_vectors(values: np.ndarray) -> np.ndarray:
    """The way that vectors (site, 2, time) point, with NaN for a calm."""
    speed = magnitude(values)
    return (values[:, 1] + 1j * values[:, 0]) * (1 / np.where(speed > 0, speed, np.nan))


def dither(bearings: np.ndarray) -> np.ndarray:
    """Spread rounded directions over their sectors.

    Otherwise many turns are exactly zero, and a regime of endless concentration forms on them.
    """
    degrees = np.angle(bearings, deg=True)
    grids = np.array(_RESOLUTIONS)
    width = np.zeros(degrees.shape)
    for site, angles in enumerate(degrees):
        rounded = np.abs(angles - grids[:, None] * np.round(angles / grids[:, None])) < 0.01
        counts = rounded.sum(1)
        if counts.max() > _ROUNDED_SHARE * np.isfinite(angles).sum():
            coarsest = np.argmax(counts >= 0.8 * counts.max())
            width[site, rounded[coarsest]] = grids[coarsest]
    offsets = np.random.default_rng(0).uniform(-0.5, 0.5, degrees.shape[1])
    return bearings * np.exp(1j * np.deg2rad(width * offsets))


def _turn(quantity: Quantity) -> float:
    return full_turn(quantity.attrs[-1]["units"])


def _sense(quantity: Quantity) -> int:
    """1 if the values point to where the wind comes from, and -1 if to where it goes."""
    return 1 if quantity.attrs[-1].get("standard_name") == "wind_from_direction" else -1
