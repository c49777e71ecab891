"""Mend time stamps that are slightly off, or that lie outside the period they stand for."""

import numpy as np
import pandas as pd
import xarray as xr

from xwindgen.records.axes import is_dates, pointer
from xwindgen.records.calendars import DAY, calendar_of, from_seconds, to_seconds
from xwindgen.records.lazy import read_now

_HOUR = 3600
_USUAL_STEPS = 60 * np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 240, 360, 480, 720, 1440])
_SLACK = 0.05  # of a step
_MOST_SLACK = 360  # seconds; float32 days since 1900 are off by up to half of this


def snapped(index: pd.Index) -> pd.Index:
    """Stamps that scatter closely about a usual step, moved onto it. Others stay as they are."""
    if index.hasnans or len(index) < 3:
        return index
    seconds = to_seconds(index)
    gaps = np.diff(np.unique(seconds))
    if not gaps.size:
        return index
    typical = np.median(gaps)
    nearest = int(_USUAL_STEPS[np.abs(np.log(_USUAL_STEPS / typical)).argmin()])
    step = nearest if typical < 1.5 * DAY else _HOUR
    if not (gaps % step).any() or not (gaps % typical).any():
        return index
    centre = np.angle(np.exp(2j * np.pi * (seconds % step) / step).sum()) / (2 * np.pi) * step
    for unit in (step, step // 2, _HOUR // 2, 60):  # the roundest offset that fits
        offset = round(centre / unit) * unit
        error = (seconds - offset + step // 2) % step - step // 2
        if np.abs(error).max() <= min(_SLACK * step, _MOST_SLACK):
            return from_seconds(seconds - error, calendar_of(index)) if error.any() else index
    return index


def time_bounds(dataset: xr.Dataset, time: str) -> str:
    """The name of the variable that bounds each step, or an empty string."""
    names = pointer(dataset[time], "bounds"), f"{time}_bnds", f"{time}_bounds"
    return next((name for name in names if name in dataset.variables), "")


def stamped_at_start(dataset: xr.Dataset, time: str) -> xr.Dataset:
    """Move daily and monthly means from the end of their bounds, which is in the next period."""
    name = time_bounds(dataset, time)
    bounds, index = dataset.variables.get(name), dataset.indexes[time]
    if bounds is None or bounds.ndim != 2 or time not in bounds.dims or not len(index):
        return dataset
    methods = [v.attrs.get("cell_methods", "") for k, v in dataset.items() if k != name]
    if index.hasnans or all(f"{time}: point" in method for method in methods):
        return dataset
    edges = read_now(bounds.transpose(..., time))
    ends = [xr.IndexVariable(time, edge).to_index() for edge in edges]
    if len(ends) != 2 or not all(is_dates(end) and not end.hasnans for end in ends):
        return dataset
    lower, upper = (to_seconds(snapped(end)) for end in ends)
    at_end = np.abs(to_seconds(index) - upper) <= _MOST_SLACK
    if not at_end.all() or np.median(upper - lower) < DAY:
        return dataset
    stamps = xr.Variable(time, from_seconds(lower, calendar_of(index)), dataset[time].attrs)
    dataset = dataset.assign_coords({time: stamps})
    # CESM begins with its initial state, whose bounds have no length.
    return dataset if (upper > lower).all() else dataset.isel({time: upper > lower})
