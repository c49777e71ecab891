"""Rein the dynamics in where they drift further than the record does.

The likelihood looks one step ahead. It sees neither regimes that feed back on the weather, nor a
root just beyond one, which a very smooth record can give.
"""

from dataclasses import dataclass, replace

import numpy as np

from xwindgen.blocks import Weighed
from xwindgen.models.regional import shocks, trial
from xwindgen.models.regional.dials import Dials
from xwindgen.models.regional.dynamics import Estimated, with_level
from xwindgen.models.regional.parameters import Dynamics, Process
from xwindgen.models.regional.pieces import Pieces

# The record's modes have a mean square of 1.
_DRIFT, _RUNAWAY = 1.15, 2.5
_DAMPINGS = (0.998, 0.99, 0.97, 0.9, 0.7, 0.0)  # of all coefficients
_ROOT_DAMPINGS = (0.99, 0.975, 0.95, 0.9, 0.8, 0.5)


@dataclass(frozen=True)
class Settled(Weighed):
    """A process that is safe to run, and the factors on the sites' loadings that suit it."""

    process: Process
    pieces: Pieces | None
    damping: float
    whitening: np.ndarray
    mode_gain: np.ndarray
    residual_gain: float = 1.0
    fast_gain: float = 1.0
    windiness_gain: float = 1.0
    steepening: float = 0.0

    def dials(self, components: int) -> Dials:
        # The speed of departures from what covariates foretell means nothing.
        shaped = self.pieces is not None and not self.process.dynamics.departures
        textured = self.pieces is not None and self.pieces.textured
        return Dials(self.pieces is None, shaped and textured, shaped, components == 2)


def stabilise(estimated: Estimated, pieces: Pieces | None, course: trial.Course) -> Settled:
    def attempt(dynamics: Dynamics) -> tuple[Process, np.ndarray]:
        if pieces:  # the library has all that the leading modes leave
            none = {"minor_lags": np.zeros((0, 2)), "minor_spread": dynamics.minor_spread[:, :0]}
            dynamics = replace(dynamics, **none)
        library = shocks.build_library(dynamics, estimated.history, pieces) if pieces else None
        process = trial.with_warmup(Process(dynamics, library))
        return process, leading_modes(process, course)

    pull, damping, dampings = estimated.level_pull, 1.0, iter(_DAMPINGS)
    while True:
        coefficients = with_level(damping * estimated.fast_coefficients, pull)
        process, modes = attempt(replace(estimated.dynamics, coefficients=coefficients))
        power = np.square(modes).mean(1)
        drifting = (power > _DRIFT) & (pull.sum(0) > 0.15)
        pinned = (np.abs(modes) >= 0.999 * process.dynamics.mode_bound[:, None]).mean(
            1
        ).max() > 1e-3
        if drifting.any():
            pull = pull * np.where(drifting, np.clip(1 / power, 0.5, 0.8), 1)
        elif not (damping and (pinned or power.max() > _RUNAWAY)):
            break
        elif pieces is None:
            damping = next(dampings)
        else:
            history = estimated.history
            tried = {
                d: attempt(shocks.damped(estimated.dynamics, history, d)) for d in _ROOT_DAMPINGS
            }
            damping = min(tried, key=lambda d: _unlikeness(tried[d][1], history.values.T))
            process, modes = tried[damping]
            break
    count = len(modes) + len(process.dynamics.minor_lags)
    return Settled(process, pieces, damping, whitening(modes, count), np.ones(count))


def _unlikeness(modes: np.ndarray, record: np.ndarray) -> float:
    """How far the modes' mean squares, and those of their changes, lie from the record's."""
    ours, theirs = ([np.square(y).mean(1) for y in (x, np.diff(x))] for x in (modes, record))
    return float(np.square(np.log(np.divide(ours, theirs))).mean())


def whitened(settled: Settled, course: trial.Course) -> Settled:
    """With modes of unit variance, whatever a library's blocks and filters have done to them."""
    modes = leading_modes(settled.process, course)
    return replace(settled, whitening=whitening(modes, len(modes)), residual_gain=1.0)


def whitening(leading: np.ndarray, count: int) -> np.ndarray:
    """Makes simulated modes uncorrelated and of unit variance, as the record's are."""
    variance, vectors = np.linalg.eigh(np.atleast_2d(np.cov(leading)))
    matrix = np.eye(count, dtype=np.float32)
    matrix[: len(leading), : len(leading)] = vectors / np.sqrt(variance) @ vectors.T
    return matrix


def leading_modes(process: Process, course: trial.Course) -> np.ndarray:
    """A trial run of the leading modes alone: (mode, time)."""
    spread = process.dynamics.minor_spread[:, :0]
    dynamics = replace(process.dynamics, minor_lags=np.zeros((0, 2)), minor_spread=spread)
    alone = replace(process, dynamics=dynamics)
    runs = trial.members(alone, course, trial.affordable_members(alone, course) // 4 + 1)
    return np.concatenate([weather.modes for _, weather in runs], 1)
