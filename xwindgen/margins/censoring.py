"""Draw the normal scores that zeros hide, as from a first-order autoregression."""

import numpy as np
from scipy.special import ndtr, ndtri, owens_t

from xwindgen.records.periods import thin

_SWEEPS = 20
_PAIRS = 2000
_MEMORIES = np.tanh(np.linspace(0, 2.7, 12))  # from 0 to 0.99
_ALIKE = 0.5  # thresholds further apart, as at dawn, force a change whatever the memory


def draw_censored(
    scores: np.ndarray, censored: np.ndarray, threshold: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """`scores` (time), with a seeded Gibbs draw below `threshold` wherever it is `censored`."""
    known = censored | ~np.isnan(scores)
    linked = known[1:] & known[:-1] & (np.diff(steps) == 1)
    memory = _memory(censored, threshold, linked)
    before, after = np.append(False, linked), np.append(linked, False)
    precision = 1 + (1.0 * before + after) * memory**2 / (1 - memory**2)
    rng = np.random.default_rng(0)
    padded = np.pad(np.where(censored, np.minimum(threshold, 0) - 0.5, np.nan_to_num(scores)), 1)
    halves = [2 * np.flatnonzero(censored[odd::2]) + odd for odd in (0, 1)]
    for times in halves * _SWEEPS:
        around = padded[times] * before[times] + padded[times + 2] * after[times]
        mean = around * memory / (1 - memory**2) / precision[times]
        spread = precision[times] ** -0.5
        below = ndtr((threshold[times] - mean) / spread) * (1 - rng.random(len(times)))
        padded[times + 1] = np.minimum(mean + spread * ndtri(below), threshold[times]).clip(-8)
    return np.where(known, padded[1:-1], np.nan)


def _memory(censored: np.ndarray, threshold: np.ndarray, linked: np.ndarray) -> float:
    """The lag-one correlation at which the threshold is crossed as often as it was."""
    pairs = np.flatnonzero(linked & (np.abs(np.diff(threshold)) < _ALIKE))
    if not pairs.size:
        return 0.0
    slopes = np.sqrt((1 - _MEMORIES) / (1 + _MEMORIES))
    crossings = 4 * owens_t(threshold[thin(pairs, _PAIRS), None], slopes).mean(0)
    seen = np.mean(censored[pairs] != censored[pairs + 1])
    return float(np.interp(-seen, -crossings, _MEMORIES))
