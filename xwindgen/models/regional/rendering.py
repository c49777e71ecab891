"""Turn simulated modes into values at sites."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from xwindgen.blocks import Arrays, Period
from xwindgen.kernels import maps
from xwindgen.kernels.cycles import add_cycles, put_back
from xwindgen.kernels.lookup import look_up, look_up_in_place, rows
from xwindgen.kernels.noise import Noise, Stream
from xwindgen.margins.cycles import Harmonics, evaluate
from xwindgen.margins.vectors import magnitude
from xwindgen.models.regional.parameters import (
    Cycles,
    Dynamics,
    Finish,
    Library,
    Loadings,
    Swings,
    Texture,
)
from xwindgen.models.regional.sampling import Sources
from xwindgen.models.regional.simulation import Weather, blend
from xwindgen.models.regional.texture import add_texture
from xwindgen.models.regional.windiness import windiness

MAX_RESIDUAL_MEMORY, MAX_TEXTURE_MEMORY = 0.95, 0.985
# Long enough for each to forget its start below float32 rounding, so it needs no state.
_RESIDUAL_WARMUP, _TEXTURE_WARMUP = 330, 1100
_SITES = 16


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
    # From an initial record: its last step, and the residuals (site, component) there or NaN.
    initial: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def read(cls, arrays: Arrays) -> Self:
        started, ids = "initial_residual" in arrays, arrays["site_id"]
        initial = (arrays["initial_step"][:1], arrays["initial_residual"]) if started else None
        scoring = Scoring(ids, Loadings.read(arrays), Texture.read_any(arrays))
        swings = Swings.read_any(arrays)
        pattern = swings.swing_pattern if swings else np.zeros((len(ids), 0), np.float32)
        return cls(scoring, Cycles.read(arrays), Finish.read(arrays), pattern, initial)


class Driver(NamedTuple):
    """One member's `Weather`, with its storminess blended, its windiness and the cycles' terms.

    `render` needs only the constant and the annual terms, so a simulation passes no others.
    After an initial record, the last two are the member's sources at that record's last step.
    """

    modes: np.ndarray
    storminess: np.ndarray
    swing: np.ndarray
    regime: np.ndarray
    positions: np.ndarray
    weights: np.ndarray
    windiness: np.ndarray
    basis: np.ndarray
    first_positions: np.ndarray
    first_weights: np.ndarray

    @classmethod
    def of(
        cls, weather: Weather, dynamics: Dynamics, basis: np.ndarray, first: Sources | None = None
    ) -> Self:
        blended = weather._replace(storminess=blend(dynamics.storminess_spread, weather.storminess))
        windy = windiness(dynamics.windiness_form, weather.modes)
        return cls(*blended, windy, basis, *(first or weather.at(slice(0)).sources))

    @classmethod
    def read(cls, arrays: Arrays) -> Self:
        return cls(*(arrays[name] for name in cls._fields))


def render(
    sites: Sites, library: Library | None, period: Period, noise: Noise, driver: Driver
) -> np.ndarray:
    """Values (site, component, time)."""
    values = evaluate(_single(sites.scoring.loadings.loadings), _single(driver.modes))
    sources = Sources(driver.positions, driver.weights)
    _add_remainder(values, sites.scoring, library, period, noise, sources)
    if sites.initial:
        _follow_initial(values, sites, library, period, noise, driver)
    _finish(values, sites, period, driver)
    return values


def _single(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, np.float32)


def _finish(scores: np.ndarray, sites: Sites, period: Period, driver: Driver) -> None:
    """Apply `restore`, `raw_speed` and the maps of speed and direction, in place.

    The fit needs those stages one by one, and at scattered times. A test holds the two ways equal.
    """
    cycles, finish, series = sites.cycles, sites.finish, scores.reshape(-1, len(period.steps))
    harmonics = Harmonics.of_size(period.clock, cycles.mean_cycle.shape[-1])
    waves = harmonics.waves(period.clock, period.steps, driver.basis)
    look_up_in_place(scores, cycles.anomaly_span, cycles.anomaly_table)
    mean, spread = (rows(c, scores.shape[:2]) for c in (cycles.mean_cycle, cycles.log_spread_cycle))
    put_back(series, np.zeros(len(series), np.float32), mean, spread, waves)
    patterns, weather = _weather_terms(sites, driver)
    gain = _single(finish.log_gain_cycle)
    tables = [
        _single(a) for a in (finish.speed_span, finish.speed_table, finish.floor, finish.turn_table)
    ]
    # One small array serves all sites in turn, as fresh memory is slow to come by.
    room = np.empty((min(len(scores), _SITES), scores.shape[2]), np.float32)
    for some in (slice(start, start + _SITES) for start in range(0, len(scores), _SITES)):
        change = np.dot(patterns[some], weather, out=room[: len(scores[some])])
        if scores.shape[1] == 2:
            add_cycles(change, gain[some], waves)
        maps.finish(scores[some], change, *(table[some] for table in tables))


def remainder(
    scoring: Scoring, library: Library | None, period: Period, noise: Noise, sources: Sources
) -> np.ndarray:
    """What the modes leave out of the scores: (site, component, time)."""
    scores = np.zeros((*scoring.loadings.residual_spread.shape, len(period.steps)), np.float32)
    _add_remainder(scores, scoring, library, period, noise, sources)
    return scores


def _add_remainder(
    scores: np.ndarray,
    scoring: Scoring,
    library: Library | None,
    period: Period,
    noise: Noise,
    sources: Sources,
) -> None:
    if library and scoring.texture and scoring.textured:
        add_texture(scores, scoring.texture, library, period, noise, sources)
    elif scoring.loadings.residual_spread.any():
        _add_residuals(scores, scoring.loadings, scoring.ids, period, noise)


def _add_residuals(
    scores: np.ndarray, loadings: Loadings, ids: np.ndarray, period: Period, noise: Noise
) -> None:
    """An AR(1) at each site, independent of the others."""
    memory = loadings.residual_memory.astype(float).clip(0, MAX_RESIDUAL_MEMORY).ravel()
    scale = loadings.residual_spread.ravel() * np.sqrt(1 - memory**2)
    laws, done = np.column_stack([memory, scale, np.zeros_like(memory)]), 0
    series = (2 * ids.astype(np.int64)[:, None] + np.arange(scores.shape[1])).ravel()
    for stretch in Period(period.clock, period.steps, None).stretches(_RESIDUAL_WARMUP):
        laws[:, 2] *= not stretch.restart
        shocks = noise.normal(Stream.SITE, series, stretch.first, stretch.length)
        maps.add_first_order(scores.reshape(len(laws), -1), done, shocks, stretch.keep.start, laws)
        done += stretch.length - stretch.keep.start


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
    change = np.dot(*_weather_terms(sites, driver))
    if values.shape[1] == 1:
        return np.add(change, values[:, 0], out=change)
    change += sites.finish.log_gain_cycle @ driver.basis
    return np.multiply(np.exp(change, out=change), magnitude(values), out=change)


def _weather_terms(sites: Sites, driver: Driver) -> tuple[np.ndarray, np.ndarray]:
    """The patterns (site, term) and the series (term, time) of swings, storminess and windiness.

    Their product adds to the logarithm of a vector's speed, or to a scalar.
    """
    loadings, patterns, series = sites.scoring.loadings.loadings, sites.swing_pattern, driver.swing
    if loadings.shape[1] == 2 and driver.storminess.any():
        # Storminess borrows the leading modes' patterns, so it is as widespread as the weather is.
        pattern = loadings[..., : len(driver.storminess)].sum(1)
        pattern /= np.linalg.norm(pattern, axis=1, keepdims=True) + np.float32(1e-6)
        patterns, series = np.hstack([patterns, pattern]), np.vstack([series, driver.storminess])
    if (windy := sites.scoring.loadings.windiness_pattern) is not None and windy.any():
        patterns, series = np.hstack([patterns, windy]), np.vstack([series, driver.windiness])
    return _single(patterns), _single(series)
