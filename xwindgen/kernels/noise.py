"""Random numbers as a pure function of seed, stream, member, series and time step.

The generator is Philox-4x32-10 (Salmon et al., 2011). The seed is its key and the other four
make up its counter, so any value can be drawn without drawing those before it.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from xwindgen.kernels.compilation import jit

_LOW = np.uint64(0xFFFFFFFF)
_HALF = np.uint64(32)
_STEP_BIAS = 2**47  # makes steps before 1970 positive
_CENTRE = 0.47575  # the normal quantile function changes formula this far from the median


class Stream(IntEnum):
    """Independent uses of one seed. Renumbering one changes every ensemble that uses it."""

    REGIME = 0
    MODE = 1
    SITE = 2
    STORMINESS = 3
    FACTOR = 4
    CHANNEL = 256  # plus the channel's number: the noise that drives a per-site model


@dataclass(frozen=True)
class Noise:
    """The random numbers of one ensemble member."""

    seed: int
    member: int

    def uniform(self, stream: int, series: np.ndarray, first: int, count: int) -> np.ndarray:
        """Draws strictly between 0 and 1 for `count` steps from `first`: (series, step)."""
        return (self._words(stream, series, first, count) + 0.5) * 2.0**-32

    def normal(self, stream: int, series: np.ndarray, first: int, count: int) -> np.ndarray:
        """The standard normal quantiles of `uniform`, as float32."""
        words = self._words(stream, series, first, count)
        out = np.empty(words.shape, np.float32)
        _normal_quantiles(words.ravel(), out.ravel())
        return out

    def _words(self, stream: int, series: np.ndarray, first: int, count: int) -> np.ndarray:
        # One counter gives four words, which serve four consecutive steps.
        block, skip = divmod(int(first) + _STEP_BIAS, 4)
        out = np.empty((len(series), (skip + count + 3) // 4 * 4), np.uint32)
        numbers = np.array([self.seed, stream, self.member, block], np.uint64)
        _fill(numbers, np.ascontiguousarray(series, np.uint64), out)
        return out[:, skip : skip + count]


@jit
def philox(
    a: np.uint64, b: np.uint64, c: np.uint64, d: np.uint64, key: np.uint64
) -> tuple[np.uint64, np.uint64, np.uint64, np.uint64]:
    """Four random 32-bit words from a counter of four 32-bit words and a 64-bit key."""
    low, high = key & _LOW, key >> _HALF
    for _ in range(10):
        left = (a & _LOW) * np.uint64(0xD2511F53)
        right = (c & _LOW) * np.uint64(0xCD9E8D57)
        a, b = (right >> _HALF) ^ b ^ low, right & _LOW
        c, d = (left >> _HALF) ^ d ^ high, left & _LOW
        low = (low + np.uint64(0x9E3779B9)) & _LOW
        high = (high + np.uint64(0xBB67AE85)) & _LOW
    return a, b, c, d


@jit
def _fill(numbers: np.ndarray, series: np.ndarray, out: np.ndarray) -> None:
    seed, stream, member, first = numbers[0], numbers[1], numbers[2], numbers[3]
    for i in range(series.size):
        row, name = out[i], series[i]
        for j in range(row.size // 4):
            block = first + np.uint64(j)
            upper = (block >> _HALF) | (stream << np.uint64(16))
            a, b, c, d = philox(block & _LOW, upper, name, member, seed)
            row[4 * j], row[4 * j + 1], row[4 * j + 2], row[4 * j + 3] = a, b, c, d


@jit
def _normal_quantiles(words: np.ndarray, out: np.ndarray) -> None:
    """Acklam's rational approximation, whose error is below float32 rounding.

    The first loop has no branch and no logarithm, so it vectorises. The second redoes the tails.
    """
    for i in range(words.size):
        q = (words[i] + 0.5) * 2.0**-32 - 0.5
        r = q * q
        top = (-39.69683028665376 * r + 220.9460984245205) * r - 275.9285104469687
        top = ((top * r + 138.3577518672690) * r - 30.66479806614716) * r + 2.506628277459239
        bottom = (-54.47609879822406 * r + 161.5858368580409) * r - 155.6989798598866
        bottom = ((bottom * r + 66.80131188771972) * r - 13.28068155288572) * r + 1.0
        out[i] = q * top / bottom
    for i in range(words.size):
        q = (words[i] + 0.5) * 2.0**-32 - 0.5
        if abs(q) > _CENTRE:
            r = np.sqrt(-2.0 * np.log(0.5 - abs(q)))
            top = (-0.007784894002430293 * r - 0.3223964580411365) * r - 2.400758277161838
            top = ((top * r - 2.549732539343734) * r + 4.374664141464968) * r + 2.938163982698783
            bottom = (0.007784695709041462 * r + 0.3224671290700398) * r + 2.445134137142996
            bottom = (bottom * r + 3.754408661907416) * r + 1.0
            out[i] = np.copysign(top / bottom, q)
