"""Finish the noise that couples sites."""

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import ndtr

from xwindgen.kernels.compilation import fused, jit

REACH = 7  # scores beyond it count as it, so no probability is 0 or 1


def _series(terms: int, kind: type) -> tuple[tuple[float, ...], ...]:
    """The 16th root of the normal law's tail is so smooth that a polynomial gives it.

    That vectorises. It comes in three parts, as the compiler unrolls no longer loop.
    """
    root = chebyshev.chebinterpolate(lambda x: ndtr(-REACH * (x + 1) / 2) ** (1 / 16), terms - 1)
    return tuple(map(tuple, chebyshev.cheb2poly(root)[::-1].astype(kind).reshape(3, -1)))


_SERIES = {np.float64: _series(24, np.float64), np.float32: _series(12, np.float32)}


def probabilities(scores: np.ndarray, room: np.ndarray | None = None) -> np.ndarray:
    """The normal law at `scores`, as float64 to within 1e-12. NaN stays NaN.

    They are put at the start of any flat `room`. If that is float32 they are within 1e-5, and may
    round to 1.
    """
    out = np.empty(scores.size) if room is None else room[: scores.size]
    _fill_probabilities(scores.ravel(), _SERIES[out.dtype.type], out)
    return out.reshape(scores.shape)


@fused
def _horner(total: float, x: float, terms: tuple[float, ...]) -> float:
    for term in terms:
        total = total * x + term
    return total


@fused
def _fill_probabilities(
    scores: np.ndarray, series: tuple[tuple[float, ...], ...], out: np.ndarray
) -> None:
    (high, middle, low), kind = series, out.dtype.type
    zero, one, reach, density = kind(0), kind(1), kind(REACH), kind(2 / REACH)
    for t in range(scores.size):
        size = abs(kind(scores[t]))
        x = (reach if size > reach else size) * density - one
        tail = _horner(_horner(_horner(zero, x, high), x, middle), x, low)
        for _ in range(4):
            tail *= tail
        out[t] = one - tail if scores[t] > 0 else tail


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


@jit
def blend_rows(
    common: np.ndarray,
    near: np.ndarray,
    weights: np.ndarray,
    drawn: np.ndarray,
    own: np.ndarray,
    period: int,
    out: np.ndarray,
) -> None:
    """Fill `out` (site, time) with each site's `near` rows of `common`, and noise of its own.

    The `weights` (site, period, near) take turns, from that of `period`. `drawn` has a row for each
    site whose `own` weight is not 0.
    """
    periods, used = weights.shape[1], 0
    for site in range(len(out)):
        row, weight = out[site], own[site]
        if weight != 0:
            noise, used = drawn[used], used + 1
            for t in range(row.size):
                row[t] = weight * noise[t]
        else:
            row[:] = 0
        for k in range(near.shape[1]):
            other, weight = common[near[site, k]], weights[site, 0, k]
            if periods > 1:
                for t in range(row.size):
                    row[t] += weights[site, (period + t) % periods, k] * other[t]
            elif weight != 0:
                for t in range(row.size):
                    row[t] += weight * other[t]
