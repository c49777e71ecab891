"""Plan the filling of a record's gaps, patch by patch.

A patch is a tile of sites and a rim of their neighbours, over all time. The tiles follow from the
model's shape alone, so the record's chunks change no value.
"""

import math
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import Delayed

from xwindgen.blocks import Arrays, Period
from xwindgen.engine.graph.planning import Chunks, as_array, as_dask, task
from xwindgen.engine.graph.tiles import split_evenly, split_space
from xwindgen.engine.matching import fingerprint, parameter_tiles, read_given
from xwindgen.engine.simulate.dates import Dates
from xwindgen.engine.simulate.feeding import Feed
from xwindgen.engine.simulate.following import Following
from xwindgen.engine.simulate.graph import build
from xwindgen.engine.simulate.request import (
    Timeline,
    resolve_chunks,
    resolve_members,
    resolve_seed,
    resolve_time,
)
from xwindgen.margins.vectors import from_components, to_components
from xwindgen.models.base import Family
from xwindgen.models.parts.kriging import patch
from xwindgen.records.record import Record
from xwindgen.store.ensemble import build_ensemble
from xwindgen.store.model_format import Model, with_history

_ONE_PATCH = 100  # series; a model with no more is not cut
_TILE_SITES = 36
_RIM = {1: 8}  # sites on each side, by the number of spatial dimensions; otherwise 1
_PATCH_VALUES = 2**22  # of the members that are filled together
_TRIAL_STEPS, _TRIAL_SEED = 2**15, 2**63

_Window = tuple[slice, ...]


