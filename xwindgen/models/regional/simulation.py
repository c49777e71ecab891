"""Simulate what all sites share: the regime, the modes, and the factors on speed."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xwindgen.blocks import Arrays, Period, Stretch
from xwindgen.kernels import switching_var
from xwindgen.kernels.autoregression import equalise, second_order
from xwindgen.kernels.library import decode
from xwindgen.kernels.noise import Noise, Stream
from xwindgen.models.parts.calendar import calendar_features
from xwindgen.models.parts.forcing import forced
from xwindgen.models.regional import sampling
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
    block: sampling.Block | None = None
    anchor: Anchor | None = None


class Weather(NamedTuple):
    """What one member's sites share. The last axis of each array is time.

    Attributes
    ----------
    modes : (mode, time)
    storminess : (pace, mode, time)
    swing : (pattern, time)
    regime : (time,)
    positions, weights : (2, time)
        The `sampling.Sources`, or none without a library.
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
        return Weather(*(values[..., times].copy() for values in self))


def joined(parts: list[Weather]) -> Weather:
    return Weather(*(np.concatenate(same, -1) for same in zip(*parts, strict=True)))


def simulate_shared(
    process: Process, inputs: Arrays, period: Period, noise: Noise, state: State | None
) -> tuple[Weather, State]:
    """Simulate one member on from `state`, following any `inputs`, and give its last state too."""
    # Copied, because a retried task is handed the same state again.
    state = state or _at_rest(process.dynamics)
    state = replace(state, regressors=state.regressors.copy())
    parts = []
    for stretch in period.stretches(int(process.dynamics.warmup)):
        if stretch.restart:
            state = _at_rest(process.dynamics)
        parts.append(_advance(process, inputs, stretch, noise, state).at(stretch.keep))
    return joined(parts), state


def _at_rest(dynamics: Dynamics) -> State:
    _, size, leading = dynamics.coefficients.shape
    minor = len(dynamics.minor_lags)
    filters = np.zeros((leading + minor, len(dynamics.filter_rate)))
    return State(np.eye(size)[0], 0, np.zeros((minor, 2)), filters, np.zeros(2))


def _advance(
    process: Process, inputs: Arrays, stretch: Stretch, noise: Noise, state: State
) -> Weather:
    assert stretch.clock
    dynamics, clock, steps = process.dynamics, stretch.clock, stretch.steps
    leading, when = dynamics.leading, (stretch.first, stretch.length)
    modes, regimes, sources = _shocks(process, stretch, noise, state)
    calendar = dynamics.calendar_tilt, calendar_features(clock, steps)
    modes[:leading], regime = switching_var.advance(
        state.regressors,
        state.regime,
        dynamics.transition,
        *forced(inputs, dynamics.covariate_tilt, steps, *calendar, regimes),
        dynamics.steering_tilt,
        dynamics.coefficients,
        np.linalg.cholesky(dynamics.innovation_covariance),
        dynamics.memory_rate,
        dynamics.mode_bound,
        noise.uniform(Stream.REGIME, np.arange(1), *when)[0],
        modes[:leading],
    )
    state.regime = int(regime[-1])
    shocks = modes[leading:] * dynamics.minor_spread.T.astype(np.float32).take(regime, 1)
    modes[leading:], state.minor = second_order(shocks, dynamics.minor_lags, state.minor)
    modes, state.filters = equalise(
        modes, dynamics.filter_rate, dynamics.filter_gain, state.filters
    )

    memory = dynamics.storminess_memory[:, None, None]
    shocks = noise.normal(Stream.STORMINESS, np.arange(len(memory) * leading), *when)
    shocks = shocks.reshape(len(memory), leading, -1) * np.sqrt(1 - memory**2).astype(np.float32)
    storminess, state.storminess = second_order(shocks, memory * [1, 0], state.storminess)
    swing = _swing(len(process.swing_share), clock, steps, noise, state.anchor)
    return Weather(modes, storminess, swing, regime, *sources)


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
    shocks = decode(library.library_shocks.take(main, 1), library.shock_scale)
    if process.dynamics.covariate_tilt is not None:  # the covariates have a say in the regimes
        return shocks, None, sources
    regimes = library.library_state[main] // LEVELS_OF_STATE
    if state.anchor:  # this block was not chosen to follow the initial record's regime
        regimes[stretch.steps <= sampling.block_end(library, state.anchor.step, noise)] = -1
    return shocks, regimes, sources


def _swing(
    patterns: int, clock: Clock, steps: np.ndarray, noise: Noise, anchor: Anchor | None
) -> np.ndarray:
    """Standard normal series (pattern, time) that take years to change, and need no warm-up."""
    knots, share = np.divmod(steps * (clock.mean_step / _SWING_SPAN), 1)
    first, angle = int(knots[0]), (np.pi / 2 * share).astype(np.float32)
    index = knots.astype(np.int64) - first
    draws = noise.normal(Stream.SWING, np.arange(patterns), first, index[-1] + 2)
    swing = draws[:, index] * np.cos(angle) + draws[:, index + 1] * np.sin(angle)
    if anchor:  # the state that was taken from the record holds the record's own swing
        swing -= anchor.swing * np.exp((anchor.step - steps) * (clock.mean_step / _SWING_ONSET))
    return swing


def blend(spreads: np.ndarray, storminess: np.ndarray) -> np.ndarray:
    """Add up the slow and the fast storminess: (mode, time)."""
    return np.tensordot(spreads.astype(np.float32), storminess, 1)
