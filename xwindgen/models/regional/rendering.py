"""Turn simulated modes into values at sites."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from xwindgen.blocks import Arrays, Period
from xwindgen.kernels import maps
from xwindgen.kernels.lookup import look_up
from xwindgen.kernels.noise import Noise, Stream
from xwindgen.margins.cycles import evaluate
from xwindgen.margins.vectors import magnitude
from xwindgen.models.regional.parameters import (
    Cycles,
    Finish,
    Loadings,
)

MAX_RESIDUAL_MEMORY = 0.95
# Long enough for a residual to forget its start below float32 rounding, so it needs no state.
_RESIDUAL_WARMUP = 330
_SLAB_VALUES = 2**15


@dataclass(frozen=True)
class Sites:
    """All that rendering needs of some sites."""

    ids: np.ndarray
    loadings: Loadings
    cycles: Cycles
    finish: Finish
    # From an initial record: its last step, and the residuals (site, component) there or NaN.
    initial: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def read(cls, arrays: Arrays) -> Self:
        started = "initial_residual" in arrays
        initial = (arrays["initial_step"][:1], arrays["initial_residual"]) if started else None
        records = Loadings.read(arrays), Cycles.read(arrays), Finish.read(arrays)
        return cls(arrays["site_id"], *records, initial)


class Driver(NamedTuple):
    """What one member's sites share. The last axis of each array is time."""

    modes: np.ndarray
    storminess: np.ndarray
    regime: np.ndarray
    basis: np.ndarray

    @classmethod
    def read(cls, arrays: Arrays) -> Self:
        return cls(*(arrays[name] for name in cls._fields))


def render(sites: Sites, period: Period, noise: Noise, driver: Driver) -> np.ndarray:
    """Values (site, component, time), which lie in memory as (component, time, site)."""
    fields = np.matmul(driver.modes.T, _by_component(sites.loadings.loadings), dtype=np.float32)
    values = fields.transpose(2, 0, 1)
    if sites.loadings.residual_spread.any():
        _add_residuals(fields, sites.loadings, sites.ids, period, noise)
    if sites.initial:
        _follow_initial(values, sites, period, noise)
    _finish(fields, sites, driver.basis, driver.storminess)
    return values


def _by_component(coefficients: np.ndarray) -> np.ndarray:
    """From (site, component, term) to (component, term, site)."""
    return np.ascontiguousarray(coefficients.transpose(1, 2, 0))


