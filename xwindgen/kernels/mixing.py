"""Finish the noise that couples sites."""

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import ndtr

from xwindgen.kernels.compilation import fused, jit
from xwindgen.kernels.lookup import SLAB

REACH = 7  # scores beyond it count as it, so no probability is 0 or 1
# The 16th root of the normal law's tail is so smooth that a polynomial gives it, which vectorises.
_ROOT = chebyshev.chebinterpolate(lambda x: ndtr(-REACH * (x + 1) / 2) ** (1 / 16), 23)
_TERMS = 8  # in one pass, as the compiler unrolls no more
_SERIES = chebyshev.cheb2poly(_ROOT)[::-1].reshape(-1, _TERMS).copy()


def probabilities(scores: np.ndarray, room: np.ndarray | None = None) -> np.ndarray:
    """The normal law at `scores`, as float64 to within 1e-12. NaN stays NaN.

    They are put at the start of any flat `room`.
    """
    out = np.empty(scores.size) if room is None else room[: scores.size]
    _fill_probabilities(scores.ravel(), out)
    return out.reshape(scores.shape)


@fused
def _fill_probabilities(scores: np.ndarray, out: np.ndarray) -> None:
    places, roots = np.empty(SLAB), np.empty(SLAB)
    for start in range(0, scores.size, SLAB):
        given, found = scores[start : start + SLAB], out[start : start + SLAB]
        for t in range(given.size):
            size = abs(np.float64(given[t]))
            places[t], roots[t] = (REACH if size > REACH else size) * (2 / REACH) - 1, 0
        for terms in _SERIES:
            for t in range(given.size):
                root = roots[t]
                for k in range(_TERMS):
                    root = root * places[t] + terms[k]
                roots[t] = root
        for t in range(given.size):
            tail = roots[t] ** 16
            found[t] = 1 - tail if given[t] > 0 else tail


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
