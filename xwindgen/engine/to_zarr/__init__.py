"""Write any Dataset to Zarr: first a template, then its blocks, in a way that can be resumed."""

import shutil
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr
from filelock import FileLock
from zarr.errors import GroupNotFoundError

from xwindgen.engine.to_zarr.blocks import bulk_variables, matches_store, write_blocks
from xwindgen.store import destination, ledger
from xwindgen.store.cf import as_text
from xwindgen.store.encoding import Layout
from xwindgen.store.kinds import UNFINISHED


@dataclass(frozen=True)
class Mode:
    """What to do about a store that exists."""

    overwrite: bool = False
    resume: bool = False
    shared: bool = False


def to_zarr(
    dataset: xr.Dataset,
    store: Any,
    mode: Mode,
    layout: Layout,
    storage_options: Mapping[str, Any] | None,
) -> None:
    path = destination.local_path(store)
    _check(dataset, mode, layout, path)
    if mode.overwrite:
        destination.require_not_read(store, _sources(dataset))
    dataset = _prepared(dataset, layout, mode.shared)
    lock: AbstractContextManager[Any] = nullcontext()
    if path and mode.shared:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(path.with_name(f"{path.name}.lock"))

    with lock:
        if path:
            target = _local_target(path, mode)
            group, fresh = _open_local(dataset, target, layout, mode)
        else:
            group, fresh = _open_other(dataset, store, layout, mode, storage_options)
        if not fresh:
            ledger.require_same(group, dataset, store, mode.shared)
        first = int(dataset["realization"][0]) if mode.shared else 0
        if mode.shared:
            if not mode.resume:
                ledger.require_unwritten(group, dataset, store)
            ledger.grow(group, dataset, first + dataset.sizes["realization"], store)
        arrays = {name: ledger.open_array(group, name) for name in bulk_variables(dataset)}

    if not fresh and not matches_store(dataset, arrays, first):
        ledger.refuse(store, "model, or with values that were changed afterwards")
    write_blocks(dataset, arrays, first)

    if path and target != path:
        destination.swap_in(target, path)
    with lock:  # opened again, as other jobs may have made the store larger
        group = zarr.open_group(path or group.store_path, mode="r+", use_consolidated=False)
        done = all(ledger.written(ledger.open_array(group, name)).all() for name in arrays)
        ledger.mark(group, finished=done)
    if not done and not mode.shared:
        raise OSError(f"The workers' writes did not reach {store}. They must all share that store.")


def _check(dataset: xr.Dataset, mode: Mode, layout: Layout, path: Path | None) -> None:
    layout.check(dataset)
    if mode.overwrite and (mode.resume or mode.shared):
        raise ValueError(
            "overwrite would discard what resume, or other jobs on a shared store, have to keep. "
            "Give one of them, or remove the old store first."
        )
    if not mode.shared:
        return
    leading = all(v.dims[0] == "realization" for v in dataset.values() if "realization" in v.dims)
    members = dataset.indexes.get("realization")
    if members is None or not leading or (np.diff(members) != 1).any() or members[0] < 0:
        raise ValueError("A shared store takes consecutive members, as in members=range(50, 100).")
    if path is None or "realization" in (layout.shards or {}):
        raise ValueError(
            "A shared store must lie on a file system, and cannot have shards along realization: "
            "jobs would overwrite each other. Write one store per job instead."
        )


def _sources(dataset: xr.Dataset) -> Iterator[Any]:
    """The stores that lazy variables read from, found by unwrapping xarray's lazy arrays."""
    yield dataset.encoding.get("source")
    layers = (dataset.__dask_graph__() or da.empty(0).dask).layers  # type: ignore[union-attr]
    opened = [layer for name, layer in layers.items() if str(name).startswith("original-")]
    lazy = [value for layer in opened for value in layer.values()]
    for array in lazy + [variable._data for variable in dataset.variables.values()]:
        while hasattr(array, "array"):
            array = array.array
        if isinstance(stored := getattr(array, "_array", None), zarr.Array):
            yield stored.store


