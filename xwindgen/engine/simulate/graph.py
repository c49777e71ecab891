"""Build the lazy ensemble of any model family.

For each chunk of members, one chain of small tasks runs through time and simulates what all
sites share. Every block of the field then needs only its link of that chain and its own sites'
parameters, so blocks can be computed in any order, on any worker. If sites have a memory of their
own, a block also needs the state that the block before it in time ended with. With covariates,
each link reads the dates around it of the one driver that its members follow.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
import xarray as xr
from dask.task_spec import TaskRef

from xwindgen.blocks import Arrays
from xwindgen.engine.graph.planning import Chunks, Planned, as_array, as_dask, as_delayed, task
from xwindgen.engine.graph.scanning import scan
from xwindgen.engine.simulate.feeding import Feed, Window
from xwindgen.engine.simulate.request import Timeline
from xwindgen.engine.simulate.tasks import (
    Link,
    Run,
    drive,
    gather_sites,
    regimes_of,
    render,
    render_values,
)
from xwindgen.records.clock import to_runs
from xwindgen.store.ensemble import build_ensemble
from xwindgen.store.model_format import Model

_Chunks = dict[str, tuple[int, ...]]
_SPACE_AXIS = 3  # blocks are (variable, member, time, *space)


def build(
    model: Model,
    timeline: Timeline,
    members: np.ndarray,
    seed: int,
    chunks: _Chunks,
    pending: Sequence[Planned] = (),
    feed: Feed | None = None,
) -> xr.Dataset:
    """`pending` gives each driver's further shared parameters, once the ensemble is computed."""
    family = model.family
    run = Run(family, model.shared, timeline.clock, seed)
    apart = feed is not None and len(feed.nouns) > 1
    groups = (1,) * len(members) if apart else chunks["realization"]
    links = _chain(run, timeline.steps, members, (groups, chunks[model.time]), pending, feed)
    space = tuple(range(_SPACE_AXIS, _SPACE_AXIS + len(model.space)))
    sites = _site_blocks(model, chunks, space)
    plan = _render_in_turn if family.sites_remember else _render_freely
    field = plan(links, sites, len(family.quantity.names) + len(family.site_regimes))
    regime = None
    if "regime" in model.sizes and not family.site_regimes:
        regime = links.map_blocks(regimes_of, meta=np.empty((0, 0), np.int8))
    ensemble = build_ensemble(
        model, _unstack(field), regime, timeline.index, timeline.clock, members, seed
    )
    if groups == chunks["realization"]:
        return ensemble
    return ensemble.assign(
        {
            name: v.variable.chunk({"realization": chunks["realization"]})
            for name, v in ensemble.items()
        }
    )


def _unstack(field: da.Array) -> list[da.Array]:
    """``list(field)``, without spelling out a task for every block."""
    axes = tuple(range(field.ndim))
    meta = np.empty((0,) * (field.ndim - 1), field.dtype)
    return [
        da.blockwise(_pick, axes[1:], field, axes, index, None, meta=meta)
        for index in range(len(field))
    ]


def _pick(blocks: list[np.ndarray], index: int) -> np.ndarray:
    return blocks[0][index]


def _chain(
    run: Run,
    steps: np.ndarray,
    members: np.ndarray,
    chunks: Chunks,
    pending: Sequence[Planned],
    feed: Feed | None,
) -> da.Array:
    """An array over (member, time) whose blocks are `Link`s."""
    models = as_delayed([task(_completed, run, shared) for shared in pending or [task(dict)]])
    member_chunks, time_chunks = chunks
    groups = np.split(members, np.cumsum(member_chunks[:-1], dtype=int))
    periods = [to_runs(steps[a:b]) for a, b in pairwise(accumulate(time_chunks, initial=0))]
    arguments = partial(_drive_arguments, [model.key for model in models], groups, periods)
    if feed is None:
        return scan(drive, arguments, models, chunks, 1, object)
    fed = partial(_fed_arguments, arguments, feed, periods)
    return scan(_follow, fed, [*models, feed.modes], chunks, 1, object)


def _drive_arguments(
    models: list[str], groups: list[np.ndarray], periods: list[np.ndarray], group: int, time: int
) -> tuple[Any, ...]:
    return TaskRef(models[groups[group][0] % len(models)]), groups[group], periods[time]


def _fed_arguments(
    arguments: Callable[..., Any], feed: Feed, periods: list[np.ndarray], group: int, time: int
) -> tuple[Any, ...]:
    model, members, runs = arguments(group, time)
    previous = int(periods[time - 1][-1].sum()) - 1 if time else None
    window, keys = feed.window(int(members[0]), runs, previous)
    return model, members, window, *map(TaskRef, keys)


def _follow(run: Run, members: np.ndarray, window: Window, *rest: Any) -> tuple[Link, Any]:
    """`drive`, given the blocks of the covariates' modes and then what was carried."""
    *blocks, carried = rest
    return drive(_completed(run, window.read(*blocks)), members, window.runs, carried)


def _completed(run: Run, shared: Arrays) -> Run:
    return replace(run, shared=run.shared | shared)


def _site_blocks(model: Model, chunks: _Chunks, space: tuple[int, ...]) -> da.Array:
    """An array over space whose blocks are `Sites`."""
    if all(variable._in_memory for variable in model.sites.values()):
        # One task for each block: Dask takes longer to cut up each parameter than we to render it.
        over_space = tuple(chunks[dim] for dim in model.space)
        gather = partial(gather_sites, names=tuple(model.sites), quantity=model.family.quantity)
        blocks = (
            task(gather, *(np.array(v.values[window], order="C") for v in model.sites.values()))
            for window in da.core.slices_from_chunks(over_space)
        )
        return as_array(blocks, over_space, object)
    arguments: list[Any] = []
    axis = _SPACE_AXIS + len(space)
    for variable in model.sites.values():
        whole = tuple((size,) for size in variable.shape[len(space) :])
        array = as_dask(variable, (*(chunks[dim] for dim in model.space), *whole))
        arguments += [array, (*space, *range(axis, axis + len(whole)))]
        axis += len(whole)
    return da.blockwise(
        gather_sites,
        space,
        *arguments,
        names=tuple(model.sites),
        quantity=model.family.quantity,
        concatenate=True,
        name=f"sites-{uuid4().hex}",
        meta=np.empty((0,) * len(space), object),
    )


def _render_freely(links: da.Array, sites: da.Array, count: int) -> da.Array:
    space = tuple(range(_SPACE_AXIS, _SPACE_AXIS + sites.ndim))
    return da.blockwise(
        render_values,
        (0, 1, 2, *space),
        links,
        (1, 2),
        sites,
        space,
        new_axes={0: count},
        align_arrays=False,
        name=f"simulate-{uuid4().hex}",
        meta=np.empty((0,) * (_SPACE_AXIS + sites.ndim), np.float32),
    )


def _render_in_turn(links: da.Array, sites: da.Array, count: int) -> da.Array:
    """Like `_render_freely`, but each block waits for the state of the one before it in time."""
    arguments = partial(_render_arguments, links.name, sites.name)
    chunks = ((count,), *links.chunks, *sites.chunks)
    return scan(render, arguments, [links, sites], chunks, 2, np.float32)


def _render_arguments(
    links: str, sites: str, variable: int, member: int, time: int, *place: int
) -> tuple[Any, ...]:
    return TaskRef((links, member, time)), TaskRef((sites, *place))
