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
    for t in range(x.size):
        position = (x[t] - start) * density
        # Written so that NaN, too, lands inside the table.
        inside = position if position > zero else zero
        low = np.uint32(inside if inside < last else last)
        left, right = table[low], table[low + np.uint32(1)]
        out[t] = left + (position - np.float32(low)) * (right - left)


@gufunc("void(f4[:], f4[:], f4[:], f4[:])", "(t),(e),(k)->(t)")
def look_up(x: np.ndarray, span: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """Like `interpolate`, with no search: the knots run evenly between the two ends of `span`."""
    _look_up(x, span, table, out)
