"""Mean squared changes over several lags."""

import numpy as np

from xwindgen.kernels.compilation import summing


@summing
def variogram(series: np.ndarray, steps: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """One minus the autocorrelation of `series` (row, time), which may hold NaN: (row, lag).

    `steps` numbers the times, so that no pair spans a gap. A lag with no pair gives NaN.
    """
    out, joined = np.empty((len(series), len(lags))), np.zeros((len(lags), len(steps)), np.bool_)
    for k, lag in enumerate(lags):
        for t in range(len(steps) - lag):
            joined[k, t] = steps[t + lag] - steps[t] == lag
    for row in range(len(series)):
        x, total, squares, count = series[row], 0.0, 0.0, 0.0
        for t in range(x.size):
            total += 0.0 if np.isnan(x[t]) else x[t]
            count += 0.0 if np.isnan(x[t]) else 1.0
        mean = total / count
        for t in range(x.size):
            squares += 0.0 if np.isnan(x[t]) else (x[t] - mean) ** 2
        for k, lag in enumerate(lags):
            later, total, pairs = x[lag:], 0.0, 0
            for t in range(later.size):
                change = later[t] - x[t]
                known = joined[k, t] & (not np.isnan(change))
                total += change * change if known else 0.0
                pairs += known
            out[row, k] = total / (2 * pairs * squares / count)
    return out
