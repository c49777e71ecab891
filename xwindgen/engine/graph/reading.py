"""Read a record as tiles of whole time series."""

import math
from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np

from xwindgen.blocks import Tile, stack_variables
from xwindgen.engine.graph.planning import Chunks, as_dask, task
from xwindgen.engine.graph.tiles import DelayedTiles, split_space
from xwindgen.margins.halves import complete_halves
from xwindgen.margins.vectors import to_components
from xwindgen.records.clock import Clock
from xwindgen.records.record import Record
from xwindgen.records.screening import Status, drop_impossible, site_status
from xwindgen.records.variables import Quantity

_TILE_VALUES = 2**23
_TILE_SITES = (32, 512)


def fit_tiling(record: Record) -> Chunks:
    """The tiles follow from the record's shape alone, so its chunks cannot change the fit."""
    sites = _TILE_VALUES // (len(record.steps) * len(record.arrays))
    return split_space(record.weights.shape, int(np.clip(sites, *_TILE_SITES)))


def cut_tiles(record: Record, chunks: Chunks, at_once: bool = False) -> list[tuple[Any, ...]]:
    """For each tile, its site ids, its weights and a block of each variable.

    Dask copies what is in memory, lest it be changed. Work that is done `at_once` needs no copy.
    """
    shape = record.weights.shape
    ids = np.arange(math.prod(shape), dtype=np.int32).reshape(shape)
    windows = da.core.slices_from_chunks(chunks)
    target = (*chunks, (len(record.steps),))
    blocks = [
        [array.values[window] for window in windows]
        if at_once and array._in_memory
        else as_dask(array, target).to_delayed().ravel()
        for array in record.arrays
    ]
    return [
        (ids[window], record.weights[window], *values)
        for window, *values in zip(windows, *blocks, strict=True)
    ]


def read_values(quantity: Quantity, blocks: Sequence[Any]) -> tuple[np.ndarray, int]:
    """A tile as (site, variable, time), and how many impossible values were dropped from it."""
    values = stack_variables(blocks)
    return values, drop_impossible(values, quantity)


def whole_tiles(record: Record) -> tuple[DelayedTiles, Chunks]:
    """Tiles of all the record's sites, cut as for a fit, and their chunks over space."""
    chunks = fit_tiling(record)
    steps = task(np.asarray, record.steps)
    items = [
        task(_read, record.quantity, record.clock, steps, *blocks)
        for blocks in cut_tiles(record, chunks)
    ]
    return DelayedTiles(items), chunks


def usable_tiles(record: Record, min_steps: int) -> DelayedTiles:
    """Tiles of the sites that vary and have `min_steps` values."""
    return whole_tiles(record)[0].map(_usable, min_steps)


def _read(
    quantity: Quantity,
    clock: Clock,
    steps: np.ndarray,
    ids: np.ndarray,
    weights: np.ndarray,
    *blocks: np.ndarray,
) -> Tile:
    values, _ = read_values(quantity, blocks)
    complete_halves(values, quantity, clock, steps)
    return Tile(to_components(values, quantity), np.ravel(ids), np.ravel(weights))


def _usable(tile: Tile, min_steps: int) -> Tile | None:
    keep = site_status(tile.values, min_steps) == Status.FITTED
    return Tile(tile.values[keep], tile.ids[keep], tile.weights[keep]) if keep.any() else None
