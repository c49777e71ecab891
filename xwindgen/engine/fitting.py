"""Fit any model family to a record, in one pass over its values."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any, cast
from uuid import uuid4

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import Delayed

from xwindgen._checks import listing
from xwindgen.blocks import Arrays, Tile, Weighed, pad_to
from xwindgen.engine.covariates import with_covariates
from xwindgen.engine.execution import persist
from xwindgen.engine.tiles import DelayedTiles, NothingToFitError, split_space, task
from xwindgen.margins.change import describe_climate
from xwindgen.margins.vectors import to_components
from xwindgen.models.base import Family
from xwindgen.records.record import Record
from xwindgen.records.screening import Status, drop_impossible, require_plausible, site_status
from xwindgen.store.model_format import build_model, require_free_names

_TILE_VALUES = 2**23
_TILE_SITES = (32, 512)
_LARGEST_IN_MEMORY = 2**27  # bytes; a larger model stays Dask-backed

_Layout = dict[str, tuple[tuple[int, ...], np.dtype]]


@dataclass(frozen=True)
class _Screened(Weighed):
    """A tile's usable sites, the engine's own parameters for all its sites, and what was seen."""

    tile: Tile | None
    common: Arrays
    impossible: int
    months: np.ndarray


def fit(family: Family[Any], record: Record, data: Mapping[str, Any]) -> xr.Dataset:
    family.bind(record, data)
    _require_suitable(family, record)
    family = with_covariates(family, record, data.get("covariates"))
    require_free_names(family, record)
    steps = task(np.asarray, record.steps)
    chunks = fit_tiling(record)
    screened = [task(_screen, family, steps, *blocks) for blocks in cut_tiles(record, chunks)]
    tiles = DelayedTiles([task(getattr, item, "tile") for item in screened])
    fitted, shared = family.fit(tiles, steps)
    results = cast(DelayedTiles, fitted).items
    common = [task(getattr, item, "common") for item in screened]
    notes = [task(_notes, item) for item in screened]
    layouts = [task(_layout, result) for result in results]
    try:
        small = [shared, notes, layouts, task(_layout, common[0])]
        results, common, *small = persist(results, common, *small)
        shared, notes, layouts, common_layout = dask.compute(*small)
        layout = _widest([layout for layout in layouts if layout], family)
    except NothingToFitError:
        raise ValueError(
            f"No site of {listing(record.quantity.names)} can be fitted: each is empty, constant "
            f"or has fewer than {family.min_steps} values. Check the variables and the selection."
        ) from None
    _warn_of_impossible(sum(count for count, _ in notes), record)
    month_seen = np.any([months for _, months in notes], axis=0).astype(np.int8)
    layout |= common_layout
    sites = _assemble(results, common, layout, chunks)
    return build_model(family, record, shared | sites | {"month_seen": month_seen})


def _require_suitable(family: Family[Any], record: Record) -> None:
    if record.quantity.form not in family.forms:
        raise ValueError(
            f"The {family.name!r} model cannot fit {listing(record.quantity.names)}, which is a "
            f"wind's {record.quantity.form}. It takes: {', '.join(family.forms)}."
        )
    if len(record.steps) < family.min_steps:
        raise ValueError(
            f"The record has {len(record.steps)} time steps, and the {family.name!r} model needs "
            f"at least {family.min_steps} with these options. Give a longer record."
        )


def fit_tiling(record: Record) -> tuple[tuple[int, ...], ...]:
    """The tiles follow from the record's shape alone, so its chunks cannot change the fit."""
    sites = _TILE_VALUES // (len(record.steps) * len(record.arrays))
    return split_space(record.weights.shape, int(np.clip(sites, *_TILE_SITES)))


def cut_tiles(record: Record, chunks: tuple[tuple[int, ...], ...]) -> list[tuple[Any, ...]]:
    """For each tile, its site ids, its weights and a block of each variable."""
    shape = record.weights.shape
    ids = np.arange(math.prod(shape), dtype=np.int32).reshape(shape)
    windows = da.core.slices_from_chunks(chunks)
    target = (*chunks, (len(record.steps),))
    blocks = [as_dask(array, target).to_delayed().ravel() for array in record.arrays]
    return [
        (ids[window], record.weights[window], *values)
        for window, *values in zip(windows, *blocks, strict=True)
    ]


