"""Where the sites are, and the loadings that vary smoothly over them."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from xwindgen._checks import listing
from xwindgen.records.record import Record

_KILOMETRES_PER_DEGREE = 111.2


def site_positions(record: Record, names: Sequence[str] | None) -> np.ndarray:
    """East and north (site id, 2): in kilometres, or in the units of the named coordinates."""
    found = names or [_find(record, "longitude", "lon"), _find(record, "latitude", "lat")]
    if not all(name in record.coords and record.coords[name].dtype.kind in "fiu" for name in found):
        raise ValueError(
            "Parametric noise and loadings need the sites' positions. The record has the "
            f"coordinates {listing(record.coords)}: name two numeric ones that run east and north, "
            "as in coordinates=('x', 'y')."
        )
    sizes = dict(zip(record.space, record.weights.shape, strict=True))
    east, north = (
        record.coords[name].set_dims(sizes).values.ravel().astype(float) for name in found
    )
    if names:
        return np.column_stack([east, north])
    known = np.isfinite(east + north)
    if known.any():
        east = ((east - east[known][0] + 180) % 360 - 180) * np.cos(np.deg2rad(north[known].mean()))
    return _KILOMETRES_PER_DEGREE * np.column_stack([east, north])


def _find(record: Record, standard_name: str, short: str) -> str:
    for name, variable in record.coords.items():
        if variable.attrs.get("standard_name", name.lower()) in (standard_name, short):
            return name
    return standard_name


def quadratic_basis(positions: np.ndarray) -> np.ndarray:
    """Orthonormal columns (site, term) that span the ``"quadratic"`` loadings.

    Scattered stations would each have a latitude of their own, so they get a quadratic in it.
    """
    east, north = ((positions - positions.mean(0)) / (positions.std(0) + 1e-30)).T
    rows = np.unique(north.round(6), return_inverse=True)[1]
    gridded = rows.max() + 1 <= len(rows) / 2
    intercepts = np.eye(rows.max() + 1)[rows] if gridded else np.vander(north, 3)
    return linalg.orth(np.column_stack([intercepts, east, east**2]), rcond=1e-8)
