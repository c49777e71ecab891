"""Start a per-site model.

Each site takes its state at its own last value, and is simulated from there to the record's end.
A site with no value has only been simulated, and so is in the stationary law.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from xwindgen.blocks import Arrays, Period, select_sites
from xwindgen.kernels.noise import Noise, Stream
from xwindgen.models.sites.family import MAX_ROWS, Draws, SiteFamily, repeat_rows
from xwindgen.models.starting.recalling import Chances, recall
from xwindgen.models.starting.recent import Recent, choose


def states(
    family: SiteFamily[Any], sites: Arrays, shared: Arrays, recent: Recent, noises: Sequence[Noise]
) -> list[Any]:
    """The state at the last step, for each group of members that `render` simulates together."""
    seen = ~np.isnan(recent.values[:, 0])
    last = np.where(seen, np.arange(seen.shape[1]), -1).max(1)
    known = {}
    for time in np.unique(last[last >= 0]).tolist():
        which = np.flatnonzero(last == time)
        until = Recent(recent.values[which, :, : time + 1], recent.clock, recent.steps[: time + 1])
        known[int(until.steps[-1])] = (
            which,
            recall(family, select_sites(sites, which), shared, until),
        )
    size = max(MAX_ROWS // len(last), 1)
    groups = (noises[start : start + size] for start in range(0, len(noises), size))
    return [_catch_up(family, sites, shared, recent, known, group) for group in groups]


def _catch_up(
    family: SiteFamily[Any],
    sites: Arrays,
    shared: Arrays,
    recent: Recent,
    known: dict[int, tuple[np.ndarray, Any]],
    noises: Sequence[Noise],
) -> Any:
    """Simulate to the last step. `known` gives some sites their state at steps on the way."""
    own = {**family.dynamics_parameters, **family.season.parameters}
    rows = {name: repeat_rows(sites[name], len(noises)) for name in own if name in sites}
    draws = partial(Draws, family.coupling, sites, shared, noises=noises)
    count, stops = len(sites["site_id"]), {*known, int(recent.steps[-1])}
    state, previous = None, None
    if sum(len(which) for which, _ in known.values()) == count:
        previous = min(known) - 1  # no site needs a warm-up
    else:
        stops.add(int(recent.steps[0]))
    for step in sorted(stops):
        period = Period(recent.clock, np.array([step]), previous)
        state, previous = family._walk(rows, shared, period, draws, state)[1], step
        if step in known:
            which, recalled = known[step]
            places = count * np.arange(len(noises))[:, None] + which
            _overwrite(state, recalled, places, noises, sites["site_id"][which], step)
    return state


def _overwrite(
    state: Any,
    recalled: Any,
    places: np.ndarray,
    noises: Sequence[Noise],
    ids: np.ndarray,
    step: int,
) -> None:
    """Write some sites' state into the rows `places` (member, site) of a nested `state`."""
    if isinstance(recalled, Chances):
        stream = Stream.INITIAL + recalled.layer
        uniform = np.stack([noise.uniform(stream, ids, step, 1)[:, 0] for noise in noises])
        state[places] = choose(recalled.regimes, uniform)
    elif isinstance(recalled, tuple):
        for part, new in zip(state, recalled, strict=True):
            _overwrite(part, new, places, noises, ids, step)
    elif recalled is not None:
        state[places] = recalled
