"""Where the sites are."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

EARTH_RADIUS = 6371.0  # km

# A coordinate is known by any of these, as its name, its standard name or its units.
_MARKS = {
    "latitude": {"latitude", "lat", "degrees_north", "degree_north"},
    "longitude": {"longitude", "lon", "degrees_east", "degree_east"},
    "x": {"projection_x_coordinate", "x"},
    "y": {"projection_y_coordinate", "y"},
}
_KM = {"km": 1.0, **dict.fromkeys(["m", "metre", "meter", "metres", "meters"], 1e-3)}


def find_axis(
    coords: Mapping[Any, xr.Variable], axis: str, sizes: Mapping[str, int]
) -> xr.Variable | None:
    """The sites' latitude, longitude, x or y, as floats over all of `sizes`."""
    for name, coord in coords.items():
        marks = {str(name).lower(), *(str(coord.attrs.get(k)) for k in ("standard_name", "units"))}
        if marks & _MARKS[axis] and coord.dtype.kind in "fiu" and set(coord.dims) <= set(sizes):
            return coord.to_base_variable().set_dims(dict(sizes)).astype(float)
    return None


def cartesian(coords: Mapping[Any, xr.Variable], sizes: Mapping[str, int]) -> np.ndarray | None:
    """Positions in km, (*space, 3), from latitude and longitude or else x and y."""
    lat, lon, *plane = (find_axis(coords, axis, sizes) for axis in _MARKS)
    if lat is not None and lon is not None:
        north, east = np.deg2rad(lat.values), np.deg2rad(lon.values)
        unit = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
        return EARTH_RADIUS * np.stack(unit, -1)
    known = [axis for axis in plane if axis is not None and axis.attrs.get("units") in _KM]
    km = [axis.values * _KM[axis.attrs["units"]] for axis in known]
    return np.stack([*km, 0.0 * km[0]], -1) if len(km) == 2 else None
