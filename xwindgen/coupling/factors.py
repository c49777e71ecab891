"""Gaussian noise as a mix of common factors and a part of each site's own."""

import numpy as np

from xwindgen.blocks import Stretch
from xwindgen.kernels.mixing import add_own
from xwindgen.kernels.noise import Noise, Stream

_FACTORS_PER_CHANNEL = 2**16
_BATCH_VALUES = 2**16  # small enough to stay in the cache
# Products of such multiples, and sums of those up to 16, are exact in float32.
_GRAIN = np.float32(2**-10)


def mix_factors(
    loadings: np.ndarray,
    ids: np.ndarray,
    stretch: Stretch,
    noise: Noise,
    channel: int,
    rounded: bool = False,
) -> np.ndarray:
    """Unit-variance noise (site, time), from `loadings` (site, period, factor) of length up to 1.

    Periods take turns step by step, so twelve on a monthly step are the months.

    A chain would turn a float32 rounding error, which depends on the chunks, into another state now
    and then, and remember it. So the mix is in float64, and is then rounded as to float32. Or its
    terms are `rounded` beforehand, so that it is exact in float32, which is twice as fast.
    """
    sites, periods, count = loadings.shape
    numbers = channel * _FACTORS_PER_CHANNEL + np.arange(count)
    factors = noise.normal(Stream.FACTOR, numbers, stretch.first, stretch.length)
    if rounded:
        weights, factors = _to_grain(loadings.astype(np.float32)), _to_grain(factors)
    else:
        weights, factors = loadings.astype(float), factors.astype(float)
    out = np.empty((sites, stretch.length), weights.dtype)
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


def _to_grain(terms: np.ndarray) -> np.ndarray:
    terms /= _GRAIN
    return np.multiply(np.rint(terms, out=terms), _GRAIN, out=terms)
