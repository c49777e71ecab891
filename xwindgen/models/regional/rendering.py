"""Turn simulated modes into values at sites."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from xwindgen.blocks import Arrays, Period
from xwindgen.kernels import maps
from xwindgen.kernels.lookup import look_up
from xwindgen.kernels.noise import Noise, Stream
from xwindgen.margins.cycles import evaluate
from xwindgen.margins.trends import cycle_slots
from xwindgen.margins.vectors import magnitude
from xwindgen.models.regional.parameters import (
    Cycles,
    Dynamics,
    Finish,
    Library,
    Loadings,
    Night,
    Swings,
    Texture,
)
from xwindgen.models.regional.sampling import Sources
from xwindgen.models.regional.simulation import Weather, blend
from xwindgen.models.regional.texture import add_texture

MAX_RESIDUAL_MEMORY, MAX_TEXTURE_MEMORY = 0.95, 0.985
# Long enough for each to forget its start below float32 rounding, so it needs no state.
_RESIDUAL_WARMUP, _TEXTURE_WARMUP = 330, 1100
_SLAB_VALUES = 2**15


@dataclass(frozen=True)
class Scoring:
    """What gives some sites their normal scores. Without a texture, they have residuals."""

    ids: np.ndarray
    loadings: Loadings
    texture: Texture | None

    @property
    def textured(self) -> bool:
        return self.texture is not None and self.texture.fast_texture.size > 0


@dataclass(frozen=True)
class Sites:
    """All that rendering needs of some sites. `swing_pattern` is (site, pattern)."""

    scoring: Scoring
    cycles: Cycles
    finish: Finish
    swing_pattern: np.ndarray
    night: Night | None = None
    # From an initial record: its last step, and the residuals (site, component) there or NaN.
    initial: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def read(cls, arrays: Arrays) -> Self:
        started, ids = "initial_residual" in arrays, arrays["site_id"]
        initial = (arrays["initial_step"][:1], arrays["initial_residual"]) if started else None
        scoring = Scoring(ids, Loadings.read(arrays), Texture.read_any(arrays))
        swings = Swings.read_any(arrays)
        pattern = swings.swing_pattern if swings else np.zeros((len(ids), 0), np.float32)
        return cls(
            scoring,
            Cycles.read(arrays),
            Finish.read(arrays),
            pattern,
            Night.read_any(arrays),
            initial,
        )


class Driver(NamedTuple):
    """One member's `Weather`, with its storminess blended and the terms of the cycles.

    After an initial record, the last two are the member's sources at that record's last step.
    """

    modes: np.ndarray
    storminess: np.ndarray
    swing: np.ndarray
    regime: np.ndarray
    positions: np.ndarray
    weights: np.ndarray
    basis: np.ndarray
    first_positions: np.ndarray
    first_weights: np.ndarray

    @classmethod
    def of(
        cls, weather: Weather, dynamics: Dynamics, basis: np.ndarray, first: Sources | None = None
    ) -> Self:
        blended = weather._replace(storminess=blend(dynamics.storminess_spread, weather.storminess))
        return cls(*blended, basis, *(first or weather.at(slice(0)).sources))

    @classmethod
    def read(cls, arrays: Arrays) -> Self:
        return cls(*(arrays[name] for name in cls._fields))

    @property
    def forcing(self) -> np.ndarray:
        """The series (term, time) that a site's level and its log factor on speed are sums of."""
        return np.vstack([self.basis, self.swing, self.storminess])


def render(
    sites: Sites, library: Library | None, period: Period, noise: Noise, driver: Driver
) -> np.ndarray:
    """Values (site, component, time), which lie in memory as (component, time, site)."""
    loadings = _by_component(sites.scoring.loadings.loadings)
    fields = np.matmul(driver.modes.T, loadings, dtype=np.float32)
    values = fields.transpose(2, 0, 1)
    sources = Sources(driver.positions, driver.weights)
    _add_remainder(fields, sites.scoring, library, period, noise, sources)
    if sites.initial:
        _follow_initial(values, sites, library, period, noise, driver)
    _finish(fields, sites, driver)
    if sites.night and sites.night.dark.any():
        values[:, 0][sites.night.at(cycle_slots(period.clock, period.steps))] = 0
    return values


def _by_component(coefficients: np.ndarray) -> np.ndarray:
    """From (site, component, term) to (component, term, site)."""
    return np.ascontiguousarray(coefficients.transpose(1, 2, 0))


