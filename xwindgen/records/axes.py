"""Find the time axis and the coordinates that describe space."""

import cf_xarray  # noqa: F401  (registers .cf)
import numpy as np
import pandas as pd
import xarray as xr

from xwindgen._checks import listing

# Exact names only: cf-xarray's guesser matches prefixes.
_LATITUDE_NAMES = ("latitude", "lat")
_ROWS_THEN_COLUMNS = {
    **dict.fromkeys([*_LATITUDE_NAMES, "rlat", "y", "south_north"], 1),
    **dict.fromkeys(["longitude", "lon", "rlon", "x", "west_east"], 2),
}
MEMBER_NAMES = ("realization", "number", "member", "member_id", "ensemble")
# These describe the run that made the record, and are not true of an ensemble.
_RUN_STANDARD_NAMES = ("realization", "forecast_period", "forecast_reference_time", "time")


def is_dates(index: pd.Index | None) -> bool:
    return isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex)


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
    for dim in space:
        if dim in MEMBER_NAMES or variable[dim].attrs.get("standard_name") == "realization":
            raise ValueError(
                f"The record has the ensemble dimension {dim!r}, whose members are not sites. "
                f"Select one, as in .isel({dim}=0)."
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
        and key not in MEMBER_NAMES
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
    cosine = np.cos(np.deg2rad(variable[rows[0]].values.astype(float)))
    # A row at the pole has no area, but its weather must still reach the modes.
    return xr.Variable(rows[0], np.fmax(cosine, 0.01)).set_dims(sizes).values
