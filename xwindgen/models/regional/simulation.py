"""Simulate what all sites share: the regime, the modes, and the factors on speed."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xwindgen.blocks import Arrays, Period, Stretch
from xwindgen.kernels import switching_var
from xwindgen.kernels.autoregression import equalise, second_order
from xwindgen.kernels.library import decode_at
from xwindgen.kernels.noise import Noise, Stream
from xwindgen.models.parts.calendar import calendar_features
from xwindgen.models.parts.forcing import forced
from xwindgen.models.regional import sampling, surges
from xwindgen.models.regional.parameters import LEVELS_OF_STATE, Dynamics, Process
from xwindgen.records.calendars import DAY
from xwindgen.records.clock import YEAR, Clock

_SWING_SPAN = 1.5 * YEAR
_SWING_ONSET = 3 * DAY


class Anchor(NamedTuple):
    """Where a member left an initial record: the step, and its own `sources` and `swing` there."""

    step: int
    sources: sampling.Sources
    swing: np.ndarray


@dataclass
class State:
    """All that the simulation remembers from one step to the next."""

    regressors: np.ndarray
    regime: int
    minor: np.ndarray
    filters: np.ndarray
    storminess: np.ndarray
    surge_mean: np.ndarray
    block: sampling.Block | None = None
    anchor: Anchor | None = None


class Weather(NamedTuple):
    """What one member's sites share. The last axis of each array is time.

    Attributes
    ----------
    modes : (mode, time)
    storminess : (pace, mode, time)
        A slow and a fast random series for each leading mode, which scale a vector's speed.
    swing : (pattern, time)
        Slow random series that make windy and calm years.
    regime : (time,)
    positions, weights : (2, time)
        The `sampling.Sources`, or none if the model keeps no pieces of the record.
    """

    modes: np.ndarray
    storminess: np.ndarray
    swing: np.ndarray
    regime: np.ndarray
    positions: np.ndarray
    weights: np.ndarray

    @property
    def sources(self) -> sampling.Sources:
        return sampling.Sources(self.positions, self.weights)

    def at(self, times: slice | np.ndarray) -> "Weather":
        which = np.arange(*times.indices(len(self.regime))) if isinstance(times, slice) else times
        return Weather(*(values.take(which, -1) for values in self))


def joined(parts: list[Weather]) -> Weather:
    return Weather(*(np.concatenate(same, -1) for same in zip(*parts, strict=True)))


def simulate_shared(
    process: Process,
    inputs: Arrays,
    period: Period,
    noise: Noise,
    state: State | None,
    every_pace: bool = False,
) -> tuple[Weather, State]:
    """Simulate one member on from `state`, following any `inputs`, and give its last state too.

    A storminess that has no spread is left at zero, unless `every_pace` is asked for.
    """
    # Copied, because a retried task is handed the same state again.
    state = state or _at_rest(process.dynamics)
    state = replace(state, regressors=state.regressors.copy())
    paces = np.flatnonzero((process.dynamics.storminess_spread != 0) | every_pace)
    parts = []
    for stretch in period.stretches(int(process.dynamics.warmup)):
        if stretch.restart:
            state = _at_rest(process.dynamics)
        weather = _advance(process, inputs, stretch, noise, state, paces)
        parts.append(Weather(*(values[..., stretch.keep] for values in weather)))
    return joined(parts), state


def _at_rest(dynamics: Dynamics) -> State:
    _, size, leading = dynamics.coefficients.shape
    minor = len(dynamics.minor_lags)
    filters = np.zeros((leading + minor, len(dynamics.filter_rate)))
    return State(
        np.eye(size)[0], 0, np.zeros((minor, 2)), filters, np.zeros(2), np.zeros((leading, 2))
    )


def _advance(
    process: Process,
    inputs: Arrays,
    stretch: Stretch,
    noise: Noise,
    state: State,
    paces: np.ndarray,
) -> Weather:
    assert stretch.clock
    dynamics, leading = process.dynamics, process.dynamics.leading
    modes, regimes, sources = _shocks(process, stretch, noise, state)
    led, regime = _lead(dynamics, inputs, stretch, noise, state, modes[:leading], regimes)
    modes[:leading], state.surge_mean = surges.scaled(dynamics, led, state.surge_mean)
    state.regime = int(regime[-1])
    if len(modes) > leading:
        shocks = modes[leading:] * dynamics.minor_spread.T.astype(np.float32).take(regime, 1)
        modes[leading:], state.minor = second_order(shocks, dynamics.minor_lags, state.minor)
    modes, state.filters = equalise(
        modes, dynamics.filter_rate, dynamics.filter_gain, state.filters
    )
    storminess = np.zeros((len(dynamics.storminess_memory), leading, stretch.length), np.float32)
    state.storminess = np.broadcast_to(state.storminess, (*storminess.shape[:2], 2)).copy()
    for pace in paces:
        memory, series = dynamics.storminess_memory[pace], pace * leading + np.arange(leading)
        shocks = noise.normal(Stream.STORMINESS, series, stretch.first, stretch.length)
        shocks *= np.float32(np.sqrt(1 - memory**2))
        storminess[pace], state.storminess[pace] = second_order(
            shocks, np.array([memory, 0]), state.storminess[pace]
        )
    swing = _swing(len(process.swing_share), stretch.clock, stretch.steps, noise, state.anchor)
    return Weather(modes, storminess, swing, regime, *sources)


def _lead(
    dynamics: Dynamics,
    inputs: Arrays,
    stretch: Stretch,
    noise: Noise,
    state: State,
    shocks: np.ndarray,
    regimes: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    """The leading modes and the regime, given their `shocks` and any `regimes` that came along."""
    assert stretch.clock
    factors = np.linalg.cholesky(dynamics.innovation_covariance)
    law = dynamics.coefficients, factors, dynamics.memory_rate, dynamics.mode_bound
    unforced = "given_regimes" not in inputs and dynamics.transition.all()
    if regimes is not None and unforced and regimes.min() >= 0:  # there is nothing to draw
        return switching_var.follow(state.regressors, regimes, *law, shocks), regimes
    calendar = dynamics.calendar_tilt, calendar_features(stretch.clock, stretch.steps)
    return switching_var.advance(
        state.regressors,
        state.regime,
        dynamics.transition,
        *forced(inputs, dynamics.covariate_tilt, stretch.steps, *calendar, regimes),
        dynamics.steering_tilt,
        *law,
        noise.uniform(Stream.REGIME, np.arange(1), stretch.first, stretch.length)[0],
        shocks,
    )


def _shocks(
    process: Process, stretch: Stretch, noise: Noise, state: State
) -> tuple[np.ndarray, np.ndarray | None, sampling.Sources]:
    """The shocks (mode, time), any regimes that come with them, and where they are from."""
    assert stretch.clock
    library, count = process.library, stretch.length
    if library is None:
        shocks = noise.normal(Stream.MODE, np.arange(len(state.filters)), stretch.first, count)
        nowhere = sampling.Sources(np.zeros((0, count), np.int32), np.zeros((0, count), np.float32))
        return shocks, None, nowhere
    sources, state.block = sampling.blocks(
        library, stretch.clock, stretch.steps, noise, state.block
    )
    main = sources.main
    shocks = decode_at(np.ascontiguousarray(library.library_shocks), library.shock_scale, main)
    if process.dynamics.departures:  # the covariates have a say in the regimes
        return shocks, None, sources
    regimes = (library.library_state // LEVELS_OF_STATE).astype(np.int8).take(main)
    if state.anchor:  # this block was not chosen to follow the initial record's regime
        regimes[stretch.steps <= sampling.block_end(library, state.anchor.step, noise)] = -1
    return shocks, regimes, sources


def _swing(
    patterns: int, clock: Clock, steps: np.ndarray, noise: Noise, anchor: Anchor | None
) -> np.ndarray:
    """Standard normal series (pattern, time) that take years to change, and need no warm-up."""
    if not patterns:
        return np.zeros((0, len(steps)), np.float32)
    place = steps * (clock.mean_step / _SWING_SPAN)
    knots = np.floor(place)
    first, angle = int(knots[0]), (np.pi / 2 * (place - knots)).astype(np.float32)
    index = knots.astype(np.int64) - first
    draws = noise.normal(Stream.SWING, np.arange(patterns), first, index[-1] + 2)
    swing = draws.take(index, 1) * np.cos(angle) + draws.take(index + 1, 1) * np.sin(angle)
    if anchor:  # the state that was taken from the record holds the record's own swing
        swing -= anchor.swing * np.exp((anchor.step - steps) * (clock.mean_step / _SWING_ONSET))
    return swing


def blend(spreads: np.ndarray, storminess: np.ndarray) -> np.ndarray:
    """Add up the slow and the fast storminess: (mode, time)."""
    return np.tensordot(spreads.astype(np.float32), storminess, 1)
