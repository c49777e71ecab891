"""Gaussian noise as a mix of common factors and a part of each site's own."""

from typing import NamedTuple

import numpy as np

from xwindgen.blocks import Stretch
from xwindgen.kernels.mixing import add_own, blend_rows
from xwindgen.kernels.noise import Noise, Stream

_FACTORS_PER_CHANNEL = 2**16
_BATCH_VALUES = 2**16  # small enough to stay in the cache
# Products of such multiples, and sums of those up to 16, are exact in float32.
_GRAIN = np.float32(2**-10)


class Blends(NamedTuple):
    """Some sites' `landmarks` (site, near), their `weights` (site, period, near), and `own`."""

    ids: np.ndarray
    landmarks: np.ndarray
    weights: np.ndarray
    own: np.ndarray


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
    weights = to_grain(loadings.astype(np.float32)) if rounded else loadings.astype(float)
    out = _common(weights, stretch, noise, channel)
    rest = np.sqrt(np.maximum(1 - np.square(weights).sum(2), 0))
    for some in _batches(len(out), stretch):
        own = noise.normal(Stream.CHANNEL + channel, ids[some], stretch.first, stretch.length)
        add_own(out[some], rest[some], own, stretch.first % rest.shape[1])
    return out


def blend_landmarks(
    loadings: np.ndarray, sites: Blends, stretch: Stretch, noise: Noise, channel: int
) -> np.ndarray:
    """Float32 noise (site, time). Only the landmarks have `loadings`, as `mix_factors` takes them.

    Their mix is rounded, and each blend is added up in one order, so no chunking changes a value.
    """
    near = sites.landmarks.astype(np.intp).clip(0, len(loadings) - 1)  # a kernel does not check
    used, near = np.unique(near, return_inverse=True)
    common = _common(to_grain(loadings[used].astype(np.float32)), stretch, noise, channel)
    near, periods = near.reshape(sites.landmarks.shape), loadings.shape[1]
    weights, own = (np.array(array, np.float32, order="C") for array in (sites.weights, sites.own))
    out = np.empty((len(near), stretch.length), np.float32)
    for some in _batches(len(out), stretch):
        ids = sites.ids[some][own[some] != 0]
        drawn = noise.normal(Stream.CHANNEL + channel, ids, stretch.first, stretch.length)
        terms = common, near[some], weights[some], drawn, own[some]
        blend_rows(*terms, stretch.first % periods, out[some])
    return out


def _common(weights: np.ndarray, stretch: Stretch, noise: Noise, channel: int) -> np.ndarray:
    """The mix of the factors, which are rounded if the `weights` are float32."""
    sites, periods, count = weights.shape
    numbers = channel * _FACTORS_PER_CHANNEL + np.arange(count)
    factors = noise.normal(Stream.FACTOR, numbers, stretch.first, stretch.length)
    factors = to_grain(factors) if weights.dtype == np.float32 else factors.astype(float)
    out = np.empty((sites, stretch.length), weights.dtype)
    if periods == 1:
        return np.matmul(weights[:, 0], factors, out=out)
    for period in range(periods):
        times = slice((period - stretch.first) % periods, None, periods)
        out[:, times] = weights[:, period] @ factors[:, times]
    return out


def _batches(sites: int, stretch: Stretch) -> list[slice]:
    size = _BATCH_VALUES // stretch.length + 1
    return [slice(start, start + size) for start in range(0, sites, size)]


def to_grain(terms: np.ndarray) -> np.ndarray:
    """Round in place, so that a mix of such terms is exact."""
    terms /= _GRAIN
    return np.multiply(np.rint(terms, out=terms), _GRAIN, out=terms)
