"""Finish the noise that couples sites, in place and in double precision."""

import numpy as np
from scipy.special import ndtr

from xwindgen.kernels.compilation import fused, jit

REACH = 7  # scores beyond it count as it, so no probability is 0 or 1
_DENSITY = 256


def _cubics() -> np.ndarray:
    """Hermite's cubic (interval, power) for the normal law, in the share of each interval."""
    knots = np.arange(-REACH * _DENSITY, REACH * _DENSITY + 2) / _DENSITY
    values, slopes = ndtr(knots), np.exp(-(knots**2) / 2) / np.sqrt(2 * np.pi) / _DENSITY
    rise, left, right = np.diff(values), slopes[:-1], slopes[1:]
    return np.column_stack(
        [values[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise]
    )


_CUBICS = _cubics()


@fused
def to_probabilities(scores: np.ndarray) -> None:
    """The normal law at `scores` (row, time), to within 1e-12. NaN stays NaN."""
    intervals = np.empty(scores.shape[1], np.uint32)
    for i in range(len(scores)):
        row = scores[i]
        for t in range(row.size):  # on its own, this loop vectorises
            score = -REACH if row[t] < -REACH else REACH if row[t] > REACH else row[t]
            place = (score + REACH) * _DENSITY
            interval = np.int32(place if place > 0 else 0.0)
            intervals[t], row[t] = interval, place - interval
        for t in range(row.size):
            k, x = intervals[t], row[t]
            row[t] = _CUBICS[k, 0] + x * (_CUBICS[k, 1] + x * (_CUBICS[k, 2] + x * _CUBICS[k, 3]))


@jit
def add_own(common: np.ndarray, weights: np.ndarray, own: np.ndarray, period: int) -> None:
    """Add each site's `own` noise to `common` (site, time), and round as to float32.

    The `weights` (site, period) take turns, from that of `period`.
    """
    periods = weights.shape[1]
    for site in range(len(common)):
        row, noise, weight = common[site], own[site], weights[site, 0]
        if periods == 1:
            for t in range(row.size):
                row[t] = np.float32(row[t] + weight * noise[t])
        else:
            for t in range(row.size):
                row[t] = np.float32(row[t] + weights[site, (period + t) % periods] * noise[t])