def as_dask(variable: xr.Variable, chunks: tuple[tuple[int, ...], ...]) -> da.Array:
    """Chunk a variable, whether it is in memory, unread in a file, or chunked already."""
    if variable.chunks is not None:
        return variable.data.rechunk(chunks)
    name = f"read-{uuid4().hex}"  # a name spares hashing the values
    return variable.chunk(dict(zip(variable.dims, chunks, strict=True)), name=name).data


def _screen(
    family: Family[Any], steps: np.ndarray, ids: np.ndarray, weights: np.ndarray, *blocks: Any
) -> _Screened:
    ids, weights = np.ravel(ids), np.ravel(weights)
    values = np.empty((len(ids), len(blocks), len(steps)), np.float32)
    with np.errstate(over="ignore"):  # a fill value beyond float32 is dropped as infinite
        for index, block in enumerate(blocks):
            values[:, index] = np.reshape(block, (len(ids), -1))
    impossible = drop_impossible(values, family.quantity)
    require_plausible(values, family.quantity, family.keeps_zeros)
    values = to_components(values, family.quantity)
    status = site_status(values, family.min_steps)
    constant = np.where((status == Status.CONSTANT)[:, None], np.fmax.reduce(values, -1), np.nan)
    usable = status == Status.FITTED
    tile = Tile(values[usable], ids[usable], weights[usable])
    months = family.clock.month(steps)
    common = describe_climate(values, months)
    common["monthly_mean"][~usable] = np.nan
    common |= {"status": status, "site_id": ids, "constant_value": constant}
    return _Screened(
        tile if usable.any() else None,
        common,
        impossible,
        np.bincount(months[np.isfinite(tile.values[:, 0]).any(0)], minlength=12) > 0,
    )


def _notes(screened: _Screened) -> tuple[int, np.ndarray]:
    return screened.impossible, screened.months


def _layout(result: Arrays | None) -> _Layout:
    return {name: (array.shape[1:], array.dtype) for name, array in (result or {}).items()}


def _widest(layouts: list[_Layout], family: Family[Any]) -> _Layout:
    """The layout that holds every tile's parameters, whose lengths may differ."""
    if not layouts:
        raise NothingToFitError
    return {
        name: (tuple(map(max, zip(*(layout[name][0] for layout in layouts), strict=True))), dtype)
        for name, (_, dtype) in layouts[0].items()
        if name in family.parameters
    }


def _warn_of_impossible(count: int, record: Record) -> None:
    if count:
        warnings.warn(
            f"{count:,} value(s) of {listing(record.quantity.names)} are impossible (infinite, out "
            "of range, or undeclared fill values) and were treated as missing.",
            stacklevel=4,
        )


def _assemble(
    results: list[Delayed],
    common: list[Delayed],
    layout: _Layout,
    chunks: tuple[tuple[int, ...], ...],
) -> dict[str, Any]:
    """Join the tiles' parameters into arrays over space."""
    grid = tuple(map(len, chunks))
    shapes = list(product(*chunks))
    arrays = {}
    for name, (tail, dtype) in layout.items():
        blocks = np.empty(len(shapes), object)
        for index, shape in enumerate(shapes):
            block = task(_spread, results[index], common[index], name, shape + tail, dtype)
            blocks[index] = da.from_delayed(block, shape + tail, dtype)
        nested = blocks.reshape(grid + (1,) * len(tail)).tolist()
        arrays[name] = da.block(nested)
    if sum(array.nbytes for array in arrays.values()) > _LARGEST_IN_MEMORY:
        return dask.persist(arrays)[0]
    return dask.compute(arrays)[0]


def _spread(
    result: Arrays | None, common: Arrays, name: str, shape: tuple[int, ...], dtype: np.dtype
) -> np.ndarray:
    """One parameter at all of a tile's sites. Unfitted sites hold NaN, or 0 for integers."""
    out = np.full(shape, np.nan if dtype.kind == "f" else 0, dtype)
    if name in common:
        out[...] = common[name].reshape(shape)
    if result is not None and name in result:
        tail = shape[len(shape) - result[name].ndim + 1 :]
        flat = out.reshape(len(common["status"]), *tail)
        flat[common["status"] == Status.FITTED] = pad_to(result[name], tail)
    return out
