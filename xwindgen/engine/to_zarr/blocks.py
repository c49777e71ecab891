"""Compute the blocks that a Zarr store lacks, and write each where it is made."""

from collections.abc import Iterator, Mapping
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.layers import ArrayBlockIdDep

from xwindgen.engine.graph.execution import compute, progress_label
from xwindgen.engine.to_zarr.batching import Write, plan_batches
from xwindgen.records.axes import is_dates
from xwindgen.store import integrity, ledger
from xwindgen.store.encoding import pack


def bulk_variables(dataset: xr.Dataset) -> list[str]:
    return [str(name) for name, variable in dataset.data_vars.items() if variable.chunks]


def write_blocks(dataset: xr.Dataset, arrays: Mapping[str, Any], first: int, fresh: bool) -> None:
    """Write what is missing. Members go to the rows from `first` on.

    In a `fresh` store that is everything: a chunk found there is a late one of a run that failed.
    """
    graphs = []
    writes: list[Write] = []
    for name, array in arrays.items():
        data, offset, done = _aligned(dataset, name, array, first)
        writer = _writer(data, array, offset)
        graphs.append(writer.dask)
        writes += _list_writes(dataset[name], ledger.unit_of(array), ~done | fresh, writer.name)
    count = 0
    for batch, size in plan_batches(HighLevelGraph.merge(*graphs), writes):
        label = f"chunks {count + 1:,} to {count + size:,} of {len(writes):,} "
        with progress_label(label * (size < len(writes))):
            compute(batch)
        count += size


def _list_writes(
    variable: xr.DataArray, unit: tuple[int, ...], missing: np.ndarray, name: str
) -> Iterator[Write]:
    dated = np.array([is_dates(variable.indexes.get(dim)) for dim in variable.dims])
    indices = np.argwhere(missing)
    # What is no ensemble may depend on anything, so all its files count as one place.
    starts = indices * unit * (variable.dims[0] == "realization")
    times, places = starts[:, dated].sum(1).tolist(), (starts * ~dated).tolist()
    for index, time, (member, *place) in zip(indices.tolist(), times, places, strict=True):
        yield Write(member, time, tuple(place), (name, *index))


def all_written(dataset: xr.Dataset, arrays: Mapping[str, Any], first: int) -> bool:
    return all(_own_files(dataset[name], array, first)[1].all() for name, array in arrays.items())


def torn_keys(dataset: xr.Dataset, arrays: Mapping[str, Any], first: int) -> list[str]:
    found = []
    for name, array in arrays.items():
        offset, done = _own_files(dataset[name], array, first)
        indices = np.argwhere(done).tolist()
        keys = [ledger.key_of(array, (row + offset, *rest)) for row, *rest in indices]
        found += integrity.torn(array, keys)
    return found


def matches_store(
    dataset: xr.Dataset, arrays: Mapping[str, Any], first: int, torn: list[str]
) -> bool:
    """Compute one stored block of each variable, and compare: attributes survive arithmetic."""
    return all(_matches(dataset, name, array, first, torn) for name, array in arrays.items())


def _matches(dataset: xr.Dataset, name: str, array: Any, first: int, torn: list[str]) -> bool:
    data, offset, done = _aligned(dataset, name, array, first)
    candidates = np.argwhere(done).tolist() if data.dtype.kind == "f" else []
    for index in sorted(candidates, key=sum)[:50]:  # early blocks depend on the least
        if ledger.key_of(array, (index[0] + offset, *index[1:])) in torn:
            continue
        stored = array[_window(index, ledger.unit_of(array), offset)]
        scale = array.attrs.get("scale_factor", 0) * (array.dtype != data.dtype)
        if scale:
            stored = np.where(stored == array.fill_value, np.nan, stored * scale)
            stored += array.attrs["add_offset"]
        if (finite := np.isfinite(stored)).any():
            tolerance = scale + 1e-3 * np.abs(stored[finite]).mean()
            block = data.blocks[tuple(index)].compute()
            # Not all: rounding can carry a direction past north.
            return bool(np.isclose(block, stored, 1e-3, tolerance, True).mean() > 0.999)
    return True


def _aligned(
    dataset: xr.Dataset, name: str, array: Any, first: int
) -> tuple[da.Array, int, np.ndarray]:
    """A variable with one block for each file, its first row, and which files exist."""
    data = dataset[name].data.rechunk(tuple(map(min, ledger.unit_of(array), dataset[name].shape)))
    return data, *_own_files(dataset[name], array, first)


def _own_files(variable: xr.DataArray, array: Any, first: int) -> tuple[int, np.ndarray]:
    offset = first * (variable.dims[0] == "realization")
    rows = -(-variable.shape[0] // ledger.unit_of(array)[0])
    return offset, ledger.written(array)[offset : offset + rows]


def _window(index: Any, unit: tuple[int, ...], offset: int) -> tuple[slice, ...]:
    starts = np.multiply(index, unit)
    starts[0] += offset
    return tuple(
        slice(start, start + size) for start, size in zip(starts.tolist(), unit, strict=True)
    )


def _writer(data: da.Array, array: Any, offset: int) -> Any:
    axes = tuple(range(data.ndim))
    return da.blockwise(
        _write,
        axes,
        data,
        axes,
        ArrayBlockIdDep(data.chunks),
        axes,
        array=array,
        offset=offset,
        name=f"write-{uuid4().hex}",
        align_arrays=False,
        meta=data._meta,
    )


def _write(block: np.ndarray, index: tuple[int, ...], array: Any, offset: int) -> None:
    if "scale_factor" in array.attrs and array.dtype != block.dtype:
        block = pack(block, array.attrs, array.basename)
    array[_window(index, ledger.unit_of(array), offset)] = block
