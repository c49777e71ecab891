"""Find the variables and the sites that a record and an ensemble share."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xwindgen._checks import listing
from xwindgen.records.axes import find_space, find_time, pointer
from xwindgen.records.record import Record, read_record
from xwindgen.records.tidying import tidy
from xwindgen.records.units import full_turn, same_units
from xwindgen.records.variables import DIRECTION, Quantity, Selection, chosen_margins, find_quantity
from xwindgen.store import kinds


class Match(NamedTuple):
    """A record and an ensemble on the same sites, in the same order. Neither has been read.

    `member` describes any one member, and `arrays` holds them all as (member, *space, time).
    """

    record: Record
    member: Record
    arrays: list[xr.Variable]


def match(record: xr.Dataset, ensemble: xr.Dataset, variables: Selection) -> Match:
    _require_ensemble(ensemble)
    record, ensemble = tidy(record), tidy(ensemble)
    quantity = _shared_quantity(record, ensemble, variables)
    meanings = _meanings(quantity) | chosen_margins(variables)
    name = quantity.names[0]
    record, ensemble = _shared_sites(record, ensemble, name)
    ours = read_record(record, meanings)
    time = find_time(ensemble[name])
    ensemble, dim = _with_members(ensemble, name, {time, *ours.space})
    if not ensemble.indexes[time].is_monotonic_increasing:
        ensemble = ensemble.sortby(time)
    if ensemble.sizes[time] < 2 or not ensemble.sizes[dim]:
        raise ValueError("The ensemble has no members, or under two time steps. Simulate more.")
    theirs = read_record(ensemble.isel({dim: 0}), meanings)
    _require_comparable(ours, theirs)
    arrays = [ensemble.variables[key].transpose(dim, *ours.space, time) for key in quantity.names]
    return Match(ours, theirs, arrays)


def _require_ensemble(ensemble: object) -> None:
    if not isinstance(ensemble, xr.Dataset):
        raise TypeError(
            f"The ensemble must be an xarray.Dataset, not {type(ensemble).__name__}. "
            "Open a store with xr.open_zarr, or convert a DataArray with .to_dataset()."
        )
    kinds.require_finished(ensemble, "evaluate")
    if (kind := kinds.kind_of(ensemble)) not in ("ensemble", "record"):
        raise TypeError(
            f"evaluate() compares a record with an ensemble, but was given a {kind}. "
            "Make an ensemble with model.weathergen.simulate()."
        )


def _meanings(quantity: Quantity) -> dict[str, str]:
    pairs = zip(quantity.names, quantity.attrs, strict=True)
    return {name: attrs.get("standard_name", "") for name, attrs in pairs}


def _shared_quantity(record: xr.Dataset, ensemble: xr.Dataset, variables: Selection) -> Quantity:
    """By default what was simulated, which also settles a record that holds several winds."""
    if variables is None:
        shared = [name for name in _fields(ensemble) if name in record.data_vars]
        if not shared:
            raise ValueError(
                f"The record has {listing(record.data_vars)} and the ensemble has "
                f"{listing(ensemble.data_vars)}. Rename what should be compared to the same name."
            )
        variables = _meanings(_held(ensemble[shared]))
    quantity = find_quantity(record, variables)
    if absent := [name for name in quantity.names if name not in ensemble.data_vars]:
        raise ValueError(
            f"The ensemble has no {listing(absent)}. It has {listing(ensemble.data_vars)}: "
            "choose among those, or rename them."
        )
    return quantity


def _held(ensemble: xr.Dataset) -> Quantity:
    """Of a Dataset that `simulate` did not make, the wind if it has just one. Otherwise all."""
    if ensemble.attrs.get(kinds.KIND) != "ensemble":
        with suppress(ValueError):
            return find_quantity(ensemble, None)
    return find_quantity(ensemble, _weather(ensemble, list(map(str, ensemble.data_vars))))


def _fields(dataset: xr.Dataset) -> list[str]:
    """The data variables, less regimes, bounds and grid mappings."""
    variables = dataset.variables.values()
    helpers = {pointer(item, key) for item in variables for key in ("bounds", "grid_mapping")}
    return [
        str(name)
        for name in dataset.data_vars
        if name not in helpers and not str(name).endswith("regime")
    ]


def _weather(dataset: xr.Dataset, names: list[str]) -> list[str]:
    """Those of `names` that hold numbers over all dimensions: not flags in words, nor a mask."""
    numeric = [name for name in names if dataset[name].dtype.kind in "fiu"] or names
    most = max(dataset[name].ndim for name in numeric)
    return [name for name in numeric if dataset[name].ndim == most]


def _shared_sites(
    record: xr.Dataset, ensemble: xr.Dataset, name: str
) -> tuple[xr.Dataset, xr.Dataset]:
    times = {find_time(record[name]), find_time(ensemble[name])}
    for dim in dict.fromkeys(map(str, record[name].dims + ensemble[name].dims)):
        sides = record[name], ensemble[name]
        if dim in times or not all(dim in side.dims or dim in side.coords for side in sides):
            continue
        if dim == "realization":  # the record is itself one member of an ensemble
            continue
        ours, theirs = _positions(*sides, dim)
        point = not all(dim in side.dims for side in sides)
        record, ensemble = _take(record, dim, ours, point), _take(ensemble, dim, theirs, point)
    if absent := [d for d in record[name].dims if d not in times and d not in ensemble[name].dims]:
        if "realization" in absent:
            raise ValueError(
                "The record has members, so the two may be swapped. "
                "Call record.weathergen.evaluate(ensemble), with runs='realization' if not."
            )
        find_space(record[name], find_time(record[name]))  # refuses members and lead times
        raise ValueError(
            f"The ensemble lacks the record's dimension {listing(absent)}. Give both the same "
            "spatial dimensions, or select the same sites in the record."
        )
    return record, ensemble


def _positions(ours: xr.DataArray, theirs: xr.DataArray, dim: str) -> tuple[np.ndarray, np.ndarray]:
    """Where the sites that both have lie along `dim` in each."""
    along = [str(key) for key, coord in ours.coords.items() if coord.dims == (dim,)]
    keys = [dim] if dim in ours.coords and dim in theirs.coords else along
    keys = [key for key in keys if key in theirs.coords]
    first, second = (_labels(side, keys, dim) for side in (ours, theirs))
    if first.equals(second):
        return np.arange(len(first)), np.arange(len(second))
    if not keys or not second.is_unique or not first.is_unique:
        raise ValueError(
            f"The record has {len(first)} sites along {dim!r} and the ensemble {len(second)}, with "
            "no unique labels to match them by. Select the same sites in both."
        )
    found = second.get_indexer(first)
    if (found < 0).all():
        raise ValueError(
            f"The record and the ensemble share no site along {dim!r}. Check that the model was "
            "fitted on this grid, and that both use the same coordinates."
        )
    return np.flatnonzero(found >= 0), found[found >= 0]


def _labels(variable: xr.DataArray, keys: list[str], dim: str) -> pd.Index:
    if not keys:
        return pd.RangeIndex(variable.sizes.get(dim, 1))
    columns = [np.atleast_1d(variable[key].values) for key in keys]
    # Files differ in whether they keep coordinates in single or double precision.
    return pd.MultiIndex.from_arrays(
        [column.astype(np.float32) if column.dtype.kind == "f" else column for column in columns]
    )


def _take(dataset: xr.Dataset, dim: str, positions: np.ndarray, point: bool) -> xr.Dataset:
    if dim not in dataset.dims:
        return dataset
    if point:
        return dataset.isel({dim: positions[0]})
    if (np.diff(positions) == 1).all():  # a slice copies nothing
        return dataset.isel({dim: slice(positions[0], positions[-1] + 1)})
    return dataset.isel({dim: positions})


def _with_members(ensemble: xr.Dataset, name: str, known: set[str]) -> tuple[xr.Dataset, str]:
    others = [str(dim) for dim in ensemble[name].dims if dim not in known]
    if len(others) > 1:
        raise ValueError(
            f"The ensemble has the dimensions {listing(others)}, which the record lacks. One may "
            "run over members; select along the others."
        )
    if others:
        return ensemble, others[0]
    return ensemble.expand_dims("realization"), "realization"


def _require_comparable(record: Record, member: Record) -> None:
    if record.clock.step != member.clock.step:
        raise ValueError(
            f"The record's time step is {record.clock} and the ensemble's is {member.clock}. "
            "Resample one to the step of the other."
        )
    ours, theirs = record.quantity, member.quantity
    for name, first, second in zip(ours.names, ours.attrs, theirs.attrs, strict=True):
        units = first.get("units", ""), second.get("units", "")
        # Unlike `same_units`, this knows a direction, whose units may be spelled in any way.
        is_angle = first.get("standard_name") in DIRECTION
        alike = full_turn(units[0]) == full_turn(units[1]) if is_angle else same_units(*units)
        if all(units) and not alike:
            raise ValueError(
                f"{name!r} is in {units[0]!r} in the record but in {units[1]!r} in the ensemble. "
                "Convert them to the same units first."
            )
