"""Area-weighted spatial modes of a field that is never held in one place.

Tiles add up the inner products between a sample of maps. The eigenvectors of that small matrix
give the spatial patterns, tile by tile, and tiles then add up each pattern's time series.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from xwindgen.blocks import Weighed
from xwindgen.margins.vectors import magnitude

MAX_MODES = 256
_MAX_SAMPLE = 2048
_MAX_VALUES = 2**26  # in the modes' time series, which one task holds
_PIECE = 2**15
_NEGLIGIBLE = 1e-7  # of the leading mode's variance: float32 rounding and duplicate sites


@dataclass(frozen=True)
class Field(Weighed):
    """Some sites' `values` (site, component, time), and the gapless `scores` to decompose."""

    ids: np.ndarray
    weights: np.ndarray
    values: np.ndarray
    scores: np.ndarray

    @property
    def observed(self) -> np.ndarray:
        return ~np.isnan(self.values[:, 0])


@dataclass(frozen=True)
class Coverage(Weighed):
    """Which times have enough data to be used, and the area-mean speed at those.

    A site counts among the `sites` once for each vector or scalar, and among the `series` once for
    each component.
    """

    times: np.ndarray
    strength: np.ndarray
    series: int
    sites: int

    @property
    def sample(self) -> np.ndarray:
        """Times spread over the record. Random ones, as a fixed stride could lock onto the day."""
        size = min(len(self.times), _MAX_SAMPLE, 4 * self.series + 256)
        return np.sort(np.random.default_rng(0).choice(self.times, size, replace=False))


@dataclass(frozen=True)
class Modes(Weighed):
    """Uncorrelated time series (mode, used time) of unit variance, largest share first.

    They are ``rotation @ projections - offset``, of the projections on the `patterns`.
    """

    series: np.ndarray
    variance: np.ndarray
    rotation: np.ndarray
    offset: np.ndarray


def tally(field: Field) -> np.ndarray:
    """At each time: the series held, the area observed, and its area-weighted speed."""
    weights = field.weights
    speed = np.nan_to_num(magnitude(field.values))
    held = np.full(speed.shape[1], field.scores[..., 0].size)
    return np.stack([held, weights @ field.observed, weights @ speed])


def usable_times(area: np.ndarray) -> np.ndarray:
    """The times when at least half the usual `area` is observed."""
    return np.flatnonzero(area >= 0.499 * np.median(area[area > 0]))


def coverage(
    lead: np.ndarray, idle: np.ndarray | float = 0.0, sites: int = 0, *others: np.ndarray
) -> Coverage:
    """From the sums of `tally` for each vector or scalar, and of the tiles' `idle` areas."""
    held, area, _ = sum(others, lead)
    times = usable_times(area + idle)
    _, seen, speed = lead[:, times]
    strength = np.divide(speed, seen, np.full(len(times), speed.sum() / seen.sum()), where=seen > 0)
    return Coverage(times, strength, int(held[0]), sites)


def _maps(field: Field, times: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (field.scores[..., times] * weights[:, None, None]).reshape(-1, len(times))


def inner_products(field: Field, covered: Coverage) -> np.ndarray:
    maps = _maps(field, covered.sample, np.sqrt(field.weights))
    return maps.T @ maps


def mixtures(products: np.ndarray, covered: Coverage, most: int = MAX_MODES) -> np.ndarray:
    """How to mix the sampled maps into orthonormal patterns: (sampled time, mode)."""
    size = len(products)
    # Beyond half the sample, modes describe those very maps and no longer the climate.
    count = min(most, covered.series, size // 2, max(_MAX_VALUES // len(covered.times), 64))
    variance, vectors = linalg.eigh(products, subset_by_index=[size - count, size - 1])
    keep = variance > _NEGLIGIBLE * variance[-1]
    return vectors[:, keep] / np.sqrt(variance[keep])


def patterns(field: Field, covered: Coverage, mixture: np.ndarray) -> np.ndarray:
    """The weight of each of a tile's series in each projection: (series, projection)."""
    return _maps(field, covered.sample, field.weights) @ mixture


def project(field: Field, covered: Coverage, mixture: np.ndarray) -> np.ndarray:
    weights = patterns(field, covered, mixture)
    return weights.T.astype(np.float32) @ field.scores[..., covered.times].reshape(len(weights), -1)


def principal(projections: np.ndarray) -> Modes:
    """Rotate the projections so that they are uncorrelated over all times, not just the sample."""
    mean = projections.mean(1, dtype=float)
    count = projections.shape[1]
    # Piece by piece, as each double-precision copy of decades of hours takes half a gigabyte.
    pieces = [slice(start, start + _PIECE) for start in range(0, count, _PIECE)]
    centred = (projections[:, piece] - mean[:, None] for piece in pieces)
    variance, vectors = np.linalg.eigh(sum(part @ part.T for part in centred) / count)
    keep = np.flatnonzero(variance > _NEGLIGIBLE * variance[-1])[::-1]
    rotation = (vectors[:, keep] / np.sqrt(variance[keep])).T
    series = np.empty((len(keep), count), np.float32)
    for piece in pieces:
        series[:, piece] = rotation @ (projections[:, piece] - mean[:, None])
    # An eigenvector's sign is arbitrary. Fix it, or rounding could flip it between machines.
    sign = np.where(series.max(1) < -series.min(1), -1, 1).astype(np.float32)[:, None]
    series *= sign
    rotation *= sign
    return Modes(series, variance[keep], rotation, rotation @ mean)