def _finish(fields: np.ndarray, sites: Sites, driver: Driver) -> None:
    """Apply `restore`, `raw_speed` and the maps of speed and direction, in place.

    The fit needs those stages one by one. Here they are fused for speed, and a test holds the two
    ways equal.
    """
    cycles, finish = sites.cycles, sites.finish
    components, steps, width = fields.shape
    forcing, level_terms = driver.forcing.T, cycles.mean_cycle
    if components == 1:
        level_terms = np.concatenate([level_terms, sites.swing_pattern[:, None]], -1)
    mean, log_spread = _by_component(level_terms), _by_component(cycles.log_spread_cycle)
    log_gain = _gain_terms(sites, len(driver.storminess)).T.copy()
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
        (level, factor), harmonics = room[:, : len(terms)], terms[:, : len(driver.basis)]
        for i, slab in enumerate(slabs):
            np.matmul(terms[:, : mean.shape[1]], mean[i], out=level)
            np.exp(np.matmul(harmonics, log_spread[i], out=factor), out=factor)
            maps.restore(slab, anomalies[i], factor, level)
        if components == 1:
            maps.finish_scalars(slabs[0], speed, floor)
        else:
            np.exp(np.matmul(terms, log_gain, out=factor), out=factor)
            maps.finish_vectors(slabs[0], slabs[1], factor, speed, floor, turn)


def remainder(
    scoring: Scoring, library: Library | None, period: Period, noise: Noise, sources: Sources
) -> np.ndarray:
    """What the modes leave out of the scores: (site, component, time)."""
    width, components = scoring.loadings.residual_spread.shape
    fields = np.zeros((components, len(period.steps), width), np.float32)
    _add_remainder(fields, scoring, library, period, noise, sources)
    return np.ascontiguousarray(fields.transpose(2, 0, 1))


def _add_remainder(
    fields: np.ndarray,
    scoring: Scoring,
    library: Library | None,
    period: Period,
    noise: Noise,
    sources: Sources,
) -> None:
    if library and scoring.texture and scoring.textured:
        add_texture(fields, scoring.texture, library, period, noise, sources)
    elif scoring.loadings.residual_spread.any():
        _add_residuals(fields, scoring.loadings, scoring.ids, period, noise)


def _add_residuals(
    fields: np.ndarray, loadings: Loadings, ids: np.ndarray, period: Period, noise: Noise
) -> None:
    """An AR(1) at each site, independent of the others."""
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


def _follow_initial(
    scores: np.ndarray,
    sites: Sites,
    library: Library | None,
    period: Period,
    noise: Noise,
    driver: Driver,
) -> None:
    """Add what moves the remainder onto an initial record's at its last step, and then fades."""
    assert sites.initial
    (last, wanted), scoring = sites.initial, sites.scoring
    first = Sources(driver.first_positions, driver.first_weights)
    reach = _TEXTURE_WARMUP if scoring.textured else _RESIDUAL_WARMUP
    lead = (period.steps - last)[period.steps <= last + reach].astype(np.float32)
    if lead.size and (first.positions.size or not scoring.textured):
        own = remainder(scoring, library, Period(period.clock, last, None), noise, first)
        limit = MAX_TEXTURE_MEMORY if scoring.textured else MAX_RESIDUAL_MEMORY
        memory = scoring.loadings.residual_memory.clip(0, limit)[..., None]
        scores[..., : lead.size] += np.nan_to_num(wanted[..., None] - own) * memory**lead


def restore(cycles: Cycles, scores: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Map scores to anomalies, and put the cycles back."""
    values = look_up(scores, cycles.anomaly_span, cycles.anomaly_table)
    spread = evaluate(cycles.log_spread_cycle, basis)
    values *= np.exp(spread, out=spread)
    values += evaluate(cycles.mean_cycle, basis)
    return values


def raw_speed(sites: Sites, values: np.ndarray, driver: Driver) -> np.ndarray:
    """The speed before its last map. A scalar is its own speed, to which the swing is added."""
    if values.shape[1] == 1:
        return values[:, 0] + sites.swing_pattern @ driver.swing
    gain = _gain_terms(sites, len(driver.storminess)) @ driver.forcing
    return np.multiply(np.exp(gain, out=gain), magnitude(values), out=gain)


def _gain_terms(sites: Sites, leading: int) -> np.ndarray:
    """The log factor on speed, per unit of each of `Driver.forcing`."""
    # Storminess borrows the leading modes' patterns, so it is as widespread as the weather is.
    pattern = sites.scoring.loadings.loadings[..., :leading].sum(1)
    pattern /= np.linalg.norm(pattern, axis=1, keepdims=True) + np.float32(1e-6)
    return np.hstack([sites.finish.log_gain_cycle, sites.swing_pattern, pattern])
