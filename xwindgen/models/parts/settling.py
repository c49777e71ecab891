"""How long a fitted model takes to forget its start.

A `memory` is the factor by which its slowest disturbance shrinks in a step.
"""

import numpy as np

from xwindgen.records.calendars import DAY
from xwindgen.records.clock import Clock

_E_FOLDS = np.log(50)  # leave 2% of it
_LONGEST = 2**15  # steps; a model with a unit root never settles


def least_warmup(clock: Clock) -> int:
    return max(round(20 * DAY / clock.mean_step), 240)


def warmup_steps(memory: np.ndarray, least: int) -> np.ndarray:
    """`least`, doubled as often as each `memory` needs. So sites fall into a few groups."""
    needed = _E_FOLDS / np.maximum(1 - memory, _E_FOLDS / _LONGEST)
    return least * 2 ** np.ceil(np.log2(np.maximum(needed / least, 1))).astype(int)


def regime_shares(transition: np.ndarray) -> np.ndarray:
    """The stationary law of chains (..., regime, regime), or the mean one if there are several."""
    count = transition.shape[-1]
    system = np.eye(count) - (1 - 1e-9) * transition.mT
    shares = np.linalg.solve(system, np.ones((count, 1)))[..., 0]
    return shares / shares.sum(-1, keepdims=True)


def regime_memory(transition: np.ndarray) -> np.ndarray:
    """Of chains (..., regime, regime): the second largest eigenvalue."""
    return np.sort(np.abs(np.linalg.eigvals(transition)))[..., :-1].max(-1, initial=0)


def lag_memory(lags: np.ndarray) -> np.ndarray:
    """Of autoregressions whose coefficients are (..., lag and series, series)."""
    *batch, size, series = lags.shape
    companion = np.tile(np.eye(size, k=series), (*batch, 1, 1))
    if size:
        companion[..., :series] = lags
    return np.abs(np.linalg.eigvals(companion)).max(-1, initial=0)


def switching_memory(transition: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Of regimes, or of their mean autoregression (..., regime, intercept and lags, series)."""
    lags = np.einsum("...k,...krs->...rs", regime_shares(transition), coefficients[..., 1:, :])
    return np.maximum(regime_memory(transition), lag_memory(lags))
