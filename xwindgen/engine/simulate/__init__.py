"""The `simulate` method: settle what is asked for, and build the lazy ensemble."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xwindgen.engine.simulate.dates import Dates
from xwindgen.engine.simulate.following import Following
from xwindgen.engine.simulate.graph import build
from xwindgen.engine.simulate.initial import resolve_start
from xwindgen.engine.simulate.request import resolve_chunks, resolve_members, resolve_seed
from xwindgen.store.model_format import Model


def simulate(
    model: Model,
    dates: Dates,
    *,
    members: Any,
    seed: int | None,
    chunks: Mapping[str, Any] | None,
    initial: xr.Dataset | None,
    covariates: Any,
    reference: Any,
    bias: Any,
    regimes: Any,
) -> xr.Dataset:
    followed = Following.read(model, covariates, reference, bias, regimes)
    numbers = resolve_members(followed.drivers if members is None else members)
    seed = resolve_seed(seed)
    begun = resolve_start(model, initial, dates, followed)
    model, timeline = begun.model, begun.timeline
    if followed.drivers > 1 and isinstance(chunks, Mapping | None):
        chunks = {"realization": 1, **(chunks or {})}
    sizes = resolve_chunks(model, len(numbers), len(timeline.steps), chunks)
    return followed.labelled(
        build(model, timeline, numbers, seed, sizes, begun.pending, begun.feed)
    )
