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
_EARTH_RADIUS = 6371.0  # km
_KM = {"km": 1.0, "m": 1e-3, "metre": 1e-3, "meter": 1e-3, "metres": 1e-3, "meters": 1e-3}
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


def positions(coords: dict[str, xr.Variable], sizes: dict[str, int]) -> np.ndarray | None:
    """Cartesian positions in km, (*space, 3), from latitude and longitude or else x and y."""

    def find(standard_name: str, *names: str) -> xr.Variable | None:
        declared = [v for v in coords.values() if v.attrs.get("standard_name") == standard_name]
        named = [v for name, v in coords.items() if name.lower() in names]
        return next((v.set_dims(sizes).transpose(*sizes) for v in declared + named), None)

    lat, lon = find("latitude", *_LATITUDE_NAMES), find("longitude", "longitude", "lon")
    if lat is not None and lon is not None:
        north, east = (np.deg2rad(v.values.astype(float)) for v in (lat, lon))
        unit = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
        return _EARTH_RADIUS * np.stack(unit, -1)
    plane = find("projection_x_coordinate", "x"), find("projection_y_coordinate", "y")
    km = [
        v.values * _KM[v.attrs["units"]]
        for v in plane
        if v is not None and v.attrs.get("units") in _KM
    ]
    return np.stack([*km, 0.0 * km[0]], -1) if len(km) == 2 else None
