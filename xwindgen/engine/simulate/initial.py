"""Give a model the last steps of a record, for its members to go on from."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xwindgen.blocks import Arrays, select_sites
from xwindgen.engine.graph.planning import Planned
from xwindgen.engine.graph.tiles import DelayedTiles, split_space
from xwindgen.engine.matching import fingerprint, parameter_tiles, read_given
from xwindgen.engine.simulate.dates import Dates
from xwindgen.engine.simulate.request import Timeline, resolve_time
from xwindgen.records.record import Record
from xwindgen.records.screening import is_simulated
from xwindgen.store.model_format import Model, with_history

_TILE_SITES = 1024


@dataclass(frozen=True)
class Start:
    """The model to simulate, its time axis, and any shared parameters that are yet to come."""

    model: Model
    timeline: Timeline
    pending: Planned | None = None


def resolve_start(model: Model, initial: xr.Dataset | None, dates: Dates) -> Start:
    if initial is None:
        return Start(model, resolve_time(model, dates))
    record = read_given(model, initial, "simulate(initial=)")
    timeline = _time_after(model, record, dates)
    first = record.steps[-1] - model.family.initial_window(model.shared)
    times = slice(int(np.searchsorted(record.steps, first, side="right")), None)
    steps, arrays = record.steps[times], [array[..., times] for array in record.arrays]
    values = xr.Variable.concat(arrays, "initial_variable").transpose(*model.space, ...)
    model = replace(
        with_history(model, f"start from the record {fingerprint(arrays, steps)}"),
        sites=model.sites | {"initial_values": values},
        shared=model.shared | {"initial_steps": steps},
    )
    chunks = split_space(record.weights.shape, _TILE_SITES)
    tiles = DelayedTiles(parameter_tiles(model, record, chunks)).map(_fitted)
    return Start(model, timeline, model.family.assimilate(tiles, model.shared, record.clock))


def _time_after(model: Model, record: Record, dates: Dates) -> Timeline:
    """The time axis, on the record's calendar."""
    last, following = record.clock.stamps(record.steps[-1] + np.arange(2))
    family = copy(model.family)
    family.clock = record.clock
    if dates.time is None and dates.start is None:
        dates = replace(dates, start=following)
    timeline = resolve_time(replace(model, family=family), dates)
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
