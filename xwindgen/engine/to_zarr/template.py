"""Split a Dataset into a template, which is written at once, and the bulk that follows."""

from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xwindgen.engine.graph.tiles import BLOCK_SITES, split_space
from xwindgen.engine.to_zarr.blocks import bulk_variables
from xwindgen.store import ledger
from xwindgen.store.cf import as_text
from xwindgen.store.encoding import Layout
from xwindgen.store.kinds import UNFINISHED, kind_of


def prepared(dataset: xr.Dataset, layout: Layout, shared: bool) -> xr.Dataset:
    """A copy whose large numeric variables are lazy, and whose others are in memory."""
    dataset = dataset.copy()
    dataset.attrs.pop(UNFINISHED, None)
    packed = layout.ranges(dataset)
    for name, variable in list(dataset.variables.items()):
        bulk = name in dataset.data_vars and _may_be_bulk(variable)
        by_member = shared and name in dataset.data_vars and "realization" in variable.dims
        if by_member or (bulk and (variable.chunks or name in packed or layout.shards)):
            chunked = variable if variable.chunks else variable.chunk("auto")
            dataset[name] = chunked.chunk({"realization": 1}) if by_member else chunked
        elif variable.dtype.kind in "SUT":  # Zarr 3 has no standard for fixed-width strings
            dataset[name] = as_text(variable)
        elif variable.chunks:
            dataset[name] = variable.compute()
    return dataset


def with_lazy_values(dataset: xr.Dataset) -> xr.Dataset:
    """For a store that exists: what is in memory now may have been lazy then, and be missing."""
    held = {k: v.variable for k, v in dataset.items() if _may_be_bulk(v.variable) and not v.chunks}
    return dataset.assign({name: variable.chunk() for name, variable in held.items()})


def _may_be_bulk(variable: xr.Variable) -> bool:
    return variable.dtype.kind in "fiu" and variable.size > 1


def write_template(dataset: xr.Dataset, layout: Layout, shared: bool, store: Any) -> None:
    """Write the metadata and the small variables, and none of the bulk."""
    bulk = bulk_variables(dataset)
    template, tile = dataset.copy(), _model_tile(dataset)
    for name, variable in template.variables.items():
        # A selection can leave chunks uneven, which Zarr cannot be.
        chunks = tuple(map(max, variable.chunks or ())) if name in bulk else None
        variable.encoding = layout.encode(dataset, name, chunks)
        if name not in bulk and tile and variable.size and tile.keys() < set(variable.dims):
            variable.encoding["chunks"] = tuple((dict(variable.sizes) | tile).values())
        if name in bulk:  # one block, so that xarray need not plan the real ones
            variable.data = da.empty(variable.shape, dtype=variable.dtype, chunks=-1)
    if shared:  # rows are member numbers, and growing adds the rest
        template = template.isel(realization=[0])
        template["realization"] = template["realization"].copy(data=np.zeros(1, np.int32))
        template["realization"].encoding["chunks"] = (2**14,)
    with ledger.consolidating():
        template.assign_attrs({UNFINISHED: ledger.UNFINISHED_NOTE}).to_zarr(
            store,
            mode="w-",
            compute=False,
            safe_chunks=False,
            consolidated=True,
            zarr_format=layout.zarr_format,
        )


def _model_tile(dataset: xr.Dataset) -> dict[Any, int]:
    """The sites that a model is simulated in, so that a block reads no others' parameters."""
    if kind_of(dataset) != "model" or "status" not in dataset or not dataset["status"].size:
        return {}
    status = dataset["status"]
    return dict(zip(status.dims, map(max, split_space(status.shape, BLOCK_SITES)), strict=True))
