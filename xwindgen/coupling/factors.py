"""Gaussian noise as a mix of common factors and a part of each site's own."""

import numpy as np

from xwindgen.blocks import Stretch
from xwindgen.kernels.noise import Noise, Stream

_FACTORS_PER_CHANNEL = 2**16


def mix_factors(
    loadings: np.ndarray, ids: np.ndarray, stretch: Stretch, noise: Noise, channel: int
) -> np.ndarray:
    """Unit-variance noise (site, time), from `loadings` (site, period, factor) of length up to 1.

    Periods take turns step by step, so twelve on a monthly step are the months.
    """
    sites, periods, count = loadings.shape
    numbers = channel * _FACTORS_PER_CHANNEL + np.arange(count)
    # In double precision: a chain would turn a float32 rounding error, which depends on the
    # chunks, into another state now and then, and remember it.
    factors = noise.normal(Stream.FACTOR, numbers, stretch.first, stretch.length).astype(float)
    own = noise.normal(Stream.CHANNEL + channel, ids, stretch.first, stretch.length)
    out = np.empty((sites, stretch.length), np.float32)
    for period in range(periods):
        times = slice((period - stretch.first) % periods, None, periods)
        weights = loadings[:, period].astype(float)
        rest = np.sqrt(np.maximum(1 - np.square(weights).sum(1, keepdims=True), 0))
        out[:, times] = weights @ factors[:, times] + rest * own[:, times]
    return out
