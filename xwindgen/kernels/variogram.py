"""Mean squared changes over several lags."""

import numpy as np

from xwindgen.kernels.compilation import jit


@jit
def variogram(series: np.ndarray, steps: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """One minus the autocorrelation of `series` (row, time), which may hold NaN: (row, lag).

    `steps` numbers the times, so that no pair spans a gap. A lag with no pair gives NaN.
    """
    out = np.empty((len(series), len(lags)))
    stride = 1 + series.shape[1] // 20_000 * 2  # odd, so that it visits every hour of the day
    for row in range(len(series)):
        x = series[row]
        variance = np.nanvar(x)
        for k, lag in enumerate(lags):
            total, pairs = 0.0, 0
            for t in range(0, x.size - lag, stride if lag > 20 else 1):
                change = x[t + lag] - x[t]
                if steps[t + lag] - steps[t] == lag and not np.isnan(change):
                    total += change * change
                    pairs += 1
            out[row, k] = total / (2 * pairs * variance)
    return out
