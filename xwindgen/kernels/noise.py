"""Random numbers as a pure function of seed, stream, member, series and time step.

The generator is Philox-4x32-10 (Salmon et al., 2011). The seed is its key and the other four
make up its counter, so any value can be drawn without drawing those before it.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy.special import ndtri

from xwindgen.kernels.compilation import jit

_HALF = np.uint64(32)
_STEP_BIAS = 2**47  # makes steps before 1970 positive
_LANES = 256
_INTERVALS, _TAIL = 2**12, 20
_QUANTILES = ndtri(np.linspace(0, 1, _INTERVALS + 1)).astype(np.float32)


class Stream(IntEnum):
    """Independent uses of one seed. Renumbering one changes every ensemble that uses it."""

    REGIME = 0
    MODE = 1
    SITE = 2
    STORMINESS = 3
    FACTOR = 4
    INITIAL = 16  # plus a layer's number: hidden states at the end of an initial record
    CHANNEL = 256  # plus the channel's number: the noise that drives a per-site model


@dataclass(frozen=True)
class Noise:
    """The random numbers of one ensemble member."""

    seed: int
    member: int

    def uniform(self, stream: int, series: np.ndarray, first: int, count: int) -> np.ndarray:
        """Draws strictly between 0 and 1 for `count` steps from `first`: (series, step)."""
        out = np.empty((len(series), count))
        _probabilities(self._words(stream, series, first, count), out)
        return out

    def normal(self, stream: int, series: np.ndarray, first: int, count: int) -> np.ndarray:
        """The standard normal quantiles of `uniform`, to within 1e-4, as float32."""
        words = self._words(stream, series, first, count)
        out = np.empty(words.shape, np.float32)
        _normal_quantiles(words.ravel(), _QUANTILES, out.ravel())
        return out

    def _words(self, stream: int, series: np.ndarray, first: int, count: int) -> np.ndarray:
        # One counter gives four words, which serve four consecutive steps.
        block, skip = divmod(int(first) + _STEP_BIAS, 4)
        out = np.empty((len(series), (skip + count + 3) // 4 * 4), np.uint32)
        numbers = np.array([self.seed, stream, self.member, block], np.uint64)
        _fill(numbers, np.ascontiguousarray(series, np.uint64), out)
        return out[:, skip : skip + count]


@jit
def philox(words: np.ndarray, key: np.uint64) -> None:
    """Turn counters (4, n) of 32-bit words into random words, in place, under a 64-bit key."""
    a, b, c, d = words[0], words[1], words[2], words[3]
    low, high = np.uint32(key), np.uint32(key >> _HALF)
    for _ in range(10):
        for k in range(a.size):  # the rounds lie outside, so that this loop vectorises
            left = np.uint64(a[k]) * np.uint64(0xD2511F53)
            right = np.uint64(c[k]) * np.uint64(0xCD9E8D57)
            a[k], b[k] = np.uint32(right >> _HALF) ^ b[k] ^ low, np.uint32(right)
            c[k], d[k] = np.uint32(left >> _HALF) ^ d[k] ^ high, np.uint32(left)
        low, high = np.uint32(low + np.uint32(0x9E3779B9)), np.uint32(high + np.uint32(0xBB67AE85))


@jit
def _fill(numbers: np.ndarray, series: np.ndarray, out: np.ndarray) -> None:
    seed, stream, member, first = numbers[0], numbers[1], numbers[2], numbers[3]
    blocks = out.shape[1] // 4
    words = np.empty((4, min(blocks, _LANES)), np.uint32)
    a, b, c, d = words[0], words[1], words[2], words[3]
    for i in range(series.size):
        for start in range(0, blocks, _LANES):
            for k in range(a.size):
                block = first + np.uint64(start + k)
                a[k], b[k] = block, (block >> _HALF) | (stream << np.uint64(16))
                c[k], d[k] = series[i], member
            philox(words, seed)
            part = out[i, 4 * start :]
            for k in range(min(_LANES, blocks - start)):
                part[4 * k], part[4 * k + 1] = a[k], b[k]
                part[4 * k + 2], part[4 * k + 3] = c[k], d[k]


@jit
def _probabilities(words: np.ndarray, out: np.ndarray) -> None:
    for i in range(words.shape[0]):
        for t in range(words.shape[1]):
            out[i, t] = (words[i, t] + 0.5) * 2.0**-32


@jit
def _normal_quantiles(words: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """Interpolate in `_QUANTILES`. In the tails, use Acklam's rational approximation."""
    for i in range(words.size):
        interval = words[i] >> np.uint32(20)
        if np.uint32(interval - np.uint32(_TAIL)) < np.uint32(_INTERVALS - 2 * _TAIL):
            share = np.float32(np.int32(words[i] & np.uint32(0xFFFFF))) * np.float32(2.0**-20)
            left = table[interval]
            out[i] = left + share * (table[interval + np.uint32(1)] - left)
            continue
        q = (words[i] + 0.5) * 2.0**-32 - 0.5
        r = np.sqrt(-2.0 * np.log(0.5 - abs(q)))
        top = (-0.007784894002430293 * r - 0.3223964580411365) * r - 2.400758277161838
        top = ((top * r - 2.549732539343734) * r + 4.374664141464968) * r + 2.938163982698783
        bottom = (0.007784695709041462 * r + 0.3224671290700398) * r + 2.445134137142996
        bottom = (bottom * r + 3.754408661907416) * r + 1.0
        out[i] = np.copysign(top / bottom, q)
