"""Wind directions without trigonometry.

A direction is measured along the diamond |u| + |v| = 1: 0 points east, 1 north, 2 west, 3 south.
That is monotone in the angle, and several times faster to compute.
"""

import numpy as np

from xwindgen.kernels.compilation import gufunc, jit

_0, _1, _2, _4 = np.float32(0), np.float32(1), np.float32(2), np.float32(4)
_TINY = np.float32(1e-30)


@jit
def diamond(u: np.float32, v: np.float32) -> np.float32:
    half = _1 - u / (abs(u) + abs(v) + _TINY)
    return half if v >= _0 else _4 - half


@jit
def components(direction: np.float32, speed: np.float32) -> tuple[np.float32, np.float32]:
    """The inverse of `diamond`, for a direction on any turn."""
    direction -= _4 * np.floor(direction / _4)
    x = abs(direction - _2) - _1
    y = _1 - abs(x) if direction < _2 else abs(x) - _1
    scale = speed / np.sqrt(x * x + y * y)
    return x * scale + _0, y * scale + _0  # adding zero turns -0 into 0


@jit
def count_sectors(wind: np.ndarray, counts: np.ndarray) -> None:
    """Add `wind` (site, 2, time) to `counts` (site, sector), leaving out calms and NaN."""
    sectors = counts.shape[1]
    for site in range(wind.shape[0]):
        for t in range(wind.shape[2]):
            u, v = wind[site, 0, t], wind[site, 1, t]
            if 0 < abs(u) + abs(v) < np.inf:
                counts[site, min(int(diamond(u, v) * sectors / 4), sectors - 1)] += 1


@jit
def _redirect(wind: np.ndarray, speed: np.ndarray, turns: np.ndarray, out: np.ndarray) -> None:
    density, last = np.float32(turns.size - 1) / _4, np.float32(turns.size - 2)
    u, v, new_u, new_v = wind[0], wind[1], out[0], out[1]
    for t in range(speed.size):
        new_u[t] = diamond(u[t], v[t])
    for t in range(speed.size):
        position = new_u[t] * density
        inside = position if position > _0 else _0  # NaN lands inside the table too
        low = np.uint32(inside if inside < last else last)
        left, right = turns[low], turns[low + np.uint32(1)]
        new_u[t] += left + (position - np.float32(low)) * (right - left)
    for t in range(speed.size):
        new_u[t], new_v[t] = components(new_u[t], speed[t])


@gufunc("void(f4[:, ::1], f4[::1], f4[::1], f4[:, ::1])", "(c,t),(t),(k)->(c,t)")
def _redirect_each(wind: np.ndarray, speed: np.ndarray, turns: np.ndarray, out: np.ndarray) -> None:
    _redirect(wind, speed, turns, out)


def redirect(wind: np.ndarray, speed: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """Give `wind` (site, 2, time) a new `speed` (site, time), and turn it.

    `turns` (site, knot) is the turn at evenly spaced directions from 0 to 4.
    """
    # A gufunc does not check the contiguity that its signature promises the compiler.
    arrays = [np.ascontiguousarray(array, np.float32) for array in (wind, speed, turns)]
    return _redirect_each(*arrays, np.empty(wind.shape, np.float32))
