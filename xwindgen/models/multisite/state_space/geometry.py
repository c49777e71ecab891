"""Where the sites are, and the loadings that vary smoothly over them."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from xwindgen._checks import listing
from xwindgen.records.places import find_axis
from xwindgen.records.record import Record

_KILOMETRES_PER_DEGREE = 111.2


def site_positions(record: Record, names: Sequence[str] | None) -> np.ndarray:
    """East and north (site id, 2): in kilometres, or in the units of the named coordinates."""
    sizes = dict(zip(record.space, record.weights.shape, strict=True))
    axes = [find_axis(record.coords, axis, sizes) for axis in ("longitude", "latitude")]
    candidates = [record.coords.get(name) for name in names] if names else axes
    found = [axis for axis in candidates if axis is not None and axis.dtype.kind in "fiu"]
    if len(found) != 2:
        raise ValueError(
            "Parametric noise and loadings need the sites' positions. The record has the "
            f"coordinates {listing(record.coords)}: name two numeric ones that run east and north, "
            "as in coordinates=('x', 'y')."
        )
    east, north = (axis.set_dims(sizes).values.ravel().astype(float) for axis in found)
    if names:
        return np.column_stack([east, north])
    known = np.isfinite(east + north)
    if known.any():
        east = ((east - east[known][0] + 180) % 360 - 180) * np.cos(np.deg2rad(north[known].mean()))
    return _KILOMETRES_PER_DEGREE * np.column_stack([east, north])


def quadratic_basis(positions: np.ndarray) -> np.ndarray:
    """Orthonormal columns (site, term) that span the ``"quadratic"`` loadings.

    Scattered stations would each have a latitude of their own, so they get a quadratic in it.
    """
    east, north = ((positions - positions.mean(0)) / (positions.std(0) + 1e-30)).T
    rows = np.unique(north.round(6), return_inverse=True)[1]
    gridded = rows.max() + 1 <= len(rows) / 2
    intercepts = np.eye(rows.max() + 1)[rows] if gridded else np.vander(north, 3)
    return linalg.orth(np.column_stack([intercepts, east, east**2]), rcond=1e-8)
