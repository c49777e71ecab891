"""Build the lazy ensemble of any model family.

For each chunk of members, one chain of small tasks runs through time and simulates what all
sites share. Every block of the field then needs only its link of that chain and its own sites'
parameters, so blocks can be computed in any order, on any worker. If sites have a memory of their
own, a block also needs the state that the block before it in time ended with.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, pairwise
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
import xarray as xr
from dask.task_spec import TaskRef

from xwindgen.blocks import Arrays, Period, Weighed, select_sites
from xwindgen.engine.planning import Planned, as_dask, as_delayed, task
from xwindgen.engine.request import Timeline
from xwindgen.engine.scanning import scan
from xwindgen.engine.threads import run_task
from xwindgen.kernels.noise import Noise
from xwindgen.kernels.transpose import scatter_columns
from xwindgen.margins.change import apply_change, solve_change
from xwindgen.margins.vectors import from_components
from xwindgen.models.base import Family
from xwindgen.models.starting import prepare_sites, shared_states
from xwindgen.records.clock import Clock, from_runs, to_runs
from xwindgen.records.screening import is_simulated
from xwindgen.store.ensemble import build_ensemble
from xwindgen.store.model_format import Model

_Chunks = dict[str, tuple[int, ...]]
# Smaller batches would suit the cache, but Dask's workers hand freed memory straight back to the
# system, and NumPy asks for huge pages, which are cheap to get again, only from 4 MiB up.
_BATCH_VALUES, _BATCH_SITES = 2**21, 64
_SPACE_AXIS = 3  # blocks are (variable, member, time, *space)


@dataclass(frozen=True)
class _Run(Weighed):
    """What every task of one ensemble needs."""

    family: Family[Any]
    shared: Arrays
    clock: Clock
    seed: int


@dataclass(frozen=True)
class _Link(Weighed):
    """One chunk of members and time: for each member, its noise and its driver."""

    run: _Run
    period: Period
    noises: list[Noise]
    drivers: list[Arrays]


@dataclass(frozen=True)
class _Sites(Weighed):
    """The parameters of one block's fitted sites, flattened, and what its other sites hold."""

    shape: tuple[int, ...]
    fitted: np.ndarray
    parameters: Arrays
    constant: np.ndarray


def simulate(
    model: Model,
    timeline: Timeline,
    members: np.ndarray,
    seed: int,
    chunks: _Chunks,
    pending: Planned | None = None,
) -> xr.Dataset:
    """`pending` gives further shared parameters, once the ensemble is computed."""
    family = model.family
    run = _Run(family, model.shared, timeline.clock, seed)
    links = _chain(run, timeline.steps, members, chunks["realization"], chunks[model.time], pending)
    space = tuple(range(_SPACE_AXIS, _SPACE_AXIS + len(model.space)))
    sites = _site_blocks(model, chunks, space)
    render = _render_in_turn if family.sites_remember else _render_freely
    field = render(links, sites, len(family.quantity.names) + len(family.site_regimes))
    regime = None
    if "regime" in model.sizes and not family.site_regimes:
        regime = links.map_blocks(_regimes, meta=np.empty((0, 0), np.int8))
    return build_ensemble(
        model, _unstack(field), regime, timeline.index, timeline.clock, members, seed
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
    run: _Run,
    steps: np.ndarray,
    members: np.ndarray,
    member_chunks: tuple[int, ...],
    time_chunks: tuple[int, ...],
    pending: Planned | None,
) -> da.Array:
    """An array over (member, time) whose blocks are `_Link`s."""
    (model,) = as_delayed([task(_completed, run, {} if pending is None else pending)])
    groups = np.split(members, np.cumsum(member_chunks[:-1], dtype=int))
    periods = [to_runs(steps[a:b]) for a, b in pairwise(accumulate(time_chunks, initial=0))]
    arguments = partial(_drive_arguments, model.key, groups, periods)
    return scan(_drive, arguments, [model], (member_chunks, time_chunks), 1, object)


def _drive_arguments(
    model: str, groups: list[np.ndarray], periods: list[np.ndarray], group: int, time: int
) -> tuple[Any, ...]:
    return TaskRef(model), groups[group], periods[time]


def _completed(run: _Run, shared: Arrays) -> _Run:
    return replace(run, shared=run.shared | shared)


def _drive(
    run: _Run, members: np.ndarray, runs: np.ndarray, carried: tuple[int, list[Any]] | None
) -> tuple[_Link, tuple[int, list[Any]]]:
    noises = [Noise(run.seed, member) for member in members.tolist()]
    previous, states = carried or shared_states(run.family, run.shared, run.clock, noises)
    period = Period(run.clock, from_runs(runs), previous)
    results = [
        run.family.drive(run.shared, period, noise, state)
        for noise, state in zip(noises, states, strict=True)
    ]
    drivers, states = map(list, zip(*results, strict=True))
    return _Link(run, period, noises, drivers), (int(period.steps[-1]), states)


