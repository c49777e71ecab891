"""The standardised precipitation index (McKee et al., 1993) of monthly totals."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special, stats

AGNEW_EDGES = (-1.65, -1.28, -0.84, 0.84, 1.28, 1.65)
AGNEW_CLASSES = (
    "extreme_drought",
    "severe_drought",
    "moderate_drought",
    "normal",
    "moderately_wet",
    "severely_wet",
    "extremely_wet",
)
LEAST_WET_TOTALS = 5
_LIMIT = 1e-9  # keeps the index finite, within 6 of zero

# Each takes positive calibration totals (site, year) with NaN for the rest, and totals to judge.
Distribution = Callable[[np.ndarray, np.ndarray], np.ndarray]


def _mean(values: np.ndarray) -> np.ndarray:
    return np.nanmean(values, -1, keepdims=True)


def _gamma(wet: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """With Thom's (1958) estimate of the shape."""
    skew = np.log(_mean(wet)) - _mean(np.log(wet))
    shape = (1 + np.sqrt(1 + 4 * skew / 3)) / (4 * skew)
    return special.gammainc(shape, totals * shape / _mean(wet))


def _lognormal(wet: np.ndarray, totals: np.ndarray) -> np.ndarray:
    logs = np.log(wet)
    return special.ndtr((np.log(totals) - _mean(logs)) / np.nanstd(logs, -1, keepdims=True))


def _weibull(wet: np.ndarray, totals: np.ndarray) -> np.ndarray:
    centre = _mean(np.log(wet))
    logs = np.log(wet) - centre
    shape = np.pi / np.sqrt(6 * _mean(logs**2))
    for _ in range(20):  # Newton's method on the likelihood equation
        weights = np.exp(shape * logs) / _mean(np.exp(shape * logs))
        first, second = _mean(weights * logs), _mean(weights * logs**2)
        step = (first - 1 / shape) / (second - first**2 + 1 / shape**2)
        shape = np.maximum(shape - step, shape / 2)
    return -np.expm1(-np.exp(shape * (np.log(totals) - centre)) / _mean(np.exp(shape * logs)))


def _inverse_gaussian(wet: np.ndarray, totals: np.ndarray) -> np.ndarray:
    scale = 1 / (_mean(1 / wet) - 1 / _mean(wet))
    return stats.invgauss.cdf(totals, _mean(wet) / scale, scale=scale)


DISTRIBUTIONS: dict[str, Distribution] = {
    "gamma": _gamma,
    "lognormal": _lognormal,
    "weibull": _weibull,
    "inverse_gaussian": _inverse_gaussian,
}


def standardised_index(
    rain: np.ndarray, steps: np.ndarray, calibration: np.ndarray, scale: int, distribution: str
) -> np.ndarray:
    """The index of `rain` (..., month) at the month numbers `steps`, fitted where `calibration`.

    It is NaN where a total is incomplete, and in calendar months too dry or too even to fit.
    """
    flat = np.where(np.isfinite(rain) & (rain >= 0), rain, np.nan).reshape(-1, len(steps))
    totals = np.full(flat.shape, np.nan)
    totals[:, scale - 1 :] = sliding_window_view(flat, scale, axis=-1).sum(-1, dtype=float)
    totals[:, scale - 1 :][:, steps[scale - 1 :] - steps[: len(steps) - scale + 1] >= scale] = (
        np.nan
    )
    index = np.full(flat.shape, np.nan, np.float32)
    for month in np.unique(steps[calibration] % 12):
        times = np.flatnonzero(steps % 12 == month)
        sample = totals[:, times[calibration[times]]]
        wet = np.where(sample > 0, sample, np.nan)
        varied = np.fmax.reduce(wet, 1) > 1.000001 * np.fmin.reduce(wet, 1)
        sites = np.flatnonzero(((sample > 0).sum(1) >= LEAST_WET_TOTALS) & varied)
        dry = ((sample == 0).sum(1) / np.maximum((sample >= 0).sum(1), 1))[sites, None]
        with np.errstate(divide="ignore", over="ignore"):
            below = DISTRIBUTIONS[distribution](wet[sites], totals[np.ix_(sites, times)])
        index[np.ix_(sites, times)] = special.ndtri(
            (dry + (1 - dry) * below).clip(_LIMIT, 1 - _LIMIT)
        )
    return index.reshape(rain.shape)


def agnew_class(index: np.ndarray) -> np.ndarray:
    """Agnew's (2000) classes from 1 to 7, each with its upper edge, and 0 for NaN."""
    classes = np.digitize(index, np.array(AGNEW_EDGES, np.float32), right=True) + 1
    return np.where(np.isnan(index), 0, classes).astype(np.int8)
