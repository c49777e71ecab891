"""Each site's parameters: its loadings, and the maps from the model's own law to the record's.

The maps are fixed at fit time. Ranking an ensemble instead would tie its values to its size.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from xwindgen.blocks import Arrays, Weighed, join_sites
from xwindgen.kernels.lookup import look_up
from xwindgen.margins.cycles import Basis, CycleFitter, Harmonics, evaluate
from xwindgen.margins.quantiles import (
    WINDOW,
    floor_of,
    quantiles,
    smoothed,
    speed_knots,
    tabulate,
    with_tails,
)
from xwindgen.margins.rose import SECTORS, fit_turns
from xwindgen.margins.tails import Tails
from xwindgen.margins.vectors import magnitude
from xwindgen.models.parts.modes import Coverage, Modes
from xwindgen.models.regional import rendering
from xwindgen.models.regional.dynamics import reflection
from xwindgen.models.regional.fronts import steepening
from xwindgen.models.regional.parameters import Cycles, Finish, Loadings
from xwindgen.models.regional.rendering import Driver, Scoring, Sites, raw_speed, restore
from xwindgen.models.regional.scores import Scored
from xwindgen.models.regional.stability import Settled
from xwindgen.models.regional.texture import add_texture_at, fit_texture
from xwindgen.models.regional.trial import Course, Trial
from xwindgen.models.regional.windiness import fit_patterns

_BATCH = 32
_NEGLIGIBLE_RESIDUAL = 2e-3
_SMALL_FIELD = 256  # in sites
_LONG_RECORD, _SURE_RECORD = 4000, 20_000  # in steps
_NARROW_WINDOW = 9
_GAIN_ROUNDS = 2

Mapper = Callable[[Scoring], Sites]  # fits the maps that a scoring needs


@dataclass(frozen=True)
class Decomposed(Weighed):
    """The record's modes, the times that they are known at, and what trial runs go through."""

    modes: Modes
    covered: Coverage
    course: Course

    @property
    def thorough(self) -> bool:
        """Whether the field is small enough to afford more care, and the record long enough."""
        return self.covered.sites <= _SMALL_FIELD and len(self.course.record.steps) >= _LONG_RECORD

    @property
    def precise(self) -> bool:
        """Whether it is also so long that the fit's own chance and smoothing would show."""
        return self.thorough and len(self.course.record.steps) >= _SURE_RECORD

    @property
    def window(self) -> int:
        """The levels over which the speed's map is smoothed."""
        return _NARROW_WINDOW if self.precise else WINDOW


def fit_sites(
    scored: Scored,
    swing_pattern: np.ndarray,
    record: Decomposed,
    settled: Settled,
    trial: Trial,
    tails: Tails | None,
    polish: Callable[[Scored, Scoring, Mapper], Scoring] | None,
) -> Arrays:
    """One tile's `Loadings`, `Texture`, `Cycles` and `Finish`."""
    parts, common = [], (trial, _drawn(trial, settled, record), tails)
    for start in range(0, len(scored.ids), _BATCH):
        some, pattern = scored[start : start + _BATCH], swing_pattern[start : start + _BATCH]
        scoring, mapped = regress(some, record, settled), partial(_mapped, some, pattern, *common)
        sites = mapped(polish(some, scoring, mapped) if polish else scoring)
        assert sites.scoring.texture
        records = sites.scoring.loadings, sites.scoring.texture, sites.cycles, sites.finish
        parts.append({name: array for part in records for name, array in part.arrays().items()})
    return join_sites(parts)


def fit_batch(
    scored: Scored,
    swing_pattern: np.ndarray,
    record: Decomposed,
    settled: Settled,
    trial: Trial,
    tails: Tails | None,
) -> Sites:
    mapped = mapper(scored, swing_pattern, record, settled, trial, tails)
    return mapped(regress(scored, record, settled))


def mapper(
    scored: Scored,
    swing_pattern: np.ndarray,
    record: Decomposed,
    settled: Settled,
    trial: Trial,
    tails: Tails | None,
) -> Mapper:
    return partial(_mapped, scored, swing_pattern, trial, _drawn(trial, settled, record), tails)


class _Draws:
    """A `driver` at the record's `times`, with what all sites' maps need of both."""

    def __init__(self, driver: Driver, times: np.ndarray, record: Decomposed) -> None:
        harmonics = Harmonics.of_size(record.course.record.clock, len(driver.basis))
        self.daily = np.arange(harmonics.size) > 2 * harmonics.annual
        self.window, self.gain_rounds = record.window, _GAIN_ROUNDS * record.thorough
        self.basis, self.record_basis = Basis(driver.basis), Basis(record.course.basis)
        self.driver, self.times = driver._replace(basis=self.basis.terms), times


def _drawn(trial: Trial, settled: Settled, record: Decomposed) -> _Draws:
    basis = record.course.basis.take(trial.times, 1)
    driver = Driver.of(trial.weather, settled.process.dynamics, basis)
    return _Draws(driver, trial.times, record)


def _mapped(
    scored: Scored,
    swing_pattern: np.ndarray,
    trial: Trial,
    draws: _Draws,
    tails: Tails | None,
    scoring: Scoring,
) -> Sites:
    scores = evaluate(scoring.loadings.loadings, draws.driver.modes)
    if scoring.texture and scoring.textured and trial.slow:
        add_texture_at(scores, scoring.texture, trial.weather.sources, trial.slow)
    else:
        shocks = np.random.default_rng(0).standard_normal(scores.shape[1:], np.float32)
        scores += scoring.loadings.residual_spread[..., None] * shocks
    sites = unmapped(scored, scoring, swing_pattern)
    return _fit_maps(scored, sites, scores, draws, tails)