def infill(
    model: Model, dataset: xr.Dataset, members: Any, seed: int | None, covariates: Any = None
) -> xr.Dataset:
    members, seed = resolve_members(members), resolve_seed(seed)
    model.family.require_conditioning("infill()")
    filler = model.family.gap_filler()
    record = read_given(model, dataset, "infill()")
    timeline, tiling = _without_breaks(model, record), _tiling(model)
    width = math.prod(map(max, tiling)) * len(record.arrays)
    groups = split_evenly(len(members), max(_PATCH_VALUES // (width * len(timeline.steps)), 1))
    model, feed = Following.of_record(model, covariates).bind(model, timeline)
    trial_time = timeline if feed else resolve_time(model, Dates())
    runs = np.arange(max(math.ceil(_TRIAL_STEPS / len(trial_time.steps)), 2 if feed else 1))
    trial = _simulated(model, trial_time, runs, _TRIAL_SEED, (len(runs),), tiling, feed)
    free = _simulated(model, timeline, members, seed, groups, tiling, feed)
    target = (*tiling, (len(record.steps),))
    given = da.stack([as_dask(a.transpose(*model.space, ...), target) for a in record.arrays], -2)
    axis, times = _axis(timeline), np.searchsorted(timeline.steps, record.steps)

    sites = iter(parameter_tiles(model, replace(record, space=model.space), tiling))
    blocks = np.empty((len(groups), *map(len, tiling)), object)
    for place in np.ndindex(*map(len, tiling)):
        outer, inner = _windows(tiling, place)
        own = next(sites) if model.family.has_margins else None
        law = task(_learn, _one_block(trial, (slice(None), *outer)), filler, _axis(trial_time))
        values = task(_on_axis, _one_block(given, outer), times, len(axis.steps))
        for group, (a, b) in enumerate(pairwise(accumulate(groups, initial=0))):
            drawn = _one_block(free, (slice(a, b), *outer))
            blocks[group, *place] = task(_fill, values, drawn, law, model.family, axis, inner, own)
    field = as_array(blocks.flat, (groups, *tiling, *zip(free.shape[-2:])), np.float32)
    fields = [da.moveaxis(field[..., index, :], -1, 1) for index in range(len(record.arrays))]
    model = with_history(model, f"infill the record {fingerprint(record.arrays, record.steps)}")
    ensemble = build_ensemble(model, fields, None, timeline.index, timeline.clock, members, seed)
    return ensemble.assign_attrs(comment="A record whose gaps are filled with artificial weather.")


def _without_breaks(model: Model, record: Record) -> Timeline:
    """The record's steps, and those between them in the months that the model has seen."""
    steps = np.arange(record.steps[0], record.steps[-1] + 1)
    seen = model.shared["month_seen"].astype(bool)[record.clock.month(steps)]
    return resolve_time(model, Dates(record.clock.stamps(np.union1d(steps[seen], record.steps))))


def _axis(timeline: Timeline) -> patch.Axis:
    return patch.Axis(timeline.clock, timeline.steps)


def _tiling(model: Model) -> Chunks:
    shape = [model.sizes[dim] for dim in model.space]
    if math.prod(shape) * len(model.family.quantity.names) <= _ONE_PATCH:
        return tuple((size,) for size in shape)
    return split_space(shape, max(_TILE_SITES // len(model.family.quantity.parts), 4))


def _windows(tiling: Chunks, place: tuple[int, ...]) -> tuple[_Window, _Window]:
    """A tile's patch within the grid, and the tile within its patch."""
    rim, outer, inner = _RIM.get(len(tiling), 1), [], []
    for lengths, index in zip(tiling, place, strict=True):
        start = sum(lengths[:index])
        before = min(rim, start)
        outer.append(slice(start - before, start + lengths[index] + rim))
        inner.append(slice(before, before + lengths[index]))
    return tuple(outer), tuple(inner)


def _simulated(
    model: Model,
    timeline: Timeline,
    members: np.ndarray,
    seed: int,
    groups: tuple[int, ...],
    tiling: Chunks,
    feed: Feed | None,
) -> da.Array:
    """A free run, as (member, *space, variable, time)."""
    wanted = {"realization": groups} | dict(zip(model.space, tiling, strict=True))
    chunks = resolve_chunks(model, len(members), len(timeline.steps), wanted)
    run = build(model, timeline, members, seed, chunks, feed=feed)
    dims = "realization", *model.space, model.time
    return da.stack([run[name].transpose(*dims).data for name in model.family.quantity.names], -2)


def _one_block(array: da.Array, window: _Window) -> Delayed:
    # Not optimised, so that patches share the tasks that make their common sites.
    part: Any = array[window].rechunk(-1)
    return part.to_delayed(optimize_graph=False).item()


def _on_axis(values: np.ndarray, times: np.ndarray, count: int) -> np.ndarray:
    """A patch of the record as (site, variable, time), with NaN at the steps that it skips."""
    values = np.reshape(values, (-1, *values.shape[-2:]))
    out = np.full((*values.shape[:2], count), np.nan, np.float32)
    with np.errstate(over="ignore"):  # a fill value beyond float32 is dropped as infinite
        out[..., times] = values
    return out


def _learn(trial: np.ndarray, filler: patch.Kriging, axis: patch.Axis) -> patch.Law | None:
    return filler.learn(trial.reshape(len(trial), -1, *trial.shape[-2:]), axis)


def _fill(
    record: np.ndarray,
    members: np.ndarray,
    law: patch.Law | None,
    family: Family[Any],
    axis: patch.Axis,
    inner: _Window,
    sites: Arrays | None,
) -> np.ndarray:
    """Given the tile's `sites`, what is filled in also keeps to their margins."""
    filled = family.gap_filler().fill(record, members.reshape(-1, *record.shape), law, axis)
    filled = filled.reshape(members.shape)[:, *inner].copy()
    given = record.reshape(members.shape[1:])[inner].reshape(-1, *record.shape[1:])
    for member in filled.reshape(-1, *given.shape) if sites else ():
        assert sites
        fixed, values = member == given, to_components(member, family.quantity)
        family.constrain(sites, values, Period(*axis, None), fixed)
        values = from_components(values, family.quantity)
        np.copyto(member, values, where=~fixed & ~np.isnan(values))
    return filled
