"""Simulate what all sites share: the regime, the modes and the storminess."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xwindgen.blocks import Arrays, Period, Stretch
from xwindgen.kernels import switching_var
from xwindgen.kernels.autoregression import equalise, second_order
from xwindgen.kernels.noise import Noise, Stream
from xwindgen.models.parts.calendar import calendar_features
from xwindgen.models.parts.forcing import forced
from xwindgen.models.regional.parameters import (
    Dynamics,
)


@dataclass
class State:
    """All that the simulation remembers from one step to the next."""

    regressors: np.ndarray
    regime: int
    minor: np.ndarray
    filters: np.ndarray
    storminess: np.ndarray


class Weather(NamedTuple):
    """One member's `modes` (mode, time), `storminess` (pace, mode, time) and `regime` (time,)."""

    modes: np.ndarray
    storminess: np.ndarray
    regime: np.ndarray


def simulate_shared(
    dynamics: Dynamics, inputs: Arrays, period: Period, noise: Noise, state: State | None
) -> tuple[Weather, State | None]:
    """Simulate one member on from `state`, following any `inputs`, and give its last state too."""
    # Copied, because a retried task is handed the same state again.
    state = state and replace(state, regressors=state.regressors.copy())
    parts = []
    for stretch in period.stretches(int(dynamics.warmup)):
        if stretch.restart or state is None:
            state = _at_rest(dynamics)
        part = _advance(dynamics, inputs, stretch, noise, state)
        parts.append([values[..., stretch.keep].copy() for values in part])
    return Weather(*(np.concatenate(same, -1) for same in zip(*parts, strict=True))), state


def _at_rest(dynamics: Dynamics) -> State:
    _, size, leading = dynamics.coefficients.shape
    minor = len(dynamics.minor_lags)
    filters = np.zeros((leading + minor, len(dynamics.filter_rate)))
    return State(np.eye(size)[0], 0, np.zeros((minor, 2)), filters, np.zeros(2))


def _advance(
    dynamics: Dynamics, inputs: Arrays, stretch: Stretch, noise: Noise, state: State
) -> Weather:
    assert stretch.clock
    calendar = calendar_features(stretch.clock, stretch.steps)
    leading = dynamics.leading
    numbers = np.arange(len(state.filters))
    when = stretch.first, stretch.length
    modes = noise.normal(Stream.MODE, numbers, *when)
    modes[:leading], regime = switching_var.advance(
        state.regressors,
        state.regime,
        dynamics.transition,
        *forced(inputs, dynamics.covariate_tilt, stretch.steps, dynamics.calendar_tilt, calendar),
        dynamics.steering_tilt,
        dynamics.coefficients,
        np.linalg.cholesky(dynamics.innovation_covariance),
        dynamics.memory_rate,
        dynamics.mode_bound,
        noise.uniform(Stream.REGIME, numbers[:1], *when)[0],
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
    return Weather(modes, storminess, regime)


def blend(spreads: np.ndarray, storminess: np.ndarray) -> np.ndarray:
    """Add up the slow and the fast storminess: (mode, time)."""
    return np.tensordot(spreads.astype(np.float32), storminess, 1)
