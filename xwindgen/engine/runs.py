"""Read a record whose members are independent runs, as one long record. No value is read."""

from dataclasses import replace
from typing import Any

import xarray as xr

from xwindgen._checks import listing
from xwindgen.engine.graph.planning import as_dask
from xwindgen.engine.graph.reading import fit_tiling
from xwindgen.models.parts.refining import REACH, window
from xwindgen.records.axes import is_dates
from xwindgen.records.drivers import Driver, read_driver
from xwindgen.records.record import Record, read_record
from xwindgen.records.runs import Runs
from xwindgen.records.variables import Selection


def record_to_fit(dataset: xr.Dataset, variables: Selection, runs: Any) -> Record:
    """`runs` is a dimension, or None."""
    if runs is None:
        return read_record(dataset, variables, for_fit=True)
    _require_dimension(dataset, runs)
    # Under another name, and without what marks them as members, the runs are read like sites.
    alias, labels = f"{runs} (runs)", dataset[runs].values.tolist()
    along = [name for name, coord in dataset.coords.items() if runs in coord.dims]
    places = {k: dataset.variables[k].isel({runs: 0}) for k in along if dataset[k].ndim > 1}
    sites = dataset.drop_vars(along).assign_coords(places).rename_dims({runs: alias})
    record = read_record(sites, variables, for_fit=True)
    if alias not in record.space:
        raise ValueError(
            f"{record.quantity.names[0]!r} has the dimensions {listing(record.dims)}, and no runs "
            f"along {runs!r}. Leave runs out."
        )
    clock = record.clock
    return _joined(record, alias, Runs.of(runs, labels, record.steps, clock.step, clock.calendar))


def each_run(dataset: xr.Dataset, runs: Any) -> list[xr.Dataset]:
    if runs is None:
        return [dataset]
    _require_dimension(dataset, runs)
    return [dataset.isel({runs: run}, drop=True) for run in range(dataset.sizes[runs])]


def covariates_to_fit(given: Any, record: Record) -> Driver:
    """The covariates of each of the record's runs in turn, numbered as those are."""
    clock, runs = record.clock, record.clock.runs
    if runs is None:
        return read_driver(given, "covariates")
    drivers = [read_driver(part, "covariates") for part in runs.split(given, "covariates")]
    first = drivers[0]
    near = window(first.spans(clock), clock.first_run(record.steps), 2 * REACH)
    parts = [driver[near].dataset.chunk({first.time: "auto"}) for driver in drivers]
    return replace(
        first,
        dataset=xr.concat(parts, first.time, coords="minimal", compat="override"),
        steps=runs.repeat(first.steps[near], first.clock.step, clock.calendar),
    )


def _require_dimension(dataset: xr.Dataset, runs: Any) -> None:
    dims = [dim for dim in dataset.dims if not is_dates(dataset.indexes.get(dim))]
    if not isinstance(runs, str) or runs not in dims:
        raise ValueError(
            f"runs must name the dimension that the members lie along, among {listing(dims)}, "
            f"not {runs!r}. Join separate files with xr.concat, and several dimensions with .stack."
        )
    if not dataset.sizes[runs]:
        raise ValueError(f"The record is empty along {runs!r}. Check the selection.")


def _joined(record: Record, dim: str, runs: Runs) -> Record:
    """Move the dimension `dim` from among the sites to the time axis."""
    space = tuple(other for other in record.space if other != dim)
    joined = replace(
        record,
        dims=tuple(other for other in record.dims if other != dim),
        space=space,
        clock=replace(record.clock, runs=runs),
        steps=runs.repeat(record.steps, record.clock.step, record.clock.calendar),
        weights=xr.Variable(record.space, record.weights).isel({dim: 0}).values,
        coords={k: v.isel({dim: 0}, missing_dims="ignore") for k, v in record.coords.items()},
    )
    chunks = (*fit_tiling(joined), (len(runs),), (runs.length,))
    tiled = (as_dask(array.transpose(*space, dim, record.time), chunks) for array in record.arrays)
    shape = (*joined.weights.shape, -1)
    arrays = [xr.Variable((*space, record.time), array.reshape(shape)) for array in tiled]
    return replace(joined, arrays=arrays)
