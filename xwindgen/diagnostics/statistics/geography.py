"""Where sites lie, and how far apart."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xwindgen.records.places import EARTH_RADIUS, find_axis


class Positions(NamedTuple):
    """Every site's place, over the spatial dimensions. `units` is None for the globe's degrees."""

    x: np.ndarray
    y: np.ndarray
    labels: tuple[str, str]
    units: str | None


def find_positions(coords: Mapping[Any, xr.Variable], sizes: Mapping[str, int]) -> Positions | None:
    """By longitude and latitude, or else by the two axes of a grid."""
    x, y = (find_axis(coords, axis, sizes) for axis in ("longitude", "latitude"))
    if x is not None and y is not None:
        return Positions(
            _over(x, sizes), _over(y, sizes), ("longitude (°E)", "latitude (°N)"), None
        )
    if len(sizes) != 2:
        return None
    first, last = sizes
    dims = (first, last) if first.lower() in ("x", "rlon") else (last, first)
    x, y = (_axis(coords, dim, sizes[dim]) for dim in dims)
    units = str(x.attrs.get("units", "grid units"))
    labels = f"{dims[0]} ({units})", f"{dims[1]} ({units})"
    return Positions(_over(x, sizes), _over(y, sizes), labels, units)


def _axis(coords: Mapping[Any, xr.Variable], dim: str, size: int) -> xr.Variable:
    if dim in coords and coords[dim].dtype.kind in "fiu":
        return coords[dim]
    return xr.Variable(dim, np.arange(size))


def _over(coord: xr.Variable, sizes: Mapping[str, int]) -> np.ndarray:
    return coord.to_base_variable().set_dims(dict(sizes)).values.astype(float)


def separations(positions: Positions, first: np.ndarray, second: np.ndarray) -> list[np.ndarray]:
    """Distance, eastward offset and northward offset from the `first` sites to the `second`."""
    x, y = positions.x.ravel(), positions.y.ravel()
    east, north = x[second] - x[first], y[second] - y[first]
    if positions.units is not None:
        return [np.hypot(east, north), east, north]
    east, north = np.deg2rad((east + 180) % 360 - 180), np.deg2rad(north)
    start, end = np.deg2rad(y[first]), np.deg2rad(y[second])
    haversine = np.sin(north / 2) ** 2 + np.cos(start) * np.cos(end) * np.sin(east / 2) ** 2
    angles = 2 * np.arcsin(np.sqrt(haversine.clip(0, 1))), east * np.cos((start + end) / 2), north
    return [EARTH_RADIUS * angle for angle in angles]
