"""Set aside the readings and the sites that cannot be fitted."""

from enum import IntEnum

import numpy as np

from xwindgen.records.units import full_turn, metres_per_second
from xwindgen.records.variables import DIRECTION, SPEED, WIND, Quantity

FASTEST_WIND = 150.0  # m/s; above any surface gust or jet stream on record


class Status(IntEnum):
    """What became of a site. Stored models hold these numbers."""

    FITTED = 0
    EMPTY = 1
    CONSTANT = 2
    TOO_SHORT = 3
    NOT_CONVERGED = 4  # simulated all the same, from the last iteration
    FAILED = 5


def is_simulated(status: np.ndarray) -> np.ndarray:
    return (status == Status.FITTED) | (status == Status.NOT_CONVERGED)


def drop_impossible(values: np.ndarray, quantity: Quantity) -> int:
    """Set impossible readings in `values` (site, variable, time) to NaN, and count them."""
    count = 0
    for series, attrs in zip(values.swapaxes(0, 1), quantity.attrs, strict=True):
        low, high = _possible_range(attrs.get("standard_name", ""), attrs.get("units", ""))
        impossible = (series < low) | (series > high)
        series[impossible] = np.nan
        count += int(impossible.sum())
    return count


def _possible_range(meaning: str, units: str) -> tuple[float, float]:
    if meaning in DIRECTION:
        return -full_turn(units), 1.001 * full_turn(units)
    size = metres_per_second(units) if meaning in WIND else None
    high = FASTEST_WIND / size if size else 1e19  # below the usual fill values, 1e20 and up
    return (0.0 if meaning in SPEED else -high), high


def site_status(values: np.ndarray, min_steps: int) -> np.ndarray:
    """Classify the sites of `values` (site, component, time)."""
    count = np.isfinite(values[:, 0]).sum(-1)
    constant = (np.fmax.reduce(values, -1) == np.fmin.reduce(values, -1)).all(-1)
    return np.select(
        [count == 0, count < min_steps, constant],
        [Status.EMPTY, Status.TOO_SHORT, Status.CONSTANT],
        Status.FITTED,
    ).astype(np.int8)
