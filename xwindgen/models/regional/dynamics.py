"""Fit how the modes move: a switching VAR for the leading ones, an AR(2) for each of the rest."""

from dataclasses import dataclass

import numpy as np

from xwindgen.blocks import Arrays, Weighed
from xwindgen.kernels import switching_var
from xwindgen.margins.cycles import Harmonics
from xwindgen.models.parts import var
from xwindgen.models.parts.calendar import CALENDAR_FEATURES, calendar_features
from xwindgen.models.parts.choices import Labels, regime_count
from xwindgen.models.parts.emissions import RegressionEmissions
from xwindgen.models.parts.forcing import covariate_features
from xwindgen.models.parts.modes import Coverage, Modes
from xwindgen.models.parts.transitions import TiltedTransitions
from xwindgen.models.regional.options import Regional
from xwindgen.models.regional.parameters import (
    SURGE_TERMS,
    WARMUP,
    Dynamics,
    Findings,
)
from xwindgen.models.regional.shocks import History
from xwindgen.models.regional.windiness import no_forms
from xwindgen.records.calendars import DAY
from xwindgen.records.clock import YEAR, Clock

_MEMORY_SPANS = (DAY / 12, DAY / 2, 3 * DAY, 30 * DAY, YEAR)
_STEPS_PER_COEFFICIENT = 15
_SPANS_PER_MODE = 8
_DEFAULT_LEADING = 12
_LONGEST_MEMORY = 5000  # steps; every run has to warm up for several times as long
_SLOW = 10 * DAY
_MAX_PULL = 0.8
_STORMINESS_SPAN = 10 * DAY
_GUST_STEPS = 4
_SWINGS = 15  # the record holds this many of the slowest that are modelled


@dataclass(frozen=True)
class Estimated(Weighed):
    """The dynamics as the likelihood has them. `with_level` joins the last two parts."""

    dynamics: Dynamics
    findings: Findings
    history: History
    fast_coefficients: np.ndarray
    level_pull: np.ndarray


def fit_dynamics(
    modes: Modes,
    covered: Coverage,
    steps: np.ndarray,
    clock: Clock,
    options: Regional,
    known: Labels | None,
    skipped: int,
    inputs: Arrays,
) -> Estimated:
    """The likelihood leaves out at least `skipped` steps after each gap."""
    harmonics = Harmonics.supported_by(clock, steps)
    regimes = regime_count(options)
    steps = steps[covered.times]
    rates = _memory_rates(clock, len(steps))
    leading = leading_count(options, len(modes.series), len(steps))
    values = np.ascontiguousarray(modes.series[:leading].T, float)
    design, steering, usable = switching_var.regressors(values, steps, options.order, rates)
    usable &= var.past_first_lags(steps, skipped)
    _require_unbroken(int(usable.sum()), options, leading)

    outside = covariate_features(inputs, steps)
    features = np.hstack([calendar_features(clock, steps), steering, outside])[usable]
    transitions = TiltedTransitions(features, var.restarts(steps[usable]), regimes)
    slow = int(np.count_nonzero(clock.mean_step / rates > _SLOW))
    pull = _level_weights(values[usable], design[usable], slow)
    # A pull p stretches a memory by 1 / (1 - p). A record cannot tell slower swings from a trend.
    reach = _SWINGS / rates[len(rates) - slow :] / len(steps)
    pull = np.minimum(pull, np.maximum(1 - reach, 0)[:, None])
    departures = _about_level(values[usable], design[usable], pull)
    precision = _precision(leading, options.order, usable.sum() * rates[: len(rates) - slow])
    emissions = RegressionEmissions(*departures, precision, regimes)
    # The modes have unit variance. Clusterings see them at their true sizes.
    sizes = np.sqrt(modes.variance[:leading] / modes.variance[0])
    sized = values[usable] * sizes, design[usable, 1 : 1 + leading] * sizes
    labels = var.prior_labels(options, known, *sized, steps[usable])
    estimate = var.estimate_regimes(transitions, emissions, labels)

    occupancy = estimate.posterior.sum(0) + 1e-9
    strength = covered.strength[usable] @ estimate.posterior / occupancy
    rank = np.arange(regimes) if known else np.argsort(strength)
    posterior = np.zeros((len(steps), regimes))
    posterior[usable] = estimate.posterior[:, rank]
    minor_lags, minor_spread = _fit_minor(modes.series[leading:], steps, posterior)
    size = transitions.size + emissions.size + pull.size
    own = CALENDAR_FEATURES + switching_var.STEERING_FEATURES
    span = max(_STORMINESS_SPAN / clock.mean_step, 1)
    # Kernels are compiled once for each memory layout that they meet.
    tilts = np.hsplit(transitions.tilt[rank], [CALENDAR_FEATURES, own])
    calendar_tilt, steering_tilt, covariate_tilt = map(np.ascontiguousarray, tilts)
    fast = np.ascontiguousarray(emissions.coefficients[rank])
    dynamics = Dynamics(
        transition=transitions.matrix[np.ix_(rank, rank)],
        calendar_tilt=calendar_tilt,
        steering_tilt=steering_tilt,
        covariate_tilt=covariate_tilt if outside.size else None,
        coefficients=with_level(fast, pull),
        innovation_covariance=emissions.covariances[rank],
        memory_rate=rates,
        mode_bound=np.maximum(1.5 * np.abs(values).max(0), 7.0),
        minor_lags=minor_lags,
        minor_spread=minor_spread,
        filter_rate=np.zeros(0),
        filter_gain=np.zeros(0),
        storminess_memory=np.exp(-1 / np.array([span, _GUST_STEPS])),
        storminess_spread=np.zeros(2),
        windiness_form=no_forms(leading),
        surge_form=no_forms(leading).sum(0),
        surge_rate=np.array(1.0),
        surge_gain=np.zeros(SURGE_TERMS),
        warmup=np.array(WARMUP[1]),
        regime_share=occupancy[rank] / occupancy.sum(),
    )
    findings = Findings(
        harmonics=np.array(harmonics),
        series_count=np.array(covered.series),
        mode_offset=modes.offset[:leading],
        mode_share=modes.variance / modes.variance.sum(),
        regime_mean=strength[rank],
        regime_label=known.names if known else np.arange(regimes, dtype=np.int32),
        log_likelihood=np.array(estimate.log_likelihood),
        bic=np.array(size * np.log(usable.sum()) - 2 * estimate.log_likelihood),
        converged=np.array(estimate.converged, np.int8),
    )
    history = History(steps, values, np.where(usable, posterior.argmax(1), -1))
    return Estimated(dynamics, findings, history, fast, pull)


