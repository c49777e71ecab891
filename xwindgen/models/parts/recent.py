"""A record's last steps, as all families see them."""

from typing import NamedTuple

import numpy as np

from xwindgen.blocks import Arrays
from xwindgen.margins.halves import complete_halves
from xwindgen.margins.perturbing import unchanged
from xwindgen.margins.vectors import to_components
from xwindgen.records.clock import Clock
from xwindgen.records.screening import drop_impossible
from xwindgen.records.variables import Quantity


class Recent(NamedTuple):
    """`values` (site, component, time) at consecutive `steps`, with NaN where none is known."""

    values: np.ndarray
    clock: Clock
    steps: np.ndarray


def read_recent(
    quantity: Quantity, sites: Arrays, shared: Arrays, clock: Clock, steps: np.ndarray
) -> Recent:
    """The record at `steps`, as components in the climate that the model was fitted to."""
    held, ready = shared["initial_steps"], "initial_components" in sites  # from an outer family
    with np.errstate(over="ignore"):  # a fill value beyond float32 is dropped as infinite
        given = sites["initial_components" if ready else "initial_values"].astype(np.float32)
    if not ready:
        drop_impossible(given, quantity)
    values = np.full((*given.shape[:2], len(steps)), np.nan, np.float32)
    values[..., np.isin(steps, held)] = given[..., np.isin(held, steps)]
    if not ready:
        complete_halves(values, quantity, clock, steps, alone=True)
        values = unchanged(quantity, sites, to_components(values, quantity), clock.month(steps))
    return Recent(values, clock, steps)


def latest_first(series: np.ndarray, count: int, default: float = 0.0) -> np.ndarray:
    """The last `count` of `series` (..., time). A missing one is taken from the step after it."""
    lags = series[..., : -count - 1 : -1].copy()
    if lags.shape[-1] < count:
        lags = np.pad(lags, [(0, 0)] * (lags.ndim - 1) + [(0, count - lags.shape[-1])], "edge")
    for lag in range(count):
        later = lags[..., lag - 1] if lag else default
        lags[..., lag] = np.where(np.isnan(lags[..., lag]), later, lags[..., lag])
    return lags


def choose(chances: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Draw an index into the last axis of `chances` for each `uniform` number."""
    below = chances.cumsum(-1)
    return (below[..., :-1] < uniform[..., None] * below[..., -1:]).sum(-1)
