"""Area-weighted spatial modes of a field that is never held in one place.

Tiles add up the inner products between a sample of maps. The eigenvectors of that small matrix
give the spatial patterns, tile by tile, and tiles then add up each pattern's time series.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from xwindgen.margins.vectors import magnitude
from xwindgen.models.regional.scores import Scored

MAX_MODES = 256
_MAX_SAMPLE = 2048
_MAX_VALUES = 2**26  # in the modes' time series, which one task holds
_NEGLIGIBLE = 1e-7  # of the leading mode's variance: float32 rounding and duplicate sites


@dataclass(frozen=True)
class Coverage:
    """Which times have enough data to be used, and the area-mean speed at those."""

    times: np.ndarray
    strength: np.ndarray
    series: int

    @property
    def sample(self) -> np.ndarray:
        """Times spread over the record. Random ones, as a fixed stride could lock onto the day."""
        size = min(len(self.times), _MAX_SAMPLE, 4 * self.series + 256)
        return np.sort(np.random.default_rng(0).choice(self.times, size, replace=False))


@dataclass(frozen=True)
class Modes:
    """Uncorrelated time series (mode, used time) of unit variance, largest share first."""

    series: np.ndarray
    variance: np.ndarray


def tally(scored: Scored) -> np.ndarray:
    """At each time: the series held, the area observed, and its area-weighted speed."""
    weights = scored.weights
    speed = np.nan_to_num(magnitude(scored.values))
    held = np.full(speed.shape[1], scored.scores[..., 0].size)
    return np.stack([held, weights @ scored.observed, weights @ speed])


def coverage(totals: np.ndarray) -> Coverage:
    """Use the times when at least half the usual area is observed."""
    held, area, speed = totals
    times = np.flatnonzero(area >= 0.499 * np.median(area[area > 0]))
    return Coverage(times, speed[times] / area[times], int(held[0]))


def _maps(scored: Scored, times: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (scored.scores[..., times] * weights[:, None, None]).reshape(-1, len(times))


def inner_products(scored: Scored, covered: Coverage) -> np.ndarray:
    maps = _maps(scored, covered.sample, np.sqrt(scored.weights))
    return maps.T @ maps


def mixtures(products: np.ndarray, covered: Coverage) -> np.ndarray:
    """How to mix the sampled maps into orthonormal patterns: (sampled time, mode)."""
    size = len(products)
    # Beyond half the sample, modes describe those very maps and no longer the climate.
    count = min(MAX_MODES, covered.series, size // 2, max(_MAX_VALUES // len(covered.times), 64))
    variance, vectors = linalg.eigh(products, subset_by_index=[size - count, size - 1])
    keep = variance > _NEGLIGIBLE * variance[-1]
    return vectors[:, keep] / np.sqrt(variance[keep])


def project(scored: Scored, covered: Coverage, mixture: np.ndarray) -> np.ndarray:
    patterns = _maps(scored, covered.sample, scored.weights) @ mixture
    series = scored.scores[..., covered.times].reshape(len(patterns), -1)
    return patterns.T.astype(np.float32) @ series


def principal(projections: np.ndarray) -> Modes:
    """Rotate the projections so that they are uncorrelated over all times, not just the sample."""
    centred = projections - projections.mean(1, keepdims=True, dtype=float)
    variance, vectors = np.linalg.eigh(centred @ centred.T / centred.shape[1])
    keep = np.flatnonzero(variance > _NEGLIGIBLE * variance[-1])[::-1]
    series = (vectors[:, keep] / np.sqrt(variance[keep])).T @ centred
    # An eigenvector's sign is arbitrary. Fix it, or rounding could flip it between machines.
    peak = np.take_along_axis(series, np.abs(series).argmax(1, keepdims=True), 1)
    return Modes((series * np.sign(peak)).astype(np.float32), variance[keep])
