"""Set aside the readings and the sites that cannot be fitted."""

from enum import IntEnum

import numpy as np

from xwindgen._checks import listing
from xwindgen.records.units import full_turn, metres_per_second
from xwindgen.records.variables import DIRECTION, SPEED, WIND, Quantity
from xwindgen.records.zeros import restore_zeros

FASTEST_WIND = 150.0  # m/s; above any surface gust or jet stream on record
_LARGEST = 1e14  # fill values start at 1e15
_NINES = [99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999]
_MARKERS = np.append(
    np.outer([1, -1], [*_NINES, 8888, 32766, 32767, 32768, 65535]), [-9, -9.9, -9.99]
).astype(np.float32)
MANY_ZEROS = 0.2


class Status(IntEnum):
    """What became of a site. Stored models hold these numbers."""

    FITTED = 0
    EMPTY = 1
    CONSTANT = 2
    TOO_SHORT = 3
    NOT_CONVERGED = 4  # simulated all the same, from the last iteration
    FAILED = 5
    COARSER_STEP = 6


def is_simulated(status: np.ndarray) -> np.ndarray:
    return (status == Status.FITTED) | (status == Status.NOT_CONVERGED)


def drop_impossible(values: np.ndarray, quantity: Quantity) -> int:
    """Set impossible readings in `values` (site, variable, time) to NaN, and count them."""
    return int(screen(values, quantity).sum())


def screen(values: np.ndarray, quantity: Quantity) -> np.ndarray:
    """Like `drop_impossible`, with a count for each variable. Noisy zeros become exact."""
    if quantity.form == "joint":
        pairs = zip(quantity.spans, quantity.parts, strict=True)
        return np.concatenate([screen(values[:, span], part) for span, part in pairs])
    counts = []
    for series, attrs in zip(values.swapaxes(0, 1), quantity.attrs, strict=True):
        meaning = attrs.get("standard_name", "")
        low, high = _possible_range(meaning, attrs.get("units", ""))
        before = np.count_nonzero(np.isnan(series))
        series[np.abs(series) > high] = np.nan
        marked = is_fill_value(series)
        series[marked & (series < 0) if meaning in DIRECTION else marked] = np.nan
        if meaning in SPEED or quantity.form == "scalar":
            restore_zeros(series, never_negative=meaning in SPEED)
        series[series < low] = np.nan
        counts.append(np.count_nonzero(np.isnan(series)) - before)
    return np.array(counts)


def is_fill_value(series: np.ndarray) -> np.ndarray:
    """Find the usual markers of missing data, where they lie far from all else in their row."""
    found = np.zeros(series.shape, bool)
    most, least = np.fmax.reduce(series, -1), np.fmin.reduce(series, -1)
    # The markers around -9 are common values of a wind, and count only if no other is below -1.
    signed = ((series < -1) & (series > -8.9)).any(-1)
    suspects = (most > 98) | np.where(signed, least < -98, least <= -9)
    for site in np.flatnonzero(suspects):
        with np.errstate(over="ignore"):
            row = series[site].astype(np.float32)
        huge = np.abs(row) > _LARGEST
        marked = np.isin(row, _MARKERS)
        rest = row[~marked & ~huge & ~np.isnan(row)].astype(float)
        low, high = (rest.min(), rest.max()) if rest.size else (0, 0)
        far = (row > 1.5 * max(high, -low)) | (row < 1.5 * min(low, 0))
        far |= (row > 0) & (row < min(low / 1.5, 2 * low - high))  # 9999 among pascals
        if low < -1:  # -9 is a marker only in a variable that is never negative
            far &= np.abs(row) > 10
        found[site] = huge | (marked & far)
    return found


def describe_impossible(quantity: Quantity, given: np.ndarray, impossible: np.ndarray) -> str:
    """What to say if, of each variable's `given` values, some were `impossible`."""
    if not impossible.any():
        return ""
    text = (
        f"{impossible.sum():,} value(s) of {listing(quantity.names)} are impossible (infinite, out "
        "of range, or undeclared fill values) and were treated as missing."
    )
    for name, attrs, total, count in zip(
        quantity.names, quantity.attrs, given, impossible, strict=True
    ):
        if count > total / 2:
            units = attrs.get("units", "")
            low, high = _possible_range(attrs.get("standard_name", ""), units)
            possible = f"{low:.3g} to {high:.3g} {units}, or of " * (high < _LARGEST)
            text += (
                f" That is {'all' if count == total else f'{count / total:.0%}'} of {name!r}. If "
                f"they lie outside the range of {possible}its valid_range attribute, the variable "
                "may lack a scale factor, or be in other units than its attributes say."
            )
    return text


def _possible_range(meaning: str, units: str) -> tuple[float, float]:
    if meaning in DIRECTION:
        return -full_turn(units), 1.001 * full_turn(units)
    size = metres_per_second(units) if meaning in WIND else None
    high = FASTEST_WIND / size if size else _LARGEST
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
