"""Vectorised date arithmetic for the CF calendars, in seconds and months since 1970."""

from functools import cache

import cftime
import numpy as np
import pandas as pd
import xarray as xr

DAY = 86_400
NUMPY_CALENDAR = "numpy"  # datetime64 stamps, as opposed to cftime's "proleptic_gregorian"
CYCLE_MONTHS = 4800  # 400 years, after which each calendar repeats

_EPOCH = "seconds since 1970-01-01"
_NANOSECOND_RANGE = 2**63 // 10**9
# CF's standard calendar is Julian up to October 1582, and the Julian 1970 began 13 days late.
_MIXED = ("standard", "gregorian")
_REFORM = (1582 - 1970) * 12 + 9
_JULIAN_DELAY = 13 * DAY


@cache
def _cycle(calendar: str) -> np.ndarray:
    """The first second of every month of one cycle, and of the next cycle."""
    months = np.arange(CYCLE_MONTHS + 1)
    if calendar == NUMPY_CALENDAR:
        return months.astype("datetime64[M]").astype("datetime64[s]").astype(np.int64)
    firsts = [
        cftime.datetime(1970 + m // 12, m % 12 + 1, 1, calendar=calendar) for m in months.tolist()
    ]
    return np.asarray(cftime.date2num(firsts, _EPOCH, calendar), np.int64)


def cycle_seconds(calendar: str) -> int:
    return int(_cycle(calendar)[-1])


def month_start(months: np.ndarray, calendar: str) -> np.ndarray:
    """The first second of each month."""
    starts = _cycle(calendar)
    cycles, within = np.divmod(months, len(starts) - 1)
    seconds = cycles * starts[-1] + starts[within]
    if calendar in _MIXED and np.any(early := months <= _REFORM):
        return np.where(early, month_start(months, "julian") + _JULIAN_DELAY, seconds)
    return seconds


def month_of(seconds: np.ndarray, calendar: str) -> np.ndarray:
    """The month that holds each second."""
    starts = _cycle(calendar)
    cycles, within = np.divmod(seconds, starts[-1])
    months = cycles * (len(starts) - 1) + np.searchsorted(starts, within, side="right") - 1
    if calendar in _MIXED and np.any(early := months <= _REFORM):
        return np.where(early, month_of(seconds - _JULIAN_DELAY, "julian"), months)
    return months


def calendar_of(index: pd.Index) -> str:
    return index.calendar if isinstance(index, xr.CFTimeIndex) else NUMPY_CALENDAR


def without_zone(index: pd.Index) -> pd.Index:
    """Stamps in UTC. Daily and monthly ones keep their local date, as summer time shifts UTC's."""
    if getattr(index, "tz", None) is None:
        return index
    local = index.tz_localize(None)
    return local if len(local) > 1 and len(set(local.time)) == 1 else index.tz_convert(None)


def to_seconds(index: pd.Index) -> np.ndarray:
    """Stamps to the nearest second: times decoded from floats are often slightly off."""
    if isinstance(index, xr.CFTimeIndex):
        return np.rint(cftime.date2num(index.values, _EPOCH, index.calendar)).astype(np.int64)
    if index.hasnans:
        raise ValueError("Some time stamps are missing (NaT). Drop those steps or give them dates.")
    milliseconds = index.values.astype("datetime64[ms]").astype(np.int64)
    return (milliseconds + 500) // 1000


def from_seconds(seconds: np.ndarray, calendar: str) -> pd.Index:
    if calendar != NUMPY_CALENDAR:
        return xr.CFTimeIndex(cftime.num2date(seconds, _EPOCH, calendar))
    unit = "ns" if np.abs(seconds).max() < _NANOSECOND_RANGE else "s"
    return pd.DatetimeIndex(seconds.astype("datetime64[s]").astype(f"datetime64[{unit}]"))
