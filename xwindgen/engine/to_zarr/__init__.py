"""Write any Dataset to Zarr: first a template, then its blocks, in a way that can be resumed."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr

from xwindgen.engine.to_zarr import blocks
from xwindgen.engine.to_zarr.template import prepared, with_lazy_values, write_template
from xwindgen.store import ledger
from xwindgen.store.destination import Destination, destination_of
from xwindgen.store.encoding import Layout

_Lock = Callable[[], AbstractContextManager[None]]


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
    target = destination_of(store, storage_options)
    _check(dataset, mode, layout)
    if mode.overwrite or mode.resume:
        target.require_not_read(_sources(dataset))
    dataset = prepared(dataset, layout, mode.shared)
    first = int(dataset["realization"][0]) if mode.shared else 0
    lock: _Lock = target.lock if mode.shared else nullcontext

    with lock():
        fresh, draft = _begin(dataset, target, mode, layout)
        group = ledger.open_group(target.open(draft))
        where = f"The unfinished replacement of {target}" if draft else str(target)
        if not fresh:
            ledger.require_same(group, dataset, where, mode.shared)
            dataset = with_lazy_values(dataset)
        if mode.shared:
            if not mode.resume:
                ledger.require_unwritten(group, dataset, where)
            ledger.grow(group, dataset, first + dataset.sizes["realization"], where)
        arrays = {name: ledger.open_array(group, name) for name in blocks.bulk_variables(dataset)}

    if not fresh:
        torn = blocks.torn_keys(dataset, arrays, first)
        if not blocks.matches_store(dataset, arrays, first, torn):
            ledger.refuse(where, "model, or with values that were changed afterwards")
        if torn:
            with lock():
                ledger.mark(ledger.open_group(target.open(draft)), finished=False)
            target.delete(torn, draft)
    blocks.write_blocks(dataset, arrays, first, fresh)
    with lock():
        _finish(dataset, target, draft, first, mode.shared)


def _begin(
    dataset: xr.Dataset, target: Destination, mode: Mode, layout: Layout
) -> tuple[bool, bool]:
    """See that there is a store to fill. Tells whether it is new, and whether it is a draft."""
    target.recover()
    target.require_zarr_or_vacant()
    if mode.overwrite or (mode.resume and not mode.shared):
        target.adopt_earlier_draft()
    vacant = target.is_vacant()
    if mode.resume and not mode.shared and target.has_draft():
        if vacant:
            target.commit()
        return False, not vacant
    if not (mode.resume or mode.shared):
        target.require_replaceable(mode.overwrite, "overwrite=True, or finish it with resume=True")
    elif not vacant:
        return False, False
    target.make_draft(partial(write_template, dataset, layout, mode.shared))
    if vacant:  # nothing has to be kept, so what is written may be read meanwhile
        target.commit()
    return True, not vacant


def _finish(
    dataset: xr.Dataset, target: Destination, draft: bool, first: int, shared: bool
) -> None:
    """Check that every chunk arrived. Only then is the store finished, and an old one replaced."""
    group = ledger.open_group(target.open(draft))
    arrays = {name: ledger.open_array(group, name) for name in blocks.bulk_variables(dataset)}
    if not blocks.all_written(dataset, arrays, first):
        raise OSError(
            f"The workers' writes did not reach {target}{', which is as it was' * draft}. "
            "They must all see that store: not a disk local to each node, nor one process's memory."
        )
    if shared:
        ledger.grow(group, dataset, 0, target)  # another job may have been killed while it did
    else:
        target.tidy(draft)
    ledger.mark(group, finished=not shared or ledger.is_complete(group, arrays))
    if draft:
        target.commit()


def _check(dataset: xr.Dataset, mode: Mode, layout: Layout) -> None:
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
    if "realization" in (layout.shards or {}):
        raise ValueError(
            "A shared store cannot have shards along realization: "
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
        if isinstance(stored := getattr(array, "_array", array), zarr.Array):
            yield stored.store_path
