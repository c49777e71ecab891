"""Finish the noise that couples sites."""

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import ndtr

from xwindgen.kernels.compilation import fused, jit

REACH = 7  # scores beyond it count as it, so no probability is 0 or 1
# The 16th root of the normal law's tail is so smooth that a polynomial gives it, which vectorises.
_ROOT = chebyshev.chebinterpolate(lambda x: ndtr(-REACH * (x + 1) / 2) ** (1 / 16), 23)
# In three parts, as the compiler unrolls no longer loop.
_HIGH, _MIDDLE, _LOW = map(tuple, chebyshev.cheb2poly(_ROOT)[::-1].reshape(3, -1))


def probabilities(scores: np.ndarray, room: np.ndarray | None = None) -> np.ndarray:
    """The normal law at `scores`, as float64 to within 1e-12. NaN stays NaN.

    They are put at the start of any flat `room`.
    """
    out = np.empty(scores.size) if room is None else room[: scores.size]
    _fill_probabilities(scores.ravel(), out)
    return out.reshape(scores.shape)


@fused
def _horner(total: float, x: float, terms: tuple[float, ...]) -> float:
    for term in terms:
        total = total * x + term
    return total


@fused
def _fill_probabilities(scores: np.ndarray, out: np.ndarray) -> None:
    for t in range(scores.size):
        size = abs(np.float64(scores[t]))
        x = (REACH if size > REACH else size) * (2 / REACH) - 1
        tail = _horner(_horner(_horner(0.0, x, _HIGH), x, _MIDDLE), x, _LOW) ** 16
        out[t] = 1 - tail if scores[t] > 0 else tail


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
