"""Fit any model family to a record, in one pass over its values."""

import warnings
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import chain, product
from operator import add
from typing import Any, cast

import dask
import numpy as np
import xarray as xr
from dask.delayed import Delayed

from xwindgen._checks import listing
from xwindgen.blocks import Arrays, pad_to
from xwindgen.engine.covariates import with_covariates
from xwindgen.engine.findings import Findings
from xwindgen.engine.graph.execution import LARGEST_IN_MEMORY, compute, persist
from xwindgen.engine.graph.planning import Chunks, as_array, task
from xwindgen.engine.graph.reading import cut_tiles, fit_tiling
from xwindgen.engine.graph.tiles import DelayedTiles, NothingToFitError
from xwindgen.engine.screening import Screened, screen_tile
from xwindgen.models.base import Family
from xwindgen.models.joint.family import with_margins
from xwindgen.records.record import Record
from xwindgen.records.screening import Status
from xwindgen.store.model_format import build_model, require_free_names

_Layout = dict[str, tuple[tuple[int, ...], np.dtype]]


def fit(family: Family[Any], record: Record, data: Mapping[str, Any]) -> xr.Dataset:
    family.bind(record, data)
    _require_suitable(family, record)
    family = with_covariates(family, record, data.get("covariates"))
    family = with_margins(family, record)
    require_free_names(family, record)
    steps = task(np.asarray, record.steps)
    chunks = fit_tiling(record)
    cut = cut_tiles(record, chunks, at_once=True)
    screened = [task(screen_tile, family, steps, *blocks) for blocks in cut]
    tiles = DelayedTiles([task(getattr, item, "tile") for item in screened])
    fitted, shared = family.fit(tiles, steps)
    results: list[Any] = cast(DelayedTiles, fitted).items
    common: list[Any] = [task(getattr, item, "common") for item in screened]
    notes = [task(Screened.notes, item) for item in screened]
    layouts = [task(_layout, result) for result in results]
    try:
        small = [shared, notes, layouts, task(_layout, common[0])]
        results, common, *small = persist(results, common, *small)
        shared, seen, layouts, common_layout = dask.compute(*small)
        layout = _widest([layout for layout in layouts if layout], family)
    except NothingToFitError:
        reasons = " ".join(_messages(compute(*notes), record)) or (
            f"Each is empty, constant or has fewer than {family.min_steps} values. "
            "Check the variables and the selection."
        )
        raise ValueError(
            f"No site of {listing(record.quantity.names)} can be fitted. {reasons}"
        ) from None
    for message in _messages(seen, record):
        warnings.warn(message, stacklevel=3)
    if concerns := family.concerns(shared):
        warnings.warn(" ".join(concerns), stacklevel=3)
    month_seen = np.any([months for _, months in seen], axis=0).all(0).astype(np.int8)
    layout |= common_layout
    sites = _assemble(results, common, layout, chunks)
    return build_model(family, record, shared | sites | {"month_seen": month_seen})


def _require_suitable(family: Family[Any], record: Record) -> None:
    if record.quantity.form == "joint" and "joint" not in family.forms:
        raise ValueError(
            f"The {family.name!r} model takes one variable or one wind, not "
            f"{listing(record.quantity.names)}. Fit them together with the 'regional' model. If "
            "two are one wind, say so, as in variables={'a': 'eastward_wind', 'b': "
            "'northward_wind'}."
        )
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


def _messages(notes: Sequence[tuple[Findings, np.ndarray]], record: Record) -> list[str]:
    return reduce(add, (findings for findings, _ in notes)).messages(record)


def _layout(result: Arrays | None) -> _Layout:
    return {name: (array.shape[1:], array.dtype) for name, array in (result or {}).items()}


def _widest(layouts: list[_Layout], family: Family[Any]) -> _Layout:
    """The layout that holds every tile's parameters, whose lengths may differ."""
    if not layouts:
        raise NothingToFitError
    found: _Layout = {}
    for name, (shape, dtype) in chain.from_iterable(layout.items() for layout in layouts):
        found[name] = tuple(map(max, shape, found.get(name, (shape,))[0])), dtype
    wanted = family.parameters
    return {name: found[name] for name in found if name in wanted}


def _assemble(
    results: list[Delayed], common: list[Delayed], layout: _Layout, chunks: Chunks
) -> dict[str, Any]:
    """Join the tiles' parameters into arrays over space."""
    arrays = {}
    for name, (tail, dtype) in layout.items():
        tiles = zip(results, common, product(*chunks), strict=True)
        blocks = [task(_spread, *parts, name, shape + tail, dtype) for *parts, shape in tiles]
        arrays[name] = as_array(blocks, (*chunks, *zip(tail)), dtype)
    if sum(array.nbytes for array in arrays.values()) > LARGEST_IN_MEMORY:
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