def _finish(fields: np.ndarray, sites: Sites, basis: np.ndarray, storminess: np.ndarray) -> None:
    """Apply `restore`, `raw_speed` and the maps of speed and direction, in place.

    The fit needs those stages one by one. Here they are fused for speed, and a test holds the two
    ways equal.
    """
    cycles, finish = sites.cycles, sites.finish
    components, steps, width = fields.shape
    forcing = np.vstack([basis, storminess]).T
    mean, log_spread = _by_component(cycles.mean_cycle), _by_component(cycles.log_spread_cycle)
    log_gain = _gain_terms(finish.log_gain_cycle, sites.loadings, len(storminess)).T.copy()
    spans, tables = cycles.anomaly_span, cycles.anomaly_table
    anomalies = [maps.tables(spans[:, i], tables[:, i]) for i in range(components)]
    speed = maps.tables(finish.speed_span, finish.speed_table)
    turn = maps.tables(np.tile([0, 4], (width, 1)), finish.turn_table)
    floor = np.ascontiguousarray(finish.floor, np.float32)
    # The same two small arrays serve every slab of time, so they stay in the cache.
    length = min(max(_SLAB_VALUES // width, 1), steps)
    room = np.empty((2, length, width), np.float32)
    for start in range(0, steps, length):
        slabs, terms = fields[:, start : start + length], forcing[start : start + length]
        (level, factor), harmonics = room[:, : len(terms)], terms[:, : len(basis)]
        for i, slab in enumerate(slabs):
            np.matmul(harmonics, mean[i], out=level)
            np.exp(np.matmul(harmonics, log_spread[i], out=factor), out=factor)
            maps.restore(slab, anomalies[i], factor, level)
        if components == 1:
            maps.finish_scalars(slabs[0], speed, floor)
        else:
            np.exp(np.matmul(terms, log_gain, out=factor), out=factor)
            maps.finish_vectors(slabs[0], slabs[1], factor, speed, floor, turn)


def residuals(loadings: Loadings, ids: np.ndarray, period: Period, noise: Noise) -> np.ndarray:
    """What the modes leave out: an AR(1) at each site, independent of the others."""
    width, components = loadings.residual_spread.shape
    fields = np.zeros((components, len(period.steps), width), np.float32)
    _add_residuals(fields, loadings, ids, period, noise)
    return np.ascontiguousarray(fields.transpose(2, 0, 1))


def _add_residuals(
    fields: np.ndarray, loadings: Loadings, ids: np.ndarray, period: Period, noise: Noise
) -> None:
    stretches = list(Period(period.clock, period.steps, None).stretches(_RESIDUAL_WARMUP))
    for i, field in enumerate(fields):
        memory = loadings.residual_memory[:, i].astype(float).clip(0, MAX_RESIDUAL_MEMORY)
        scale = (loadings.residual_spread[:, i] * np.sqrt(1 - memory**2)).astype(np.float32)
        series = 2 * ids.astype(np.int64) + i
        last, done = np.zeros_like(memory), 0
        for stretch in stretches:
            last *= not stretch.restart
            kept = field[done : done + stretch.length - stretch.keep.start]
            address = noise.address(Stream.SITE, series, stretch.first)
            maps.add_first_order(kept, stretch.keep.start, address, scale, memory, last)
            done += len(kept)


def _follow_initial(scores: np.ndarray, sites: Sites, period: Period, noise: Noise) -> None:
    """Add what moves the residuals onto an initial record's at its last step, and then fades."""
    assert sites.initial
    (last, wanted), loadings = sites.initial, sites.loadings
    lead = (period.steps - last)[period.steps <= last + _RESIDUAL_WARMUP].astype(np.float32)
    if lead.size:
        own = residuals(loadings, sites.ids, Period(period.clock, last, None), noise)
        shift = np.nan_to_num(wanted[..., None] - own)
        memory = loadings.residual_memory.clip(0, MAX_RESIDUAL_MEMORY)[..., None]
        scores[..., : lead.size] += shift * memory**lead


def restore(cycles: Cycles, scores: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Map scores to anomalies, and put the cycles back."""
    values = look_up(scores, cycles.anomaly_span, cycles.anomaly_table)
    spread = evaluate(cycles.log_spread_cycle, basis)
    values *= np.exp(spread, out=spread)
    values += evaluate(cycles.mean_cycle, basis)
    return values


def raw_speed(
    log_gain_cycle: np.ndarray,
    loadings: Loadings,
    values: np.ndarray,
    basis: np.ndarray,
    storminess: np.ndarray,
) -> np.ndarray:
    """The speed before its quantile map. A scalar variable is its own speed."""
    if values.shape[1] == 1:
        return values[:, 0]
    gain = _gain_terms(log_gain_cycle, loadings, len(storminess)) @ np.vstack([basis, storminess])
    return np.multiply(np.exp(gain, out=gain), magnitude(values), out=gain)


def _gain_terms(log_gain_cycle: np.ndarray, loadings: Loadings, leading: int) -> np.ndarray:
    """The log factor on speed, per unit of each harmonic and then of each mode's storminess."""
    # Storminess borrows the leading modes' patterns, so it is as widespread as the weather is.
    pattern = loadings.loadings[..., :leading].sum(1)
    pattern /= np.linalg.norm(pattern, axis=1, keepdims=True) + np.float32(1e-6)
    return np.hstack([log_gain_cycle, pattern])
