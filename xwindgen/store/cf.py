"""CF metadata for models and ensembles."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xwindgen._version import __version__
from xwindgen.records.axes import pointer
from xwindgen.records.calendars import (
    NUMPY_CALENDAR,
    from_seconds,
    month_of,
    month_start,
    to_seconds,
)
from xwindgen.records.clock import MONTHLY, Clock

# `leap_seconds` came with 1.12. The IOOS checker stops at 1.11, asks for that attribute even so,
# and fails a file that does not name its version.
CONVENTIONS = "CF-1.12 CF-1.11"

_LATITUDE = {"standard_name": "latitude", "units": "degrees_north"}
_LONGITUDE = {"standard_name": "longitude", "units": "degrees_east"}
_BY_NAME = {"lat": _LATITUDE, "latitude": _LATITUDE, "lon": _LONGITUDE, "longitude": _LONGITUDE}
_AXES = {
    **dict.fromkeys(["latitude", "grid_latitude", "projection_y_coordinate"], "Y"),
    **dict.fromkeys(["longitude", "grid_longitude", "projection_x_coordinate"], "X"),
}
_STATION_NAMES = ("station", "station_id", "site")


def provenance(title: str, action: str, history: str = "") -> dict[str, Any]:
    """Global attributes. They hold no date, so equal runs give equal stores."""
    return {
        "Conventions": CONVENTIONS,
        "title": title,
        "source": f"xwindgen {__version__}, a stochastic weather generator",
        "history": f"{history}\nxwindgen {__version__}: {action}".strip(),
        "xwindgen_version": __version__,
    }


def flags(long_name: str, meanings: Sequence[str]) -> dict[str, Any]:
    """Attributes for int8 codes that count up from 0."""
    return {
        "long_name": long_name,
        "flag_values": np.arange(len(meanings), dtype=np.int8),
        "flag_meanings": " ".join(meanings),
    }


def spatial_coordinates(coords: Mapping[Any, xr.Variable]) -> dict[str, xr.Variable]:
    """Copy coordinates, filling in what CF asks for and leaving the source's encoding behind."""
    bounds = {pointer(variable, "bounds") for variable in coords.values()}
    copies = {}
    for name, variable in coords.items():
        attrs = {} if name in bounds else _attributes(str(name), variable)
        if pointer(variable, "bounds") in coords:
            attrs["bounds"] = pointer(variable, "bounds")
        data = variable.data
        if "grid_mapping_name" in attrs:
            data = np.zeros(variable.shape, np.int32)  # only its attributes matter
        copy = xr.Variable(variable.dims, data, attrs)
        if copy.dtype.kind in "SUTO":  # Zarr 3 has no standard for fixed-width strings
            copy = as_text(copy)
            copy.encoding = {"dtype": "S1"}  # in netCDF, CF wants labels as characters
        elif copy.dtype.kind == "f":
            copy.encoding = {"_FillValue": None}
        copies[str(name)] = copy
    return copies


def as_text(variable: xr.Variable) -> xr.Variable:
    """Labels of any string type as Python strings, which every format can hold."""
    labels = [x.decode() if isinstance(x, bytes) else str(x) for x in variable.values.ravel()]
    return variable.to_base_variable().copy(data=np.array(labels, object).reshape(variable.shape))


def _attributes(name: str, variable: xr.Variable) -> dict[str, Any]:
    attrs = {
        key: value
        for key, value in variable.attrs.items()
        if re.fullmatch(r"[A-Za-z]\w*", key) and key not in ("bounds", "actual_range")
    }
    attrs = _BY_NAME.get(name.lower(), {}) | attrs
    if variable.dims == (name,) and attrs.get("standard_name") in _AXES:
        attrs.setdefault("axis", _AXES[attrs["standard_name"]])
    if name.lower() in _STATION_NAMES:
        attrs.setdefault("cf_role", "timeseries_id")
    if "standard_name" not in attrs:
        attrs.setdefault("long_name", name)
    return attrs


def time_coordinate(name: str, index: pd.Index, clock: Clock) -> xr.Variable:
    calendar = "proleptic_gregorian" if clock.calendar == NUMPY_CALENDAR else clock.calendar
    attrs = {"standard_name": "time", "long_name": "time", "axis": "T"}
    if calendar in ("standard", "proleptic_gregorian", "julian"):
        attrs["units_metadata"] = "leap_seconds: none"
    encoding = {"units": "seconds since 1970-01-01", "calendar": calendar, "dtype": "int64"}
    return xr.Variable(name, index, attrs, encoding)


def spans_time(attrs: Mapping[str, Any], time: str) -> bool:
    """Whether `cell_methods` says that a value is a mean, sum or the like over its step."""
    methods = re.sub(r"\(.*?\)", "", str(attrs.get("cell_methods", "")))
    found = re.findall(rf"(?<!\S)(?:time|{re.escape(time)}):(?:\s*\w+:)*\s*(\w+)", methods)
    return any(method != "point" for method in found)


def time_bounds(time: xr.Variable, index: pd.Index, clock: Clock, ends: str) -> xr.Variable:
    """A month is the calendar's. Another step starts at its stamp, unless that is its middle."""
    seconds = to_seconds(index)
    if clock.step == MONTHLY:
        months = month_of(seconds, clock.calendar)
        edges = [month_start(months + side, clock.calendar) for side in (0, 1)]
    else:
        starts = seconds - clock.offset * (2 * clock.offset == clock.step)
        edges = [starts, starts + clock.step]
    stamps = np.column_stack([from_seconds(edge, clock.calendar) for edge in edges])
    return xr.Variable((*time.dims, ends), stamps, encoding=dict(time.encoding))


def realization_coordinate(members: np.ndarray) -> xr.Variable:
    attrs = {"standard_name": "realization", "long_name": "ensemble member", "units": "1"}
    return xr.Variable("realization", members.astype(np.int32), attrs)
