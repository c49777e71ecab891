"""Turn the arguments of `simulate` into times, members, a seed and chunks."""

import math
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from dask.array.core import normalize_chunks

from xwindgen._checks import listing, whole_number
from xwindgen.engine.graph.tiles import BLOCK_SITES, split_evenly, split_space
from xwindgen.engine.simulate.dates import Dates
from xwindgen.engine.summary import month_names
from xwindgen.records.calendars import without_zone
from xwindgen.records.clock import Clock
from xwindgen.store.model_format import Model

MAX_MEMBERS = 1_000_000
_MAX_BLOCKS = 2_000_000
_CHUNK_VALUES = 2**23  # per variable: 32 MiB


@dataclass(frozen=True)
class Timeline:
    """The time axis of an ensemble, as stamps and as step numbers."""

    clock: Clock
    index: pd.Index
    steps: np.ndarray


def resolve_time(model: Model, dates: Dates) -> Timeline:
    clock = model.family.clock
    if dates.time is not None:
        index = _as_index(dates.time)
        clock, steps = clock.locate(index)
    else:
        steps = model.record_steps
        if not len(steps) and (dates.start is None or not dates.has_length):
            raise ValueError(
                "This model had no record. Give time, or both start and periods, years or end."
            )
        if not dates.is_default:
            first = dates.first_step(clock, steps[0] if len(steps) else 0)
            steps = dates.steps_from(clock, first, len(steps))
        index = None
    return timeline_of(model, clock, steps, index)


def timeline_of(
    model: Model, clock: Clock, steps: np.ndarray, index: pd.Index | None = None
) -> Timeline:
    """These steps, if the model can simulate them."""
    _require_months_seen(model, clock, steps)
    model.family.require_steps(model.shared, clock, steps)
    return Timeline(clock, clock.stamps(steps) if index is None else index, steps)


def _as_index(time: Any) -> pd.Index:
    values = time if isinstance(time, pd.Index) else np.asarray(time)
    if values.ndim != 1 or not len(values) or values.dtype.kind in "biufm":
        raise TypeError(
            "time must be a non-empty sequence of dates, such as record.time or "
            "pd.date_range(...). For a number of steps, give start= and periods=."
        )
    index = xr.IndexVariable("time", values).to_index()
    if isinstance(index, xr.CFTimeIndex):
        return index
    return without_zone(pd.DatetimeIndex(index))


def _require_months_seen(model: Model, clock: Clock, steps: np.ndarray) -> None:
    seen = model.shared["month_seen"].astype(bool)
    if seen.all() or not model.family.is_seasonal:
        return
    unseen = np.flatnonzero((np.bincount(clock.month(steps), minlength=12) > 0) & ~seen)
    if unseen.size:
        raise ValueError(
            f"The record has no data in {month_names(unseen)}, so the model cannot simulate them. "
            f"Give a time within {month_names(np.flatnonzero(seen))}, or fit a longer record."
        )


def resolve_members(members: Any) -> np.ndarray:
    if isinstance(members, Integral | float | str) or members is None:
        return np.arange(whole_number("members", members, 1, MAX_MEMBERS))
    if not 1 <= len(members) <= MAX_MEMBERS:
        raise ValueError(f"members must hold 1 to {MAX_MEMBERS:,} numbers, not {len(members):,}.")
    numbers = [whole_number("A member number", m, 0, 2**31 - 1) for m in np.asarray(members)]
    if len(set(numbers)) < len(numbers):
        raise ValueError("members repeats a number, which would repeat its values. Give each once.")
    return np.array(numbers)


def resolve_seed(seed: int | None) -> int:
    # 53 bits, so that readers which parse JSON numbers as doubles get it back whole.
    return secrets.randbits(53) if seed is None else whole_number("seed", seed, 0, 2**63 - 1)


def resolve_chunks(
    model: Model, members: int, steps: int, chunks: Mapping[str, Any] | None
) -> dict[str, tuple[int, ...]]:
    """Chunks for (realization, time, *space). Those not given fill about 32 MiB per variable."""
    sizes = {"realization": members, model.time: steps} | {d: model.sizes[d] for d in model.space}
    if not all(sizes.values()):
        raise ValueError(
            "The model has no sites. Check the selection, and the order of its bounds."
        )
    given = _given_chunks(sizes, {} if chunks is None else chunks)

    def volume() -> int:
        return math.prod(max(lengths) for lengths in given.values())

    free = [dim for dim in model.space if dim not in given]
    room = _CHUNK_VALUES // volume() // (1 if model.time in given else min(steps, 2**13))
    sites = min(max(room, 1), BLOCK_SITES if model.time not in given else _CHUNK_VALUES)
    given |= dict(zip(free, split_space([sizes[dim] for dim in free], sites), strict=True))
    # What drives the sites takes memory too, however few of them are selected.
    width = max(model.sizes.get("mode", 1), model.sizes.get("series", 1), 16)
    sites = math.prod(max(given[dim]) for dim in model.space)
    for dim in (model.time, "realization"):
        if dim not in given:
            room = _CHUNK_VALUES // (volume() // sites * max(sites, width))
            given[dim] = split_evenly(sizes[dim], max(room, 1))
    _require_schedulable(math.prod(map(len, given.values())))
    return {dim: given[dim] for dim in sizes}


def _require_schedulable(blocks: float) -> None:
    if blocks > _MAX_BLOCKS:
        raise ValueError(
            f"The ensemble would have {blocks:,.0f} chunks, and the limit is {_MAX_BLOCKS:,}. "
            "Give larger chunks, or split the members between jobs."
        )


def _given_chunks(sizes: dict[str, int], chunks: Mapping[str, Any]) -> dict[str, tuple[int, ...]]:
    if not isinstance(chunks, Mapping) or not set(chunks) <= set(sizes):
        raise ValueError(
            f"chunks must map dimensions among {listing(sizes)} to sizes, not {chunks!r}."
        )
    given = {}
    for dim, size in chunks.items():
        if size == "auto":
            continue
        if size is not None and size != -1:
            for length in size if isinstance(size, tuple | list) else [size]:
                whole_number(f"A chunk size along {dim!r}", length, 1, 2**40)
            _require_schedulable(sizes[dim] / np.mean(size))
        given[dim] = normalize_chunks((size,), (sizes[dim],))[0]
    return given
