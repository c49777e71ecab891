"""Find the time axis and the coordinates that describe space."""

import re
from collections.abc import Hashable

import cf_xarray  # noqa: F401  (registers .cf)
import numpy as np
import pandas as pd
import xarray as xr

from xwindgen._checks import listing
from xwindgen.records.places import in_degrees

# Exact names only: cf-xarray's guesser matches prefixes.
_LATITUDE_NAMES = ("latitude", "lat")
_ROWS_THEN_COLUMNS = {
    **dict.fromkeys([*_LATITUDE_NAMES, "rlat", "y", "south_north"], 1),
    **dict.fromkeys(["longitude", "lon", "rlon", "x", "west_east"], 2),
}
MEMBER_NAMES = (
    *("realization", "realisation", "realizations", "number", "perturbation_number"),
    *("member", "members", "member_id", "member_number", "mem", "variant_label", "run_id"),
    *("ensemble", "ensemble_member", "ensemble_members", "ens", "ens_member", "nens"),
)
LEAD_NAMES = (
    *("step", "lead", "lead_time", "forecast_period", "forecast_step", "forecast_hour"),
    *("forecast_month", "fhour", "prediction_timedelta"),
)
_CMIP_VARIANT = r"r\d+i\d+p\d+(f\d+)?"
_DURATION = r"(second|minute|hour|day|month)s?"
# These describe the run that made the record, and are not true of an ensemble.
_RUN_STANDARD_NAMES = ("realization", "forecast_period", "forecast_reference_time", "time")


def is_dates(index: pd.Index | None) -> bool:
    return isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex)


def is_member(name: Hashable, labels: xr.Variable | None = None) -> bool:
    """Whether a dimension or a coordinate numbers the members of an ensemble."""
    if labels is None or _is_among(name, MEMBER_NAMES):
        return _is_among(name, MEMBER_NAMES)
    if labels.attrs.get("standard_name") == "realization" or labels.attrs.get("axis") == "E":
        return True
    text = labels.dims == (name,) and labels.size > 0 and labels.dtype.kind in "OUT"
    return text and all(re.fullmatch(_CMIP_VARIANT, str(label)) for label in labels.values)


def is_lead(name: Hashable, labels: xr.Variable | None = None) -> bool:
    """Whether a dimension or a coordinate holds the lead times of forecasts."""
    if labels is None or _is_among(name, LEAD_NAMES):
        return _is_among(name, LEAD_NAMES)
    if labels.attrs.get("standard_name") == "forecast_period":
        return True
    undecoded = re.fullmatch(_DURATION, str(labels.attrs.get("units")))
    return labels.dims in ((), (name,)) and (labels.dtype.kind == "m" or bool(undecoded))


def _is_among(name: Hashable, names: tuple[str, ...]) -> bool:
    return str(name).lower().replace("_", "") in (known.replace("_", "") for known in names)


def require_no_leads(array: xr.DataArray | xr.Dataset, time: str, subject: str) -> None:
    for dim in array.dims:
        if dim != time and is_lead(dim, array[dim].variable):
            raise ValueError(
                f"The dimension {dim!r} of the {subject} holds the lead times of forecasts, which "
                f"are not sites. Select one, as in .isel({dim}=0)."
            )


def find_time(variable: xr.DataArray) -> str:
    """The one dimension of `variable` that holds dates."""
    found = [str(dim) for dim in variable.dims if is_dates(variable.indexes.get(dim))]
    if not found:
        raise ValueError(
            f"{variable.name!r} has no dimension of dates among {listing(variable.dims)}. Give its "
            "time dimension a datetime64 or cftime coordinate, for example with xr.decode_cf."
        )
    if len(found) > 1:
        raise ValueError(
            f"{variable.name!r} has several dimensions of dates: {listing(found)}. "
            "Select along all but one."
        )
    return found[0]


def find_space(variable: xr.DataArray, time: str) -> tuple[str, ...]:
    """The dimensions of `variable` that run over sites."""
    space = tuple(str(dim) for dim in variable.dims if dim != time)
    require_no_leads(variable, time, "record")
    for dim in space:
        if is_member(dim, variable[dim].variable):
            raise ValueError(
                f"The record has the ensemble dimension {dim!r}, whose members are not sites. "
                f"Select one, as in .isel({dim}=0), or take them as independent runs of one "
                f"climate with runs={dim!r} (--runs {dim})."
            )
        if variable.sizes[dim] == 0:
            raise ValueError(f"The record is empty along {dim!r}. Check the selection.")
    return space


def rows_then_columns(space: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(sorted(space, key=lambda dim: (_ROWS_THEN_COLUMNS.get(dim.lower(), 0), dim)))


def spatial_coordinates(dataset: xr.Dataset, name: str, time: str) -> dict[str, xr.Variable]:
    """The coordinates of a variable that do not vary in time, with bounds and grid mapping."""
    variable = dataset[name]
    names = [
        key
        for key, coord in variable.coords.items()
        if time not in coord.dims
        and key not in ("realization", "number")
        and (coord.ndim or not (is_member(key, coord.variable) or is_lead(key, coord.variable)))
        and coord.attrs.get("standard_name") not in _RUN_STANDARD_NAMES
    ]
    names += [pointer(dataset[key], "bounds") for key in names]
    names += pointer(variable, "grid_mapping").replace(":", " ").split()
    # open_mfdataset repeats bounds and grid mappings along time.
    return {
        str(key): dataset.variables[key].isel({time: 0}, missing_dims="ignore").to_base_variable()
        for key in names
        if key in dataset.variables
    }


def pointer(variable: xr.DataArray | xr.Variable, attribute: str) -> str:
    """An attribute that names another variable. ``decode_coords="all"`` moves it to encoding."""
    return str(variable.attrs.get(attribute, variable.encoding.get(attribute, "")))


def area_weights(variable: xr.DataArray, space: tuple[str, ...]) -> np.ndarray:
    """The relative area of each site: cos(latitude) on a latitude-longitude grid, otherwise 1."""
    sizes = {dim: variable.sizes[dim] for dim in space}
    known = variable.cf.coordinates.get("latitude", [])
    rows = [dim for dim in space if dim in known or dim.lower() in _LATITUDE_NAMES]
    if not rows or rows[0] not in variable.coords:
        return np.ones(tuple(sizes.values()))
    cosine = np.cos(np.deg2rad(in_degrees(variable[rows[0]].variable).values))
    # A row at the pole has no area, but its weather must still reach the modes.
    return xr.Variable(rows[0], np.fmax(cosine, 0.01)).set_dims(sizes).values
