"""Run a fitted model over a record, to find its hidden states and its likelihood."""

import math
from itertools import product
from typing import Any, cast

import dask.array as da
import numpy as np
import xarray as xr

from xwindgen._checks import listing
from xwindgen.blocks import Arrays, Parameter, Tile, flatten_sites, select_sites
from xwindgen.engine.execution import LARGEST_IN_MEMORY, compute, persist
from xwindgen.engine.planning import Chunks, Planned, as_array, as_dask, task
from xwindgen.engine.reading import whole_tiles
from xwindgen.engine.tiles import DelayedTiles, NothingToFitError
from xwindgen.models import FAMILIES
from xwindgen.models.base import Observed
from xwindgen.records.record import Record, read_record
from xwindgen.records.screening import is_simulated
from xwindgen.records.units import same_units
from xwindgen.store.analyses import build_decoded
from xwindgen.store.model_format import Model


def decode(model: Model, dataset: xr.Dataset) -> xr.Dataset:
    if not model.family.decoded:
        names = [name for name, family in FAMILIES.items() if family.selectable]
        raise TypeError(
            f"The {model.family.name!r} model has no hidden states to decode. "
            f"These have: {listing(names)}."
        )
    record = matching_record(model, dataset)
    family = type(model.family)(model.family.options, model.family.quantity, record.clock)
    tiles, chunks = whole_tiles(record)
    columns = parameter_blocks(model, record, chunks)
    sites = [
        task(flatten_sites, len(chunks), tuple(columns), *b)
        for b in zip(*columns.values(), strict=True)
    ]
    observed = DelayedTiles(
        [task(_observe, *pair) for pair in zip(tiles.items, sites, strict=True)]
    )
    per_site, shared = family.decode(observed, model.shared, task(np.asarray, record.steps))

    sizes = {"time": len(record.steps)} | {f"{dim}_number": n for dim, n in model.sizes.items()}
    arrays = {
        name: _assemble(cast(DelayedTiles, per_site).items, sites, name, result, sizes, chunks)
        for name, result in family.decoded.items()
        if result.per_site
    }
    try:
        if sum(array.nbytes for array in arrays.values()) > LARGEST_IN_MEMORY:
            arrays, shared = persist(arrays, shared)
            (shared,) = compute(shared)
        else:
            arrays, shared = compute(arrays, shared)
    except NothingToFitError:
        raise ValueError("No site of this model was fitted. Check the selection.") from None
    arrays |= {name: np.asarray(array, _dtype(name)) for name, array in shared.items()}
    return build_decoded(model, record, arrays)


def matching_record(model: Model, dataset: xr.Dataset) -> Record:
    """The model's variables at the model's sites."""
    quantity = model.family.quantity
    pairs = list(zip(quantity.names, quantity.attrs, strict=True))
    meanings = {name: attrs.get("standard_name", "") for name, attrs in pairs}
    record = read_record(_at_sites(model, dataset), meanings)
    for (name, want), have in zip(pairs, record.quantity.attrs, strict=True):
        if not same_units(have.get("units", ""), want.get("units", "")):
            raise ValueError(
                f"{name!r} is in {have.get('units')!r}, and the model was fitted in "
                f"{want.get('units')!r}. Convert it first."
            )
    if record.clock.step != model.family.clock.step:
        raise ValueError(
            f"The record has a time step of {record.clock}, and the model one of "
            f"{model.family.clock}. Resample the record first."
        )
    wanted = {dim: model.sizes[dim] for dim in model.space}
    found = dict(zip(record.space, record.weights.shape, strict=True))
    if found != wanted or not math.prod(wanted.values()):
        raise ValueError(f"The model has the sites {wanted}, and the record {found}. Select alike.")
    return record


def _at_sites(model: Model, dataset: xr.Dataset) -> xr.Dataset:
    for name, coordinate in model.coords.items():
        if name in dataset.indexes and not np.array_equal(dataset[name], coordinate):
            try:
                dataset = dataset.sel({name: coordinate.values})
            except KeyError:
                raise ValueError(
                    f"The record lacks some of the model's {name!r}. Select the model's part "
                    "that it has, or interpolate the record to the model's sites."
                ) from None
    return dataset


def parameter_blocks(model: Model, record: Record, chunks: Chunks) -> dict[str, Any]:
    """Each per-site parameter, as one delayed block for each tile."""
    blocks = {}
    for name, variable in model.sites.items():
        whole = tuple((size,) for size in variable.shape[len(chunks) :])
        array = as_dask(variable.transpose(*record.space, ...), (*chunks, *whole))
        blocks[name] = array.to_delayed().ravel()
    return blocks


def _observe(tile: Tile, sites: Arrays) -> Observed | None:
    keep = is_simulated(sites["status"])
    if not keep.any():
        return None
    sites = select_sites(sites, keep)
    return Observed(Tile(tile.values[keep], sites["site_id"], tile.weights[keep]), sites)


def _assemble(
    results: list[Planned],
    sites: list[Planned],
    name: str,
    result: Parameter,
    sizes: dict[str, int],
    chunks: Chunks,
) -> da.Array:
    """Join one of the tiles' results into an array over space."""
    tail = tuple(sizes[dim] for dim in result.dims)
    tiles = zip(results, sites, product(*chunks), strict=True)
    blocks = [task(_spread, *parts, name, shape, tail) for *parts, shape in tiles]
    return as_array(blocks, (*chunks, *zip(tail)), _dtype(name))


def _spread(
    result: Arrays | None, sites: Arrays, name: str, shape: tuple[int, ...], tail: tuple[int, ...]
) -> np.ndarray:
    """One result at all of a tile's sites. Unfitted sites hold NaN, or the regime -1."""
    dtype = _dtype(name)
    out = np.full((math.prod(shape), *tail), np.nan if dtype.kind == "f" else -1, dtype)
    if result is not None:
        out[is_simulated(sites["status"])] = result[name]
    return out.reshape(shape + tail)


def _dtype(name: str) -> np.dtype:
    if name.endswith("regime"):
        return np.dtype(np.int8)
    return np.dtype(np.float64 if name == "log_likelihood" else np.float32)
