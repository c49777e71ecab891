"""An autoregression whose coefficients change with the period."""

import numpy as np

from xwindgen.kernels.compilation import jit


@jit
def periodic_autoregression(
    innovations: np.ndarray,
    periods: np.ndarray,
    coefficients: np.ndarray,
    spread: np.ndarray,
    past: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Run on from `past` (row, lag), latest first. Gives the series (row, time) and the new past.

    `periods` (time) indexes `coefficients` (row, period, lag) and `spread` (row, period).
    """
    out, past = np.empty(innovations.shape), past.copy()
    for row in range(len(innovations)):
        recent = past[row]
        for t in range(periods.size):
            value = spread[row, periods[t]] * innovations[row, t]
            for lag in range(recent.size):
                value += coefficients[row, periods[t], lag] * recent[lag]
            for lag in range(recent.size - 1, 0, -1):
                recent[lag] = recent[lag - 1]
            recent[0] = out[row, t] = value
    return out, past
