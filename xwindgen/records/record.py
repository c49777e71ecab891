"""A Dataset, understood as a record to fit."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from xwindgen.records.axes import (
    area_weights,
    find_space,
    find_time,
    rows_then_columns,
    spatial_coordinates,
)
from xwindgen.records.clock import Clock
from xwindgen.records.tidying import in_time_order, tidy
from xwindgen.records.units import same_units
from xwindgen.records.valid_range import mark_invalid
from xwindgen.records.variables import Quantity, Selection, chosen_margins, find_quantity


@dataclass(frozen=True)
class Record:
    """The modelled variables and their axes. The values have not been read.

    Attributes
    ----------
    arrays
        One per variable, as (*space, time) with time ascending.
    dims
        The dimensions in the user's order.
    steps
        The step number of each time.
    weights
        The relative area of each site, over `space`.
    reversal
        Descending axes were reversed, so that their order cannot change the fit. Selecting this
        puts them back.
    margins
        Those that the user chose, by variable.
    """

    quantity: Quantity
    arrays: list[xr.Variable]
    dims: tuple[str, ...]
    time: str
    space: tuple[str, ...]
    clock: Clock
    steps: np.ndarray
    weights: np.ndarray
    coords: dict[str, xr.Variable]
    reversal: dict[str, slice] = field(default_factory=dict)
    margins: dict[str, str] = field(default_factory=dict)


def read_record(dataset: xr.Dataset, variables: Selection, *, for_fit: bool = False) -> Record:
    """With `for_fit`, sites are put in an order that ignores how the Dataset is laid out."""
    dataset = tidy(dataset)
    quantity = find_quantity(dataset, variables)
    name = quantity.names[0]
    _require_matching(dataset, quantity)
    time = find_time(dataset[name])
    space = find_space(dataset[name], time)
    space = rows_then_columns(space) if for_fit else space
    descending = {
        dim: slice(None, None, -1) for dim in space if for_fit and _descends(dataset, dim)
    }
    dataset = in_time_order(dataset, list(quantity.names)).isel(descending)
    clock, steps = Clock.infer(dataset.indexes[time]).locate(dataset.indexes[time])
    return Record(
        quantity=quantity,
        arrays=[
            mark_invalid(dataset.variables[key]).transpose(*space, time) for key in quantity.names
        ],
        dims=tuple(map(str, dataset[name].dims)),
        time=time,
        space=space,
        clock=clock,
        steps=steps,
        weights=area_weights(dataset[name], space),
        coords=spatial_coordinates(dataset, name, time),
        reversal=descending,
        margins=chosen_margins(variables),
    )


def _descends(dataset: xr.Dataset, dim: str) -> bool:
    index = dataset.indexes.get(dim)
    return (
        index is not None
        and index.dtype.kind == "f"
        and not index.is_monotonic_increasing
        and index.is_monotonic_decreasing
    )


def _require_matching(dataset: xr.Dataset, quantity: Quantity) -> None:
    first, *others = (dataset[name] for name in quantity.names)
    for other in others:
        if set(first.dims) != set(other.dims):
            raise ValueError(
                f"{first.name!r} has dimensions {first.dims} but {other.name!r} has {other.dims}. "
                "Interpolate them to the same points first, or leave one out."
            )
    for part in quantity.parts:
        units = [attrs.get("units", "") for attrs in part.attrs]
        if part.form == "components" and not same_units(*units):
            raise ValueError(
                f"{part.names[0]!r} is in {units[0]!r} but {part.names[1]!r} is in {units[1]!r}. "
                "Convert them to the same units first."
            )