def _regimes(link: _Link) -> np.ndarray:
    return np.stack([driver["regime"] for driver in link.drivers])


def _site_blocks(model: Model, chunks: _Chunks, space: tuple[int, ...]) -> da.Array:
    """An array over space whose blocks are `_Sites`."""
    arguments: list[Any] = []
    axis = _SPACE_AXIS + len(space)
    for variable in model.sites.values():
        whole = tuple((size,) for size in variable.shape[len(space) :])
        array = as_dask(variable, (*(chunks[dim] for dim in model.space), *whole))
        arguments += [array, (*space, *range(axis, axis + len(whole)))]
        axis += len(whole)
    return da.blockwise(
        _gather_sites,
        space,
        *arguments,
        names=tuple(model.sites),
        concatenate=True,
        name=f"sites-{uuid4().hex}",
        meta=np.empty((0,) * len(space), object),
    )


def _gather_sites(*blocks: np.ndarray, names: tuple[str, ...]) -> _Sites:
    arrays = dict(zip(names, map(np.asarray, blocks), strict=True))
    status = arrays["status"]
    flat = {
        name: array.reshape(status.size, *array.shape[status.ndim :])
        for name, array in arrays.items()
    }
    constant = flat.pop("constant_value")
    fitted = is_simulated(flat["status"])
    parameters = select_sites(flat, fitted)
    if "mean_factor" in parameters:
        parameters |= solve_change(parameters)
    return _Sites(status.shape, fitted, parameters, constant)


def _render_freely(links: da.Array, sites: da.Array, count: int) -> da.Array:
    space = tuple(range(_SPACE_AXIS, _SPACE_AXIS + sites.ndim))
    return da.blockwise(
        _render_values,
        (0, 1, 2, *space),
        links,
        (1, 2),
        sites,
        space,
        new_axes={0: count},
        name=f"simulate-{uuid4().hex}",
        meta=np.empty((0,) * (_SPACE_AXIS + sites.ndim), np.float32),
    )


def _render_in_turn(links: da.Array, sites: da.Array, count: int) -> da.Array:
    """Like `_render_freely`, but each block waits for the state of the one before it in time."""
    arguments = partial(_render_arguments, links.name, sites.name)
    chunks = ((count,), *links.chunks, *sites.chunks)
    return scan(_render, arguments, [links, sites], chunks, 2, np.float32)


def _render_arguments(
    links: str, sites: str, variable: int, member: int, time: int, *place: int
) -> tuple[Any, ...]:
    return TaskRef((links, member, time)), TaskRef((sites, *place))


def _render_values(link: _Link, sites: _Sites) -> np.ndarray:
    return _render(link, sites, None)[0]


def _render(link: _Link, sites: _Sites, state: Any) -> tuple[np.ndarray, Any]:
    family, steps = link.run.family, len(link.period.steps)
    count, regimes = len(family.quantity.names), len(family.site_regimes)
    out = np.empty((count + regimes, len(link.noises), steps, sites.fitted.size), np.float32)
    if not sites.fitted.all():
        constant = from_components(sites.constant[..., None], family.quantity)
        out[:count], out[count:] = constant.T[0][:, None, None], -1
    columns = np.flatnonzero(sites.fitted)
    size = max(_BATCH_VALUES // (count * steps), _BATCH_SITES)
    if family.sites_remember:  # these draw a block's common noise once, and keep one state
        size = max(len(columns), 1)
    for start in range(0, len(columns), size):
        batch = select_sites(sites.parameters, slice(start, start + size))
        given = link.run.shared, link.run.clock, link.noises
        batch, state = run_task(prepare_sites, family, batch, *given, state)
        arguments = link.run.shared, link.period, link.noises, link.drivers
        with np.errstate(invalid="ignore"):  # `_finish` says more about a NaN
            members, state = run_task(family.render, batch, *arguments, state)
        for member, components in enumerate(members):
            values = _finish(components, batch, family, link.period)
            for variable in range(len(out)):
                scatter_columns(
                    values, variable, columns[start : start + size], out[variable, member]
                )
    return out.reshape(*out.shape[:_SPACE_AXIS], *sites.shape), state


def _finish(
    components: np.ndarray, sites: Arrays, family: Family[Any], period: Period
) -> np.ndarray:
    """One member's variables, and then the sites' own regimes."""
    if not np.isfinite(components.max() - components.min()):
        raise ValueError(
            "The model gave NaN or infinity at a fitted site, so its parameters are damaged or "
            "were edited. Open the original again, or refit."
        )
    values, regimes = np.split(components, [len(family.quantity.names)], axis=1)
    if "mean_factor" in sites:
        values = apply_change(sites, values, period.clock.month(period.steps))
    values = from_components(values, family.quantity)
    return np.concatenate([values, regimes], 1) if regimes.size else np.ascontiguousarray(values)