def _memory_rates(clock: Clock, count: int) -> np.ndarray:
    """Keep the memories that outlast the lags, and that fit many times into the record."""
    spans = np.array(_MEMORY_SPANS) / clock.mean_step
    return 1 / spans[(spans > 2.5) & (spans < min(count / 10, _LONGEST_MEMORY))]


def leading_count(options: Regional, available: int, count: int) -> int:
    supported = count // (_STEPS_PER_COEFFICIENT * regime_count(options) * options.order)
    return min(options.modes or max(min(supported, _DEFAULT_LEADING), 1), available)


def _require_unbroken(usable: int, options: Regional, leading: int) -> None:
    needed = 3 * regime_count(options) * (options.order * leading + 2)
    if usable < needed:
        raise ValueError(
            f"The record has {usable} steps that follow {options.order} others without a gap, and "
            f"{regime_count(options)} regimes on {leading} modes need {needed}. Give a longer or "
            "more complete record, or lower regimes, order or modes."
        )


def _level_weights(values: np.ndarray, design: np.ndarray, slow: int) -> np.ndarray:
    """How much of each slow memory a mode reverts to in the long run: (memory, series).

    Slow memories set a level that all regimes share. Were each regime free to weigh them, a slow
    drift could favour the regime that feeds it, and run away.
    """
    series = values.shape[1]
    pull = np.zeros((slow, series))
    for mode in range(series if slow else 0):
        own = np.linalg.lstsq(design[:, 1 + mode :: series], values[:, mode])[0]
        pull[:, mode] = np.clip(own[-slow:] / max(1 - own[:-slow].sum(), 1e-9), 0, 1)
    return pull / np.maximum(pull.sum(0) / _MAX_PULL, 1)


def _about_level(
    values: np.ndarray, design: np.ndarray, pull: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The values and the fast regressors, as departures from the slow level."""
    fast = design.shape[1] - pull.size
    level = (design[:, fast:].reshape(len(design), *pull.shape) * pull).sum(1)
    lagged = design[:, 1:fast] - np.tile(level, (fast - 1) // values.shape[1])
    return values - level, np.hstack([design[:, :1], lagged])


def with_level(coefficients: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """Undo `_about_level`: add the slow memories' rows to (regime, regressor, series)."""
    regimes, _, series = coefficients.shape
    remainder = np.eye(series) - coefficients[:, 1:].reshape(regimes, -1, series, series).sum(1)
    return np.concatenate([coefficients, *(row[:, None] * remainder for row in pull)], axis=1)


def _precision(series: int, order: int, held: np.ndarray) -> np.ndarray:
    """Lags are free, and so is a memory if the record has `held` many of its spans.

    Memories of other modes let a system cross the region over days. But if the record is short for
    one, a mode answers to its own alone: the rest would be overfitted.
    """
    own = np.where(np.eye(series, dtype=bool), 0.0, np.inf)
    memories = (own if spans < _SPANS_PER_MODE * series else np.zeros_like(own) for spans in held)
    return np.vstack([np.zeros((1 + order * series, series)), *memories])


def _fit_minor(
    series: np.ndarray, steps: np.ndarray, posterior: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each mode's AR(2) coefficients (mode, 2), and its innovations' spread (regime, mode)."""
    times = 2 + np.flatnonzero(steps[2:] - steps[:-2] == 2)
    weights = posterior[times]
    lags = np.empty((len(series), 2))
    variance = np.empty((posterior.shape[1], len(series)))
    for mode, values in enumerate(series):
        before, last, now = (values[times - lag].astype(float) for lag in (2, 1, 0))
        # Burg's recursion, which is always stable.
        first = reflection(np.r_[now, last], np.r_[last, before])
        second = reflection(now - first * last, before - first * last)
        lags[mode] = first * (1 - second), second
        squares = (now - lags[mode, 0] * last - second * before) ** 2
        squares *= len(times) / (squares.sum() + 1e-12)
        relative = (squares @ weights + 5) / (weights.sum(0) + 5)  # as if 5 more average steps
        variance[:, mode] = relative * (1 - first**2) * (1 - second**2)
    return lags, np.sqrt(variance)


def reflection(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The correlation of two zero-mean series along their last axis, kept away from 1."""
    return np.clip(2 * np.vecdot(a, b) / (np.vecdot(a, a) + np.vecdot(b, b) + 1e-12), -0.999, 0.999)
