"""Give a model the last steps of a record, for its members to go on from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import or_

import numpy as np
import xarray as xr

from xwindgen.blocks import Arrays, select_sites
from xwindgen.engine.graph.planning import Planned, task
from xwindgen.engine.graph.tiles import DelayedTiles, split_space
from xwindgen.engine.matching import fingerprint, parameter_tiles, read_given
from xwindgen.engine.simulate.dates import Dates
from xwindgen.engine.simulate.feeding import Feed
from xwindgen.engine.simulate.following import Following
from xwindgen.engine.simulate.request import Timeline, resolve_time
from xwindgen.models.parts.refining import fine_steps
from xwindgen.records.record import Record
from xwindgen.records.screening import is_simulated
from xwindgen.store.model_format import Model, with_history

_TILE_SITES = 1024


@dataclass(frozen=True)
class Start:
    """The model to simulate, its time axis, and any covariates.

    `pending` has, for each driver, any shared parameters that are yet to come.
    """

    model: Model
    timeline: Timeline
    feed: Feed | None
    pending: Sequence[Planned] = ()


def resolve_start(
    model: Model, initial: xr.Dataset | None, dates: Dates, followed: Following
) -> Start:
    if initial is None:
        timeline = followed.timeline(model, dates)
        model, feed = followed.bind(model, timeline)
        return Start(model, timeline, feed)
    record = read_given(model, initial, "simulate(initial=)")
    covered = _first_covered(record, followed)
    timeline = _time_after(model, record, dates, followed)
    first = max(record.steps[-1] - model.family.initial_window(model.shared), covered - 1)
    times = slice(
        min(int(np.searchsorted(record.steps, first, side="right")), len(record.steps) - 1), None
    )
    steps, arrays = record.steps[times], [array[..., times] for array in record.arrays]
    values = xr.Variable.concat(arrays, "initial_variable").transpose(*model.space, ...)
    model = replace(
        with_history(model, f"start from the record {fingerprint(arrays, steps)}"),
        sites=model.sites | {"initial_values": values},
        shared=model.shared | {"initial_steps": steps},
    )
    chunks = split_space(record.weights.shape, _TILE_SITES)
    tiles = DelayedTiles(parameter_tiles(model, record, chunks)).map(_fitted)
    led = np.arange(max(steps[-1], covered), timeline.steps[0] + 1)  # the way into the run
    model, feed = followed.bind(model, timeline, np.union1d(steps[steps >= covered], led))
    pending = []
    for own in feed.now(led[:1]) if feed else [{}]:
        known = {f"initial_{name}": array for name, array in own.items()}
        found = model.family.assimilate(tiles, model.shared | known, record.clock)
        pending.append(task(or_, known, {} if found is None else found))
    return Start(model, timeline, feed, pending)


def _first_covered(record: Record, followed: Following) -> int:
    """The first step that any covariates hold. The record's last step may come just before it."""
    if followed.covariates is None:
        return int(record.steps[0])
    first = int(fine_steps(followed.covariates[:1].spans(record.clock))[0])
    if first > record.steps[-1] + 1:
        last, begin = record.clock.stamps(np.array([record.steps[-1], first]))
        raise ValueError(
            f"The initial record ends at {last}, and the covariates begin only at {begin}. Give "
            "covariates from that record's end on, and best from some days before."
        )
    return first


def _time_after(model: Model, record: Record, dates: Dates, followed: Following) -> Timeline:
    """The time axis, on the record's calendar."""
    last, following = record.clock.stamps(record.steps[-1] + np.arange(2))
    model = replace(model, family=model.family.on_clock(record.clock))
    if followed.covariates:
        timeline = followed.timeline(model, dates, after=int(record.steps[-1]))
    elif dates.time is None and dates.start is None:
        timeline = resolve_time(model, replace(dates, start=following))
    else:
        timeline = resolve_time(model, dates)
    if timeline.clock.calendar != record.clock.calendar:
        raise ValueError(
            "time and the initial record are on different calendars. Convert one of them with "
            "convert_calendar, or give periods= in place of time."
        )
    if timeline.steps[0] <= record.steps[-1]:
        raise ValueError(
            f"The run starts at {timeline.index[0]}, and the initial record ends at {last}. "
            "Start later, or cut the record before the start."
        )
    model.family.require_steps(model.shared, timeline.clock, timeline.steps)
    return timeline


def _fitted(sites: Arrays) -> Arrays | None:
    keep = is_simulated(sites["status"])
    return select_sites(sites, keep) if keep.any() else None
