"""Quantiles and peaks of long series.

Values are counted into bins, and only the bins that hold a quantile are sorted.
"""

import numpy as np

from xwindgen.kernels.compilation import jit

_MOST_BINS, _PER_BIN = 2**13, 4
_LARGEST = 1e38


@jit
def _span(x: np.ndarray) -> tuple[float, float]:
    """Roughly the range of the finite values. A sample will do, as the end bins are open."""
    low, high = _LARGEST, -_LARGEST
    for value in x[:: 1 + x.size // 512]:
        if abs(value) < _LARGEST:
            low, high = min(low, value), max(high, value)
    return low - (high - low) / 4, high + (high - low) / 4


@jit
def _count(x: np.ndarray, places: np.ndarray, below: np.ndarray) -> None:
    """Give each value's bin, and how many lie `below` each. The last bin holds what is missing."""
    (low, high), bins = _span(x), below.size - 2
    start, density = np.float32(low), np.float32(min(bins / max(high - low, 1e-30), _LARGEST))
    zero, last = np.float32(0), np.float32(bins - 1)
    for t in range(x.size):  # on its own, this loop vectorises
        place = (np.float32(x[t]) - start) * density
        place = place if place > zero else zero
        places[t] = np.int32(place if place < last else last) if abs(x[t]) < np.inf else bins
    below.fill(0)
    counts = below[1:]
    for place in places:
        counts[place] += 1
    for k in range(1, below.size):
        below[k] += below[k - 1]


@jit
def _sort(x: np.ndarray) -> None:
    """Shell's sort, which suits short or tied values, and compiles far sooner than numba's own."""
    gap = x.size
    while gap > 1:
        gap = gap // 3 | 1 if gap > 24 else 1
        for i in range(gap, x.size):
            value, j = x[i], i
            while j >= gap and x[j - gap] > value:
                x[j], j = x[j - gap], j - gap
            x[j] = value


@jit
def _bin_of(below: np.ndarray, share: float, rank: int) -> int:
    """The bin that holds the value `rank` places after the one at `share`, or else the last."""
    low, high, last = 0, below.size - 2, below[-2] - 1
    rank = min(int(share * last) + rank, last) if share > 0 else min(rank, last)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if below[middle] <= rank else (low, middle)
    return low


@jit
def find_quantiles(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The quantiles (row, share) of the finite `values` (row, time), as `np.quantile` has them."""
    bins = min(values.shape[1] // _PER_BIN + 1, _MOST_BINS)
    places, below = np.empty(values.shape[1], np.uint16), np.empty(bins + 2, np.int32)
    free = np.full(bins + 1, -1, np.int32)  # for a bin that matters, where its next value goes
    wanted, ordered = np.empty(2 * shares.shape[1], np.int64), np.empty(len(places), values.dtype)
    out = np.full(shares.shape, np.nan)
    for row in range(len(values)):
        x = values[row]
        _count(x, places, below)
        last = below[bins] - 1
        if last < 0:
            continue
        for i in range(wanted.size):
            wanted[i] = _bin_of(below, shares[row, i // 2], i % 2)
            free[wanted[i]] = below[wanted[i]]
        for t in range(x.size):
            if free[places[t]] >= 0:
                ordered[free[places[t]]] = x[t]
                free[places[t]] += 1
        for k in wanted:
            if free[k] >= 0:
                _sort(ordered[below[k] : below[k + 1]])
                free[k] = -1
        for i in range(shares.shape[1]):
            position = shares[row, i] * last
            if 0 <= position <= last:
                left, right = ordered[int(position)], ordered[min(int(position) + 1, last)]
                out[row, i] = left + (position - int(position)) * (np.float64(right) - left)
    return out


@jit
def find_peaks(series: np.ndarray, threshold: float, separation: int) -> np.ndarray:
    """The values above `threshold` that no other within `separation` steps passes.

    Of equal ones that close together, as rounding makes them, only the first counts.
    """
    found, count, last = np.empty(series.size // (separation + 1) + 1), 0, -separation - 1
    for t in range(series.size):
        if series[t] > threshold:
            for distance in range(1, separation + 1):
                before, after = max(t - distance, 0), min(t + distance, series.size - 1)
                if series[before] > series[t] or series[after] > series[t]:
                    break
            else:
                if t - last > separation:
                    found[count], count = series[t], count + 1
                last = t
    return found[:count]
