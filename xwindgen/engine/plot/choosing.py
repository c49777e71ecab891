"""Choose the sites, the steps and the variables that a picture shows."""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr

from xwindgen.records.places import find_axis
from xwindgen.records.variables import Quantity
from xwindgen.store.model_format import SETTINGS

_EXCERPT_STEPS = 360


def one_level(dataset: xr.Dataset, space: Sequence[str]) -> dict[str, int]:
    """The selection that leaves one site at each place: the first of any heights or the like."""
    sizes = {dim: dataset.sizes[dim] for dim in space}
    axes = [find_axis(dataset.coords.variables, axis, sizes) for axis in ("latitude", "longitude")]
    known = [axis for axis in axes if axis is not None]
    if len(known) < 2:
        return dict.fromkeys(space[:-2], 0)
    level = [d for d in space if all(a.broadcast_equals(a.isel({d: 0})) for a in known)]
    return dict.fromkeys(level, 0) if len(level) < len(space) else {}


def central_site(usable: xr.DataArray) -> dict[str, int]:
    """Of the sites with the most `usable` variables, the nearest to the middle."""
    offsets = np.indices(usable.shape).reshape(usable.ndim, usable.size).T - np.divide(
        usable.shape, 2
    )
    distance = np.where(
        usable.values.ravel() == usable.values.max(), np.square(offsets + 0.5).sum(1), np.inf
    )
    indices = np.unravel_index(distance.argmin(), usable.shape)
    return {str(dim): int(index) for dim, index in zip(usable.dims, indices, strict=True)}


def opening(times: np.ndarray) -> slice:
    """The first steps, up to any long gap. `times` are in any unit."""
    spacing = np.diff(times[:_EXCERPT_STEPS])
    gaps = np.flatnonzero(spacing > 10 * np.median(spacing)) if spacing.size else spacing
    return slice(int(gaps[0]) + 1 if len(gaps) else _EXCERPT_STEPS)


def space_of(dataset: xr.Dataset) -> list[str]:
    """The spatial dimensions of the record, before any selection."""
    settings = json.loads(dataset.attrs[SETTINGS])
    return [dim for dim in settings["dims"] if dim != settings["time"]]


def lead_first(quantity: Quantity) -> list[Quantity]:
    parts = quantity.parts
    return [parts.pop(quantity.lead), *parts]
