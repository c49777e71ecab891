"""Draw an ensemble from as few of its chunks as will do."""

import json
from itertools import accumulate
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xwindgen._checks import listing
from xwindgen.diagnostics.pictures.drawing import place
from xwindgen.diagnostics.pictures.ensemble import draw_ensemble
from xwindgen.engine.plot.choosing import central_site, lead_first, one_level, opening, space_of
from xwindgen.engine.summary import ensemble_lines
from xwindgen.records.axes import find_time, is_dates
from xwindgen.records.calendars import to_seconds
from xwindgen.records.variables import Quantity
from xwindgen.store.model_format import SETTINGS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MEMBERS = 3
_MAP_VALUES = 2**27  # of one member, in the chunks that a map is cut from


def plot_ensemble(ensemble: xr.Dataset) -> "Figure":
    lines, parts = ensemble_lines(ensemble, brief=True), _parts(ensemble)
    name, time = parts[0].names[0], json.loads(ensemble.attrs[SETTINGS])["time"]
    shown = ensemble[[name for part in parts for name in part.names]]
    if "realization" not in shown.dims:
        shown = shown.expand_dims("realization")
    if time in shown.coords and not shown[time].ndim:
        shown = shown.expand_dims(time)
    if not shown[name].size:
        raise ValueError("The ensemble is empty. Check the selection.")
    time = time if is_dates(shown.indexes.get(time)) else find_time(shown[name])
    shown = shown.isel(realization=slice(_MEMBERS)).transpose("realization", time, ...)
    space = [str(dim) for dim in shown[name].dims[2:]]
    shown = shown.isel(one_level(shown, space))
    if window := _affordable(shown[name], len(shown)):
        lines.append("The maps show the middle of the domain, so that little is computed.")
        shown = shown.isel(window)
    maps = shown.isel({time: 0}).compute()
    site = shown.isel(central_site(maps.to_dataarray().count(["variable", "realization"])))
    series = site.isel({time: opening(to_seconds(shown.indexes[time][:1000]))}).compute()
    return draw_ensemble(lines, parts, maps, series, place(site, space_of(ensemble)))


def _parts(ensemble: xr.Dataset) -> list[Quantity]:
    """What is left of the simulated variables. Half a vector counts as a scalar."""
    quantity, parts = Quantity(**json.loads(ensemble.attrs[SETTINGS])["quantity"]), []
    for part in lead_first(quantity):
        held = [name for name in part.names if name in ensemble]
        whole = len(held) == len(part.names)
        parts += [part] if whole else [Quantity("scalar", [name], [{}]) for name in held]
    if not parts:
        raise ValueError(
            f"This ensemble no longer holds {listing(quantity.names)}, which were simulated. Plot "
            "it before dropping or renaming them, or use xarray's own .plot."
        )
    return parts


def _affordable(array: xr.DataArray, variables: int) -> dict[str, slice]:
    """The middle chunks of (member, time, *space), if all that hold one map would be too many."""
    if array.chunks is None:
        return {}
    space = zip(array.dims[2:], array.chunks[2:], strict=True)
    whole = {str(dim): list(accumulate(sizes, initial=0)) for dim, sizes in space}
    edges = dict(whole)
    depth = variables * array.chunks[1][0]
    while depth * np.prod([e[-1] - e[0] for e in edges.values()]) > _MAP_VALUES:
        if not (split := [dim for dim in edges if len(edges[dim]) > 2]):
            break
        dim = max(split, key=lambda dim: edges[dim][-1] - edges[dim][0])
        edges[dim] = edges[dim][1:] if len(edges[dim]) % 2 else edges[dim][:-1]
    return {dim: slice(e[0], e[-1]) for dim, e in edges.items() if e != whole[dim]}
