"""Gaussian noise as a mix of common factors and a part of each site's own."""

import numpy as np

from xwindgen.blocks import Stretch
from xwindgen.kernels.mixing import add_own
from xwindgen.kernels.noise import Noise, Stream

_FACTORS_PER_CHANNEL = 2**16
_BATCH_VALUES = 2**14  # small enough to stay in the cache


def mix_factors(
    loadings: np.ndarray, ids: np.ndarray, stretch: Stretch, noise: Noise, channel: int
) -> np.ndarray:
    """Unit-variance noise (site, time), from `loadings` (site, period, factor) of length up to 1.

    Periods take turns step by step, so twelve on a monthly step are the months. The values are
    float64, rounded as to float32.
    """
    sites, periods, count = loadings.shape
    numbers = channel * _FACTORS_PER_CHANNEL + np.arange(count)
    # In double precision: a chain would turn a float32 rounding error, which depends on the
    # chunks, into another state now and then, and remember it.
    factors = noise.normal(Stream.FACTOR, numbers, stretch.first, stretch.length).astype(float)
    weights, out = loadings.astype(float), np.empty((sites, stretch.length))
    if periods == 1:
        np.matmul(weights[:, 0], factors, out=out)
    else:
        for period in range(periods):
            times = slice((period - stretch.first) % periods, None, periods)
            out[:, times] = weights[:, period] @ factors[:, times]
    rest = np.sqrt(np.maximum(1 - np.square(weights).sum(2), 0))
    size = _BATCH_VALUES // stretch.length + 1
    for some in (slice(start, start + size) for start in range(0, sites, size)):
        own = noise.normal(Stream.CHANNEL + channel, ids[some], stretch.first, stretch.length)
        add_own(out[some], rest[some], own, stretch.first % periods)
    return out