def regress(scored: Scored, record: Decomposed, settled: Settled) -> Scoring:
    """Split the scores into the modes and a remainder."""
    times, pieces = record.covered.times, settled.pieces
    series, used = record.modes.series[: len(settled.mode_gain)], record.course.record.steps[times]
    scores = scored.scores.take(times, -1)
    scores -= scores.mean(-1, keepdims=True)
    loadings = evaluate(scores, series.T) / np.float32(len(times))
    scores -= evaluate(loadings, series)
    scores *= np.float32(settled.residual_gain)
    spread = scores.std(-1)
    # A texture's memory only says how fast an initial record fades, which takes hours.
    lag = pieces.stride if pieces else 1
    pairs = np.flatnonzero(used[lag:] - used[:-lag] == lag)
    memory = reflection(scores.take(pairs, -1), scores.take(pairs + lag, -1)).clip(0) ** (1 / lag)
    limit = rendering.MAX_TEXTURE_MEMORY if pieces else rendering.MAX_RESIDUAL_MEMORY
    forms = settled.process.dynamics.windiness_form
    windy = fit_patterns(scored.values, forms, times, series)
    found = Loadings(
        loadings=evaluate(loadings, settled.whitening) * settled.mode_gain.astype(np.float32),
        residual_spread=np.where(spread > _NEGLIGIBLE_RESIDUAL, spread, 0),
        residual_memory=memory.clip(0, limit),
        windiness_pattern=windy * np.float32(settled.windiness_gain),
    )
    if pieces and settled.steepening:
        scores += steepening(scored.values[..., times], used, pieces.fast, settled.steepening)
    return Scoring(scored.ids, found, fit_texture(scores, used, pieces, settled.fast_gain))


def unmapped(scored: Scored, scoring: Scoring, swing_pattern: np.ndarray) -> Sites:
    """Sites that take their scores to be normal, and give their raw speed."""
    anomaly, count = tabulate(*with_tails(scored.levels, scored.anomalies)), len(scored.ids)
    cycles = Cycles(
        anomaly_span=anomaly.span,
        anomaly_table=anomaly.values,
        log_spread_cycle=scored.log_spread,
        mean_cycle=scored.mean,
    )
    identity = np.tile(np.arange(2, dtype=np.float32), (count, 1))
    finish = Finish(
        log_gain_cycle=np.zeros_like(scored.mean[:, 0]),
        turn_table=np.zeros((count, SECTORS + 1), np.float32),
        speed_span=identity,
        speed_table=identity,
        floor=np.full(count, np.finfo(np.float32).min),
    )
    return Sites(scoring, cycles, finish, swing_pattern)


def fit_maps(
    scored: Scored,
    sites: Sites,
    scores: np.ndarray,
    times: np.ndarray,
    driver: Driver,
    record: Decomposed,
) -> Sites:
    """Fit the maps in the order they apply, given `scores` simulated at the record's `times`."""
    return _fit_maps(scored, sites, scores, _Draws(driver, times, record), None)


def _fit_maps(
    scored: Scored, sites: Sites, scores: np.ndarray, draws: _Draws, tails: Tails | None
) -> Sites:
    driver, observed = draws.driver, scored.observed
    anomaly = tabulate(*with_tails(smoothed(quantiles(scores, scored.levels)), scored.anomalies))
    cycles = replace(sites.cycles, anomaly_span=anomaly.span, anomaly_table=anomaly.values)
    actual, finish = magnitude(scored.values), sites.finish
    # A site is compared with the model only at the times when it was observed.
    seen = observed.take(draws.times, 1)
    values = restore(cycles, scores, driver.basis)
    # Regimes that favour a season shift its mean, which the cycle had right already.
    fitter = CycleFitter(draws.basis, seen)
    shift = scored.mean - fitter.mean(values)
    values += evaluate(shift, driver.basis)
    if not observed.all():
        np.copyto(values, np.nan, where=~seen[:, None])
    if values.shape[1] == 2:
        want = CycleFitter(draws.record_basis, observed).log_mean(actual[:, None])
        have = fitter.log_mean(magnitude(values)[:, None])
        finish = replace(finish, log_gain_cycle=(want - have)[:, 0])
    raw = raw_speed(replace(sites, finish=finish), values, driver)
    knots = speed_knots(raw, scored.values, draws.window)
    # The speed's map is not linear, so it bends the cycles that the gain had right. Only the daily
    # one is mended: the annual one holds the chance of a few years, and is better left weakened.
    for _ in range(draws.gain_rounds if values.shape[1] == 2 and draws.daily.any() else 0):
        more = (want - fitter.log_mean(look_up(raw, *tabulate(*knots)).clip(0)[:, None]))[:, 0]
        more *= draws.daily
        finish = replace(finish, log_gain_cycle=finish.log_gain_cycle + more)
        raw *= np.exp(more @ driver.basis)
        knots = speed_knots(raw, scored.values, draws.window)
    speed = tails.speed_map(*knots, raw, actual) if tails else tabulate(*knots)
    if values.shape[1] == 2:  # what becomes a calm has no part in the rose
        np.copyto(values, 0, where=(raw <= speed.span[:, :1])[:, None])
        finish = replace(finish, turn_table=fit_turns(values, scored.values))
    finish = replace(
        finish, speed_span=speed.span, speed_table=speed.values, floor=floor_of(actual)
    )
    return replace(sites, cycles=replace(cycles, mean_cycle=scored.mean + shift), finish=finish)
