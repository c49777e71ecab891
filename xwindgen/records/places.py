"""Where the sites are."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xwindgen.records.units import full_turn

EARTH_RADIUS = 6371.0  # km

# A coordinate is known by any of these, as its name, its standard name or its units.
_NORTH = {f"degree{s}{end}" for s in ("", "s") for end in ("_north", "_n", "n")}
_EAST = {f"degree{s}{end}" for s in ("", "s") for end in ("_east", "_e", "e")}
_MARKS = {
    "latitude": {"latitude", "lat", "xlat", "clat", "latcell", "nav_lat", *_NORTH},
    "longitude": {"longitude", "lon", "xlong", "clon", "loncell", "nav_lon", *_EAST},
    "x": {"projection_x_coordinate", "x"},
    "y": {"projection_y_coordinate", "y"},
}
_KM = {"km": 1.0, **dict.fromkeys(["m", "metre", "meter", "metres", "meters"], 1e-3)}


def is_axis(name: object, variable: xr.Variable, axis: str) -> bool:
    """Whether a variable is a latitude, a longitude, x or y."""
    marks = name, variable.attrs.get("standard_name"), variable.attrs.get("units")
    return variable.dtype.kind in "fiu" and any(str(m).lower() in _MARKS[axis] for m in marks)


def in_degrees(angle: xr.Variable) -> xr.Variable:
    """A latitude or a longitude as floats. ICON and MPAS give theirs in radians."""
    factor = 360 / full_turn(str(angle.attrs.get("units")))
    return xr.Variable(angle.dims, angle.values.astype(float) * factor, {"units": "degree"})


def find_axis(
    coords: Mapping[Any, xr.Variable], axis: str, sizes: Mapping[str, int]
) -> xr.Variable | None:
    """The sites' latitude, longitude, x or y, as floats over all of `sizes`. Angles are degrees."""
    for name, coord in coords.items():
        if is_axis(name, coord, axis) and set(coord.dims) <= set(sizes):
            found = coord.to_base_variable()
            found = found.astype(float) if axis in ("x", "y") else in_degrees(found)
            return found.set_dims(dict(sizes))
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
