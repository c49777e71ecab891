"""Run a fitted model over a record, to find its hidden states and its likelihood."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import product
from typing import Any, cast

import dask.array as da
import numpy as np
import xarray as xr

from xwindgen._checks import listing
from xwindgen.blocks import Arrays, Parameter, Tile, select_sites
from xwindgen.engine.graph.execution import LARGEST_IN_MEMORY, compute, persist
from xwindgen.engine.graph.planning import Chunks, Planned, as_array, task
from xwindgen.engine.graph.reading import whole_tiles
from xwindgen.engine.graph.tiles import DelayedTiles, NothingToFitError
from xwindgen.engine.matching import matching_record, parameter_tiles
from xwindgen.engine.simulate.following import along_record
from xwindgen.models import FAMILIES
from xwindgen.models.base import Observed
from xwindgen.records.record import Record
from xwindgen.records.screening import is_simulated
from xwindgen.store.analyses import build_decoded
from xwindgen.store.model_format import Model


def decode(model: Model, dataset: xr.Dataset, covariates: Any = None) -> xr.Dataset:
    if not model.family.decoded:
        names = [name for name, family in FAMILIES.items() if family.selectable]
        raise TypeError(
            f"The {model.family.name!r} model has no hidden states to decode. "
            f"These have: {listing(names)}."
        )
    record = matching_record(model, dataset)
    model = replace(model, shared=model.shared | along_record(model, record, covariates))
    arrays = run_over(model, record, model.family.decoded, type(model.family).decode)
    return build_decoded(model, record, arrays)


def run_over(
    model: Model, record: Record, layout: Mapping[str, Parameter], plan: Callable[..., Any]
) -> dict[str, Any]:
    """Compute the results in `layout`, which `plan`, a method like `Family.decode`, gives."""
    family = model.family.on_clock(record.clock)
    tiles, chunks = whole_tiles(record)
    sites = parameter_tiles(model, record, chunks)
    observed = DelayedTiles(
        [task(_observe, *pair) for pair in zip(tiles.items, sites, strict=True)]
    )
    per_site, shared = plan(family, observed, model.shared, task(np.asarray, record.steps))

    sizes = {"time": len(record.steps)} | {f"{dim}_number": n for dim, n in model.sizes.items()}
    sizes |= dict.fromkeys(("component", "variable"), len(family.quantity.names))
    arrays = {
        name: _assemble(cast(DelayedTiles, per_site).items, sites, name, result, sizes, chunks)
        for name, result in layout.items()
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
    return arrays | {name: np.asarray(array, _dtype(name)) for name, array in shared.items()}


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
    """Join one of the tiles' results into an array over space.

    Each result's graph has the whole plan behind it. Dask merges equal keys, so no task runs twice.
    """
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
