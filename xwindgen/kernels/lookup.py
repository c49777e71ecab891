"""Piecewise-linear maps that continue straight beyond their ends."""

import numpy as np

from xwindgen.kernels.compilation import gufunc, jit


@jit
def _interpolate(x: np.ndarray, knots: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    for t in range(x.size):
        low, high = 0, knots.size - 1
        while high - low > 1:
            middle = (low + high) // 2
            if knots[middle] <= x[t]:
                low = middle
            else:
                high = middle
        width = knots[high] - knots[low]
        share = (x[t] - knots[low]) / width if width > 0 else 0.0 * x[t]
        out[t] = table[low] + share * (table[high] - table[low])


@gufunc("void(f4[:], f4[:], f4[:], f4[:])", "(t),(k),(k)->(t)")
def interpolate(x: np.ndarray, knots: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """Map `x` through `table`, given at two or more ascending `knots`. NaN stays NaN."""
    _interpolate(x, knots, table, out)


@jit
def _look_up(x: np.ndarray, span: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    zero, last = np.float32(0), np.float32(table.size - 2)
    start, density = span[0], np.float32(table.size - 1) / (span[1] - span[0])
    # Two loops: the first vectorises, which one that reads the table would not.
    intervals, slopes = np.empty(x.size, np.int32), table[1:] - table[:-1]
    for t in range(x.size):
        position = (x[t] - start) * density
        inside = position if position > zero else zero  # NaN, too, lands inside the table
        intervals[t] = np.int32(inside if inside < last else last)
        out[t] = position - np.float32(intervals[t])
    for t in range(x.size):
        low = np.uint32(intervals[t])
        out[t] = table[low] + out[t] * slopes[low]


@gufunc("void(f4[::1], f4[::1], f4[::1], f4[::1])", "(t),(e),(k)->(t)")
def _look_up_each(x: np.ndarray, span: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    _look_up(x, span, table, out)


def look_up(x: np.ndarray, span: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Like `interpolate`, with no search: the knots run evenly between the two ends of `span`."""
    # A gufunc does not check the contiguity that its signature promises the compiler.
    arrays = [np.ascontiguousarray(array, np.float32) for array in (x, span, table)]
    return _look_up_each(*arrays, np.empty(x.shape, np.float32))
