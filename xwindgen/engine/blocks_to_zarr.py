"""Compute the blocks that a Zarr store lacks, and write each where it is made."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.layers import ArrayBlockIdDep
from dask.task_spec import Task, TaskRef

from xwindgen.engine.execution import compute, count_threads, progress_label
from xwindgen.records.axes import is_dates
from xwindgen.store import ledger
from xwindgen.store.encoding import pack

BATCH_BLOCKS = 4000  # more than this at once would burden the scheduler
_MEMBER_BLOCKS = 20_000  # higher, as each part of a member repeats what its sites share
_COLUMNS_PER_THREAD = 2


def bulk_variables(dataset: xr.Dataset) -> list[str]:
    return [str(name) for name, variable in dataset.data_vars.items() if variable.chunks]


def write_blocks(dataset: xr.Dataset, arrays: Mapping[str, Any], first: int) -> None:
    """Write what is missing. Members go to the rows from `first` on."""
    graphs = []
    columns = defaultdict(list)
    for name, array in arrays.items():
        data, offset, done = _aligned(dataset, name, array, first)
        writer = _writer(data, array, offset)
        graphs.append(writer.dask)
        strides = _column_strides(dataset[name], ledger.unit_of(array))
        missing = np.argwhere(~done)
        for index, column in zip(missing.tolist(), (missing * strides).tolist(), strict=True):
            columns[tuple(column)].append((writer.name, *index))
    graph, batches = HighLevelGraph.merge(*graphs), list(_batches(columns, count_threads()))
    for number, keys in enumerate(batches, 1):
        name = f"written-{uuid4().hex}"
        tasks = dict(graph.cull(keys)) | {name: Task(name, _ignore, *map(TaskRef, keys))}
        with progress_label(f"part {number} of {len(batches)} " * (len(batches) > 1)):
            compute(Delayed(name, tasks))


def _column_strides(variable: xr.DataArray, unit: tuple[int, ...]) -> np.ndarray:
    """What turns a file's index into its column: its first member and site, over all time.

    A column is never split, since its blocks follow from each other. What is no ensemble may
    depend on anything, and is one column.
    """
    timeless = [not is_dates(variable.indexes.get(dim)) for dim in variable.dims]
    return np.multiply(unit, timeless) * (variable.dims[0] == "realization")


def matches_store(dataset: xr.Dataset, arrays: Mapping[str, Any], first: int) -> bool:
    """Compute one block that the store has, and compare: attributes survive arithmetic."""
    for name, array in arrays.items():
        data, offset, done = _aligned(dataset, name, array, first)
        candidates = np.argwhere(done).tolist() if data.dtype.kind == "f" else []
        for index in sorted(candidates, key=sum)[:50]:  # early blocks depend on the least
            stored = array[_window(index, ledger.unit_of(array), offset)]
            scale = array.attrs.get("scale_factor", 0)
            if scale:
                stored = np.where(stored == array.fill_value, np.nan, stored * scale)
                stored += array.attrs["add_offset"]
            if np.isfinite(stored).any():
                tolerance = scale + 1e-3 * np.nanmean(np.abs(stored))
                block = data.blocks[tuple(index)].compute()
                # Not all: rounding can carry a direction past north.
                return bool(np.isclose(block, stored, 1e-3, tolerance, True).mean() > 0.999)
    return True


def _aligned(
    dataset: xr.Dataset, name: str, array: Any, first: int
) -> tuple[da.Array, int, np.ndarray]:
    """A variable with one block for each file, its first row, and which files exist."""
    data = dataset[name].data.rechunk(tuple(map(min, ledger.unit_of(array), dataset[name].shape)))
    offset = first * (dataset[name].dims[0] == "realization")
    return data, offset, ledger.written(array)[offset : offset + data.numblocks[0]]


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


def _batches(columns: dict[tuple[int, ...], list[Any]], threads: int) -> Iterator[list[Any]]:
    """Enough columns to keep the threads busy, and whole members unless they are very large."""
    batch: list[Any] = []
    width, member = 0, None
    for column, keys in sorted(columns.items()):
        limit = _MEMBER_BLOCKS if column[0] == member else BATCH_BLOCKS
        if width >= _COLUMNS_PER_THREAD * threads and len(batch) + len(keys) > limit:
            yield batch
            batch, width = [], 0
        batch += keys
        width, member = width + 1, column[0]
    if batch:
        yield batch


def _ignore(*results: None) -> None:
    pass
