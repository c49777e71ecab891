"""Random numbers as a pure function of seed, stream, member, series and time step.

The generator is Philox-4x32-10 (Salmon et al., 2011). The seed is its key and the other four
make up its counter, so any value can be drawn without drawing those before it.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import TypeAlias

import numpy as np
from scipy.special import ndtri

from xwindgen.kernels.compilation import jit

_HALF, _LOW = np.uint64(32), np.uint64(2**32 - 1)
_STEP_BIAS = 2**47  # makes steps before 1970 positive
_LANES = 256
_INTERVALS, _TAIL = 2**12, 20
_QUANTILES = ndtri(np.linspace(0, 1, _INTERVALS + 1)).astype(np.float32)

Address: TypeAlias = tuple[np.ndarray, np.ndarray, int]  # key and counter, series, steps to skip


class Stream(IntEnum):
    """Independent uses of one seed. Renumbering one changes every ensemble that uses it."""

    REGIME = 0
    MODE = 1
    SITE = 2
    STORMINESS = 3
    FACTOR = 4
    BLOCK = 8
    TEXTURE = 9
    SWING = 10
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
        _fill_uniform(*self._address(stream, series, first), out)
        return out

    def normal(self, stream: int, series: np.ndarray, first: int, count: int) -> np.ndarray:
        """The standard normal quantiles of `uniform`, to within 1e-4, as float32."""
        out = np.empty((len(series), count), np.float32)
        _fill_normal(*self._address(stream, series, first), out)
        return out

    def _address(self, stream: int, series: np.ndarray, first: int) -> Address:
        """Where the draws start."""
        # One counter gives four words, which serve four consecutive steps.
        block, skip = divmod(int(first) + _STEP_BIAS, 4)
        numbers = np.array([self.seed, stream, self.member, block], np.uint64)
        return numbers, np.ascontiguousarray(series, np.uint64), skip


@jit
def philox(words: np.ndarray, key: np.uint64) -> None:
    """Turn counters (4, n) of 32-bit words into random words, in place, under a 64-bit key."""
    first, second, third, fourth = words[0], words[1], words[2], words[3]
    for k in range(first.size):
        # Words are held in 64 bits, whose upper halves never count. That vectorises best.
        a, b = np.uint64(first[k]), np.uint64(second[k])
        c, d = np.uint64(third[k]), np.uint64(fourth[k])
        low, high = key, key >> _HALF
        for _ in range(10):
            left, right = (a & _LOW) * np.uint64(0xD2511F53), (c & _LOW) * np.uint64(0xCD9E8D57)
            a, b, c, d = (right >> _HALF) ^ b ^ low, right, (left >> _HALF) ^ d ^ high, left
            low, high = low + np.uint64(0x9E3779B9), high + np.uint64(0xBB67AE85)
        first[k], second[k], third[k], fourth[k] = a, b, c, d


@jit
def _words_along_time(
    numbers: np.ndarray, series: np.uint64, words: np.ndarray, out: np.ndarray
) -> None:
    """One series' words. `words` is room for (4, lane) of them."""
    seed, stream, member, first = numbers[0], numbers[1], numbers[2], numbers[3]
    a, b, c, d = words[0], words[1], words[2], words[3]
    blocks = out.size // 4
    for start in range(0, blocks, a.size):
        for k in range(a.size):
            block = first + np.uint64(start + k)
            a[k], b[k] = block, (block >> _HALF) | (stream << np.uint64(16))
            c[k], d[k] = series, member
        philox(words, seed)
        part = out[4 * start :]
        for k in range(min(a.size, blocks - start)):
            part[4 * k], part[4 * k + 1] = a[k], b[k]
            part[4 * k + 2], part[4 * k + 3] = c[k], d[k]


@jit
def _room(skip: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    blocks = (skip + count + 3) // 4
    return np.empty((4, min(max(blocks, 1), _LANES)), np.uint32), np.empty(4 * blocks, np.uint32)


@jit
def _fill_uniform(numbers: np.ndarray, series: np.ndarray, skip: int, out: np.ndarray) -> None:
    lanes, words = _room(skip, out.shape[1])
    for i in range(series.size):
        _words_along_time(numbers, series[i], lanes, words)
        wanted, row = words[skip:], out[i]
        for t in range(row.size):
            row[t] = (wanted[t] + 0.5) * 2.0**-32


@jit
def _fill_normal(numbers: np.ndarray, series: np.ndarray, skip: int, out: np.ndarray) -> None:
    lanes, words = _room(skip, out.shape[1])
    for i in range(series.size):
        _words_along_time(numbers, series[i], lanes, words)
        _normal_quantiles(words[skip : skip + out.shape[1]], _QUANTILES, out[i])


@jit
def _normal_quantiles(words: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """Interpolate in `_QUANTILES`. In the tails, use Acklam's rational approximation."""
    for i in range(words.size):  # on its own, this loop vectorises
        out[i] = np.float32(np.int32(words[i] & np.uint32(0xFFFFF))) * np.float32(2.0**-20)
    for i in range(words.size):
        interval = words[i] >> np.uint32(20)
        if np.uint32(interval - np.uint32(_TAIL)) < np.uint32(_INTERVALS - 2 * _TAIL):
            left = table[interval]
            out[i] = left + out[i] * (table[interval + np.uint32(1)] - left)
            continue
        q = (words[i] + 0.5) * 2.0**-32 - 0.5
        r = np.sqrt(-2.0 * np.log(0.5 - abs(q)))
        top = (-0.007784894002430293 * r - 0.3223964580411365) * r - 2.400758277161838
        top = ((top * r - 2.549732539343734) * r + 4.374664141464968) * r + 2.938163982698783
        bottom = (0.007784695709041462 * r + 0.3224671290700398) * r + 2.445134137142996
        bottom = (bottom * r + 3.754408661907416) * r + 1.0
        out[i] = np.copysign(top / bottom, q)
