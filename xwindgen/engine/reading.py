"""Read a record tile by tile, for the analyses that fit no model."""

import numpy as np

from xwindgen.blocks import Tile
from xwindgen.engine.fitting import cut_tiles, fit_tiling
from xwindgen.engine.tiles import DelayedTiles, task
from xwindgen.margins.vectors import to_components
from xwindgen.records.record import Record
from xwindgen.records.screening import Status, drop_impossible, site_status
from xwindgen.records.variables import Quantity

Chunks = tuple[tuple[int, ...], ...]


def whole_tiles(record: Record) -> tuple[DelayedTiles, Chunks]:
    """Tiles of all the record's sites, cut as for a fit, and their chunks over space."""
    chunks = fit_tiling(record)
    items = [task(_read, record.quantity, *blocks) for blocks in cut_tiles(record, chunks)]
    return DelayedTiles(items), chunks


def usable_tiles(record: Record, min_steps: int) -> DelayedTiles:
    """Tiles of the sites that vary and have `min_steps` values."""
    return whole_tiles(record)[0].map(_usable, min_steps)


def _read(quantity: Quantity, ids: np.ndarray, weights: np.ndarray, *blocks: np.ndarray) -> Tile:
    with np.errstate(over="ignore"):  # a fill value beyond float32 is dropped as infinite
        values = np.stack([np.reshape(b, (np.size(ids), -1)) for b in blocks], 1).astype(np.float32)
    drop_impossible(values, quantity)
    return Tile(to_components(values, quantity), np.ravel(ids), np.ravel(weights))


def _usable(tile: Tile, min_steps: int) -> Tile | None:
    keep = site_status(tile.values, min_steps) == Status.FITTED
    return Tile(tile.values[keep], tile.ids[keep], tile.weights[keep]) if keep.any() else None
