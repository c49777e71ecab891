"""Kendall's rank correlation of many short samples."""

from typing import Any

import numpy as np
from numba.extending import intrinsic
from numba.types import int64, uint64

from xwindgen.kernels.compilation import jit

_WORDS = 7  # in a set of values, with a bit for each; known to the compiler, which unrolls them
LONGEST = 64 * _WORDS
_DIGITS = 128  # values are first put in order by two such digits, and few share both


@jit
def kendall_tau(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Tau-b between the rows of two (row, time) arrays, which may hold NaN: (row,).

    Rows have at most `LONGEST` values. SciPy's cost per call is that of thousands of values here.
    """
    if first.shape[1] > LONGEST:
        raise ValueError("The samples are too long for this kernel.")
    out, pairs = np.empty(len(first)), np.empty((2, LONGEST))
    x, y = pairs[0], pairs[1]
    sets, places = np.zeros((2, LONGEST + 1, _WORDS), np.uint64), np.empty((4, LONGEST), np.uint32)
    by_x, by_y, low_x, low_y, high_y = sets[0], sets[1], places[0], places[1], places[2]
    for row in range(len(first)):
        count = 0
        for t in range(first.shape[1]):
            x[count], y[count] = first[row, t], second[row, t]
            count += np.isfinite(x[count] + y[count])
        _rank(x[:count], by_x, low_x, places[3])
        _rank(y[:count], by_y, low_y, high_y)
        agreement = untied_x = untied_y = 0
        for t in range(count):  # against all that are lower in x
            for word in range(_WORDS):
                others = by_x[low_x[t], word]
                agreement += _set_bits(others & by_y[low_y[t], word])
                agreement -= _set_bits(others & ~by_y[high_y[t], word])
            untied_x += low_x[t]
            untied_y += low_y[t]
        out[row] = agreement / np.sqrt(np.float64(untied_x) * untied_y)
    return out


@intrinsic
def _set_bits(typing: Any, bits: Any) -> Any:
    return int64(uint64), lambda context, builder, signature, values: builder.ctpop(values[0])


@jit
def _rank(values: np.ndarray, lowest: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    """Give the set of the k `lowest` values, and how many are lower than each, and no higher."""
    order, start, stop = _argsort(values), 0, len(values)
    for k in range(len(order)):
        start = k if k and values[order[k]] > values[order[k - 1]] else start
        low[order[k]] = start
        own, bit = order[k] >> 6, np.uint64(1) << np.uint64(order[k] & 63)
        for word in range(_WORDS):
            lowest[k + 1, word] = lowest[k, word] | (bit if word == own else np.uint64(0))
    for k in range(len(order) - 1, -1, -1):
        high[order[k]] = stop
        stop = k if low[order[k]] == k else stop


@jit
def _argsort(values: np.ndarray) -> np.ndarray:
    """Deal the values into narrow buckets, digit by digit, and then mend the order within each."""
    low, high = np.inf, -np.inf
    for value in values:
        low, high = min(low, value), max(high, value)
    scale = (_DIGITS**2 - 1) / (high - low) if high > low else 0.0
    room = np.zeros((4, LONGEST), np.uint32)
    keys, dealt, order = room[0], room[1, : len(values)], room[2, : len(values)]
    fine, coarse = room[3, :_DIGITS], room[3, _DIGITS:]
    for t in range(len(values)):
        keys[t] = np.int32((values[t] - low) * scale)
        fine[keys[t] % _DIGITS] += 1
        coarse[keys[t] // _DIGITS] += 1
    first = second = 0
    for digit in range(_DIGITS):
        fine[digit], first = first, first + fine[digit]
        coarse[digit], second = second, second + coarse[digit]
    for t in range(len(values)):
        place = fine[keys[t] % _DIGITS]
        dealt[place], fine[keys[t] % _DIGITS] = t, place + 1
    for t in dealt:
        place = coarse[keys[t] // _DIGITS]
        order[place], coarse[keys[t] // _DIGITS] = t, place + 1
    for k in range(1, len(order)):
        moved = order[k]
        while k and values[order[k - 1]] > values[moved]:
            order[k] = order[k - 1]
            k -= 1
        order[k] = moved
    return order
