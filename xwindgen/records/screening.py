"""Set aside the readings and the sites that cannot be fitted."""

from enum import IntEnum

import numpy as np

from xwindgen.records.units import full_turn, metres_per_second
from xwindgen.records.variables import DIRECTION, SPEED, WIND, Quantity

FASTEST_WIND = 150.0  # m/s; above any surface gust or jet stream on record
_MARKERS = np.array([99, 99.9, 99.99, 999, 999.9, 9999, 9999.9, 99999, 32767, 32768], np.float32)
MANY_ZEROS = 0.2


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
        suspects = np.flatnonzero(np.fmax.reduce(np.abs(series), -1) > 98)
        for site in suspects:
            impossible[site] |= _is_fill_value(series[site], impossible[site])
        series[impossible] = np.nan
        count += int(impossible.sum())
    return count


def _is_fill_value(series: np.ndarray, impossible: np.ndarray) -> np.ndarray:
    """Find the usual markers of missing data, where they lie far from all else at the site."""
    marked = np.isin(np.abs(series), _MARKERS)
    rest = np.fmax.reduce(np.abs(series[~marked & ~impossible]), initial=0)
    return marked & (np.abs(series) > 1.5 * rest)


def _possible_range(meaning: str, units: str) -> tuple[float, float]:
    if meaning in DIRECTION:
        return -full_turn(units), 1.001 * full_turn(units)
    size = metres_per_second(units) if meaning in WIND else None
    high = FASTEST_WIND / size if size else 1e14  # fill values start at 1e15
    return (0.0 if meaning in SPEED else -high), high


def require_plausible(values: np.ndarray, quantity: Quantity, keeps_zeros: bool) -> None:
    """Refuse `values` (site, variable, time) that would be misread, or lose their nature."""
    for series, name, attrs in zip(
        values.swapaxes(0, 1), quantity.names, quantity.attrs, strict=True
    ):
        if attrs.get("standard_name") in DIRECTION:
            size = np.fmax.reduce(np.abs(series), None)
            if full_turn(attrs["units"]) == 360 and 1 < size < 6.3 and len(np.unique(series)) > 20:
                raise ValueError(
                    f"{name!r} never passes 2 pi, so it seems to be in radians and not degrees. "
                    f"Say so with record[{name!r}].attrs['units'] = 'radian'."
                )
    varied = values[np.fmax.reduce(values[:, 0], -1) > 0, 0]
    zeros = (varied == 0).sum() / max(np.isfinite(varied).sum(), 1)
    if not keeps_zeros and quantity.form in ("speed", "scalar", "polar") and zeros > MANY_ZEROS:
        raise ValueError(
            f"{zeros:.0%} of {quantity.names[0]!r} is exactly zero, and with these options the "
            "model would not keep that share. Use the 'markov' model with its default options."
        )


def site_status(values: np.ndarray, min_steps: int) -> np.ndarray:
    """Classify the sites of `values` (site, component, time)."""
    count = np.isfinite(values[:, 0]).sum(-1)
    constant = (np.fmax.reduce(values, -1) == np.fmin.reduce(values, -1)).all(-1)
    return np.select(
        [count == 0, count < min_steps, constant],
        [Status.EMPTY, Status.TOO_SHORT, Status.CONSTANT],
        Status.FITTED,
    ).astype(np.int8)
