"""The tasks of a simulation: drive a chunk of time, and render a block of sites from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xwindgen.blocks import Arrays, Period, Weighed, flatten_sites, select_sites
from xwindgen.engine.graph.threads import run_task
from xwindgen.kernels.noise import Noise
from xwindgen.kernels.transpose import put_columns
from xwindgen.margins.perturbing import changed, is_perturbed, solved
from xwindgen.margins.vectors import from_components
from xwindgen.models.base import Family
from xwindgen.records.clock import Clock, from_runs
from xwindgen.records.screening import is_simulated
from xwindgen.records.variables import Quantity

# Smaller batches would suit the cache, but Dask's workers hand freed memory straight back to the
# system, and NumPy asks for huge pages, which are cheap to get again, only from 4 MiB up.
_BATCH_VALUES, _BATCH_SITES = 2**21, 64


@dataclass(frozen=True)
class Run(Weighed):
    """What every task of one ensemble needs."""

    family: Family[Any]
    shared: Arrays
    clock: Clock
    seed: int

    @property
    def has_initial(self) -> bool:
        return "initial_steps" in self.shared


@dataclass(frozen=True)
class Link(Weighed):
    """One chunk of members and time: for each member, its noise and its driver."""

    run: Run
    period: Period
    noises: list[Noise]
    drivers: list[Arrays]


@dataclass(frozen=True)
class Sites(Weighed):
    """The parameters of one block's fitted sites, flattened.

    A variable that is not simulated at a site holds its `constant` (site, component) there.
    """

    shape: tuple[int, ...]
    fitted: np.ndarray
    parameters: Arrays
    constant: np.ndarray


def drive(
    run: Run, members: np.ndarray, runs: np.ndarray, carried: tuple[int, list[Any]] | None
) -> tuple[Link, tuple[int, list[Any]]]:
    noises = [Noise(run.seed ^ run.family.noise_key, member) for member in members.tolist()]
    previous, states = carried or _first_states(run, noises)
    period = Period(run.clock, from_runs(runs), previous)
    results = [
        run.family.drive(run.shared, period, noise, state)
        for noise, state in zip(noises, states, strict=True)
    ]
    drivers, states = map(list, zip(*results, strict=True))
    return Link(run, period, noises, drivers), (int(period.steps[-1]), states)


def _first_states(run: Run, noises: list[Noise]) -> tuple[int | None, list[Any]]:
    if run.has_initial:
        return run.family.start_shared(run.shared, run.clock, noises)
    return None, [None] * len(noises)


def regimes_of(link: Link) -> np.ndarray:
    return np.stack([driver["regime"] for driver in link.drivers])


def gather_sites(*blocks: np.ndarray, names: tuple[str, ...], quantity: Quantity) -> Sites:
    shape = blocks[names.index("status")].shape
    flat = flatten_sites(len(shape), names, *blocks)
    constant = flat.pop("constant_value")
    fitted = is_simulated(flat["status"])
    parameters = flat if fitted.all() else select_sites(flat, fitted)
    return Sites(shape, fitted, parameters | solved(quantity, parameters), constant)


def render_values(link: Link, sites: Sites) -> np.ndarray:
    """`render`, for a family whose sites have no state."""
    return run_task(render, link, sites, None)[0]


def render(link: Link, sites: Sites, state: Any) -> tuple[np.ndarray, Any]:
    """A block (variable, member, time, *space), and the sites' state at its end."""
    family, steps = link.run.family, len(link.period.steps)
    count, regimes = len(family.quantity.names), len(family.site_regimes)
    shape = count + regimes, len(link.noises), steps
    out = np.empty((*shape, sites.fitted.size), np.float32)
    columns = np.flatnonzero(sites.fitted)
    size = _BATCH_SITES * math.ceil(_BATCH_VALUES / (count * steps * _BATCH_SITES))
    if family.sites_remember:  # these draw a block's common noise once, and keep one state
        size = max(len(columns), 1)
    for start in range(0, len(columns), size):
        rows = slice(start, start + size)
        batch = select_sites(sites.parameters, rows)
        members, state = _simulate(link, batch, state)
        for member, components in enumerate(members):
            values = _finish(components, batch, family, link.period)
            for variable in range(len(out)):
                put_columns(values[:, variable], columns[rows], out[variable, member])
    _fill_unfitted(out, sites, family.quantity)
    return out.reshape(*shape, *sites.shape), state


def _fill_unfitted(out: np.ndarray, sites: Sites, quantity: Quantity) -> None:
    out[len(quantity.names) :, ..., ~sites.fitted] = -1
    for prefix, span, part in zip(quantity.prefixes, quantity.spans, quantity.parts, strict=True):
        lacking = ~sites.fitted
        lacking[sites.fitted] = ~is_simulated(sites.parameters[f"{prefix}status"])
        if lacking.any():
            constant = from_components(sites.constant[lacking, span, None], part)
            out[span, ..., lacking] = constant.T[0][:, None, None]


def _simulate(link: Link, batch: Arrays, state: Any) -> tuple[Sequence[np.ndarray], Any]:
    run = link.run
    if state is None and run.has_initial:
        batch, state = run.family.start_sites(batch, run.shared, run.clock, link.noises)
    with np.errstate(invalid="ignore"):  # `_finish` says more about a NaN
        return run.family.render(batch, run.shared, link.period, link.noises, link.drivers, state)


def _finish(
    components: np.ndarray, sites: Arrays, family: Family[Any], period: Period
) -> np.ndarray:
    """One member's variables, and then the sites' own regimes."""
    with np.errstate(invalid="ignore"):  # one pass, since only finite values times 0 are 0
        damaged = np.vecdot(components, np.zeros(components.shape[-1], components.dtype)).any()
    if damaged:
        raise ValueError(
            "The model gave NaN or infinity at a fitted site, so its parameters are damaged or "
            "were edited. Open the original again, or refit."
        )
    values, regimes = np.split(components, [len(family.quantity.names)], axis=1)
    if is_perturbed(family.quantity, sites):
        values = changed(family.quantity, sites, values, period.clock.month(period.steps))
        family.constrain(sites, values, period)
    values = from_components(values, family.quantity)
    return np.concatenate([values, regimes], 1) if regimes.size else values