def _prepared(dataset: xr.Dataset, layout: Layout, shared: bool) -> xr.Dataset:
    """A copy whose large numeric variables are lazy, and whose others are in memory."""
    dataset = dataset.copy()
    dataset.attrs.pop(UNFINISHED, None)
    packed = layout.ranges(dataset)
    for name, variable in list(dataset.variables.items()):
        bulk = name in dataset.data_vars and variable.dtype.kind in "fiu" and variable.size > 1
        by_member = shared and name in dataset.data_vars and "realization" in variable.dims
        if by_member or (bulk and (variable.chunks or name in packed or layout.shards)):
            chunked = variable if variable.chunks else variable.chunk("auto")
            dataset[name] = chunked.chunk({"realization": 1}) if by_member else chunked
        elif variable.dtype.kind in "SUT":  # Zarr 3 has no standard for fixed-width strings
            dataset[name] = as_text(variable)
        elif variable.chunks:
            dataset[name] = variable.compute()
    return dataset


def _local_target(path: Path, mode: Mode) -> Path:
    """The directory to write to: the store, or its draft while an old one has to stay."""
    draft = destination.draft_of(path)
    unfinished_draft = destination.is_zarr(draft) and _is_draft(draft)
    if mode.resume or mode.shared:
        destination.require_zarr_or_vacant(path)
        return draft if unfinished_draft and not mode.shared else path
    destination.require_replaceable(
        path, mode.overwrite, "overwrite=True, or finish it with resume=True"
    )
    if destination.is_vacant(path):
        return path
    if unfinished_draft:
        shutil.rmtree(draft)
    elif not destination.is_vacant(draft):
        raise FileExistsError(f"{draft} is in the way of the new store's draft. Move it away.")
    return draft


def _is_draft(path: Path) -> bool:
    return UNFINISHED in zarr.open_group(path, mode="r", use_consolidated=False).attrs


def _open_local(
    dataset: xr.Dataset, path: Path, layout: Layout, mode: Mode
) -> tuple[zarr.Group, bool]:
    fresh = destination.is_vacant(path)
    if fresh:  # made elsewhere and moved, so that a kill cannot leave half a template
        template = destination.beside(path, "template")
        try:
            _write_template(dataset, template, layout, mode.shared, None)
            template.rename(path)
        finally:
            shutil.rmtree(template, ignore_errors=True)
    return zarr.open_group(path, mode="r+", use_consolidated=False), fresh


def _open_other(
    dataset: xr.Dataset, store: Any, layout: Layout, mode: Mode, storage_options: Any
) -> tuple[zarr.Group, bool]:
    options = {"use_consolidated": False, "storage_options": storage_options}
    try:
        group = zarr.open_group(store, mode="r+", **options)
    except (GroupNotFoundError, FileNotFoundError):
        _write_template(dataset, store, layout, False, storage_options)  # refuses one not empty
        return zarr.open_group(store, mode="r+", **options), True
    if mode.resume:
        return group, False
    if not mode.overwrite:
        raise FileExistsError(f"{store} exists. Choose another, or replace it with overwrite=True.")
    _write_template(dataset, store, layout, False, storage_options, "w")
    return zarr.open_group(store, mode="r+", **options), True


def _write_template(
    dataset: xr.Dataset,
    store: Any,
    layout: Layout,
    shared: bool,
    storage_options: Any,
    mode: Any = "w-",
) -> None:
    """Write the metadata and the small variables, and none of the bulk."""
    bulk = bulk_variables(dataset)
    template = dataset.copy()
    for name, variable in template.variables.items():
        # A selection can leave chunks uneven, which Zarr cannot be.
        chunks = tuple(map(max, variable.chunks or ())) if name in bulk else None
        variable.encoding = layout.encode(dataset, name, chunks)
        if name in bulk:  # one block, so that xarray need not plan the real ones
            variable.data = da.empty(variable.shape, dtype=variable.dtype, chunks=-1)
    if shared:  # rows are member numbers, and growing adds the rest
        template = template.isel(realization=[0])
        template["realization"] = template["realization"].copy(data=np.zeros(1, np.int32))
        template["realization"].encoding["chunks"] = (2**14,)
    with ledger.consolidating():
        template.assign_attrs({UNFINISHED: ledger.UNFINISHED_NOTE}).to_zarr(
            store,
            mode=mode,
            compute=False,
            safe_chunks=False,
            consolidated=True,
            zarr_format=layout.zarr_format,
            storage_options=storage_options,
        )
