"""Simulate what all sites share: the regime, the modes and the storminess."""

from dataclasses import dataclass, replace

import numpy as np

from xwindgen.blocks import Arrays, Period, Stretch
from xwindgen.kernels import switching_var
from xwindgen.kernels.autoregression import equalise, second_order
from xwindgen.kernels.noise import Noise, Stream
from xwindgen.models.switching.calendar import calendar_features
from xwindgen.models.switching.forcing import forced


@dataclass
class State:
    """All that the simulation remembers from one step to the next."""

    regressors: np.ndarray
    regime: int
    minor: np.ndarray
    filters: np.ndarray
    storminess: np.ndarray


def simulate_shared(
    shared: Arrays, period: Period, noise: Noise, state: State | None
) -> tuple[Arrays, State | None]:
    """Give `modes` (mode, time), `storminess` (pace, mode, time), `regime`, and the last state."""
    # Copied, because a retried task is handed the same state again.
    state = state and replace(state, regressors=state.regressors.copy())
    parts = []
    for stretch in period.stretches(int(shared["warmup"])):
        if stretch.restart or state is None:
            state = _at_rest(shared)
        calendar = calendar_features(period.clock, stretch.steps)
        part = _advance(shared, stretch, calendar, noise, state)
        parts.append({name: values[..., stretch.keep].copy() for name, values in part.items()})
    return {name: np.concatenate([part[name] for part in parts], -1) for name in parts[0]}, state


def _at_rest(shared: Arrays) -> State:
    _, size, leading = shared["coefficients"].shape
    minor = len(shared["minor_lags"])
    filters = np.zeros((leading + minor, len(shared["filter_rate"])))
    return State(np.eye(size)[0], 0, np.zeros((minor, 2)), filters, np.zeros(2))


def _advance(
    shared: Arrays, stretch: Stretch, calendar: np.ndarray, noise: Noise, state: State
) -> Arrays:
    leading = shared["coefficients"].shape[2]
    numbers = np.arange(len(state.filters))
    when = stretch.first, stretch.length
    modes = noise.normal(Stream.MODE, numbers, *when)
    modes[:leading], regime = switching_var.advance(
        state.regressors,
        state.regime,
        shared["transition"],
        *forced(shared, stretch.steps, shared["calendar_tilt"], calendar),
        shared["steering_tilt"],
        shared["coefficients"],
        np.linalg.cholesky(shared["innovation_covariance"]),
        shared["memory_rate"],
        shared["mode_bound"],
        noise.uniform(Stream.REGIME, numbers[:1], *when)[0],
        modes[:leading],
    )
    state.regime = int(regime[-1])
    shocks = modes[leading:] * shared["minor_spread"].T.astype(np.float32).take(regime, 1)
    modes[leading:], state.minor = second_order(shocks, shared["minor_lags"], state.minor)
    modes, state.filters = equalise(
        modes, shared["filter_rate"], shared["filter_gain"], state.filters
    )

    memory = shared["storminess_memory"][:, None, None]
    shocks = noise.normal(Stream.STORMINESS, np.arange(len(memory) * leading), *when)
    shocks = shocks.reshape(len(memory), leading, -1) * np.sqrt(1 - memory**2).astype(np.float32)
    storminess, state.storminess = second_order(shocks, memory * [1, 0], state.storminess)
    return {"modes": modes, "storminess": storminess, "regime": regime}


def blend(spreads: np.ndarray, storminess: np.ndarray) -> np.ndarray:
    """Add up the slow and the fast storminess: (mode, time)."""
    return np.tensordot(spreads.astype(np.float32), storminess, 1)
