"""Wind directions without trigonometry.

A direction is measured along the diamond |u| + |v| = 1: 0 points east, 1 north, 2 west, 3 south.
That is monotone in the angle, and several times faster to compute.
"""

import numpy as np

from xwindgen.kernels.compilation import fused, jit
from xwindgen.kernels.lookup import NO_FLOOR, Room, map_row, room_for, rows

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
    sectors, found = counts.shape[1], np.empty(wind.shape[2], np.uint32)
    density, last = np.float32(sectors / 4), np.float32(sectors - 1)
    for site in range(wind.shape[0]):
        u, v, tally = wind[site, 0], wind[site, 1], np.zeros(sectors + 1, np.int64)
        for t in range(found.size):  # on its own, this loop vectorises
            place, size = diamond(u[t], v[t]) * density, abs(u[t]) + abs(v[t])
            sector = np.int32(place if place < last else last)
            found[t] = sector if (size > _0) & (size < np.float32(np.inf)) else sectors
        for t in range(found.size):
            tally[found[t]] += 1
        for k in range(sectors):
            counts[site, k] += tally[k]


@fused
def turn_row(
    u: np.ndarray, v: np.ndarray, speed: np.ndarray, turns: np.ndarray, room: Room
) -> None:
    """`redirect` one site's wind in place."""
    turn = room[3][: speed.size]
    for t in range(speed.size):
        turn[t] = u[t] = diamond(u[t], v[t])
    map_row(turn, _0, _4, turns, NO_FLOOR, room)
    for t in range(speed.size):
        u[t], v[t] = components(u[t] + turn[t], speed[t])


@jit
def _redirect(wind: np.ndarray, speed: np.ndarray, turns: np.ndarray) -> None:
    room = room_for(speed.shape[1], turns.shape[1])
    for site in range(len(wind)):
        turn_row(wind[site, 0], wind[site, 1], speed[site], turns[site], room)


def redirect(wind: np.ndarray, speed: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """Give `wind` (site, 2, time) a new `speed` (site, time), and turn it.

    `turns` (site, knot) is the turn at evenly spaced directions from 0 to 4.
    """
    out = np.array(wind, np.float32, order="C")
    _redirect(out, rows(speed, (len(out),)), rows(turns, (len(out),)))
    return out
