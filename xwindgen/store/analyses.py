"""Label the results of `decode`, `residuals`, `select` and `regions`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xwindgen.blocks import Parameter
from xwindgen.records.record import Record
from xwindgen.store import cf
from xwindgen.store.model_format import Model


def build_decoded(model: Model, record: Record, arrays: Mapping[str, Any]) -> xr.Dataset:
    return _along_record(model, record, model.family.decoded, arrays, "Hidden states", "decode")


def build_residuals(model: Model, record: Record, arrays: Mapping[str, Any]) -> xr.Dataset:
    layout = model.family.residual_layout
    found = _along_record(model, record, layout, arrays, "One-step residuals", "residuals")
    if "variable" not in found.dims:
        return found
    if len(record.quantity.names) == 1:
        return found.isel(component=0, variable=0, drop=True)
    if record.quantity.form == "polar":  # a speed and a direction share no unit
        del found.forecast.attrs["units"]
    names = np.array(record.quantity.names, object)
    return found.assign_coords(variable=("variable", names, {"long_name": "record's variable"}))


def _along_record(
    model: Model,
    record: Record,
    layout: Mapping[str, Parameter],
    arrays: Mapping[str, Any],
    title: str,
    action: str,
) -> xr.Dataset:
    variables, coords = {}, cf.spatial_coordinates(record.coords)
    for name, result in layout.items():
        own = tuple(record.time if dim == "time" else dim for dim in result.dims)
        attrs = {"long_name": result.long_name, "units": "1"}
        if name == "forecast" and result.per_site:
            attrs["units"] = record.quantity.units
        variable = xr.Variable(record.space * result.per_site + own, arrays[name], attrs)
        variables[name] = variable.transpose(*record.dims, ..., missing_dims="ignore")
        for dim in set(result.dims) - {"time"}:
            size = variable.sizes[dim]
            numbers = np.arange(size, dtype=np.min_scalar_type(-size))
            coords[dim] = xr.Variable(dim, numbers, {"long_name": dim.replace("_", " ")})
    index = record.clock.stamps(record.steps)
    coords[record.time] = cf.time_coordinate(record.time, index, record.clock)
    title = f"{title} of {', '.join(record.quantity.names)}"
    return xr.Dataset(
        variables, coords, cf.provenance(title, action, model.attrs.get("history", ""))
    )


def build_selection(
    model: str, axes: Mapping[str, Sequence[Any]], scores: Sequence[xr.Dataset]
) -> xr.Dataset:
    """`scores` has a Dataset for each combination of the `axes`, the last varying fastest.

    A site that some candidate failed at is NaN for all, or a sum over sites would favour that one.
    """
    shape, variables = tuple(map(len, axes.values())), {}
    for name, first in scores[0].data_vars.items():
        values = np.array([score[name].values for score in scores])
        values = np.where(np.isnan(values).any(0), np.nan, values).reshape(shape + first.shape)
        variables[name] = xr.Variable((*axes, *first.dims), values, first.attrs)
    coords = {
        name: xr.Variable(name, list(values), {"long_name": f"candidate for the option {name}"})
        for name, values in axes.items()
    }
    return xr.Dataset(
        variables,
        cf.spatial_coordinates(coords) | dict(scores[0].coords.variables),
        cf.provenance(f"Candidates for the {model} model", f"select {model}"),
    )


def build_regions(record: Record, region: np.ndarray) -> xr.Dataset:
    attrs = {"long_name": "homogeneous region, from 0 for the largest, or -1", "units": "1"}
    return xr.Dataset(
        {"region": xr.Variable(record.space, region, attrs)},
        cf.spatial_coordinates(record.coords),
        cf.provenance(f"Regions of {', '.join(record.quantity.names)}", "regions"),
    )
