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
    regimes: Any,
) -> xr.Dataset:
    numbers, seed = resolve_members(members), resolve_seed(seed)
    followed = Following.read(model, covariates, reference, regimes)
    if initial is None:  # otherwise the run starts where that record ends
        dates = followed.dates(model, dates)
    begun = resolve_start(model, initial, dates)
    model, timeline = followed.bind(begun.model, begun.timeline), begun.timeline
    sizes = resolve_chunks(model, len(numbers), len(timeline.steps), chunks)
    return build(model, timeline, numbers, seed, sizes, begun.pending)
