"""The first and the last stage from a site's normal scores to its values, in place."""

import numpy as np

from xwindgen.kernels.compilation import fused, jit
from xwindgen.kernels.cycles import exp
from xwindgen.kernels.lookup import SLAB, map_row, room_for
from xwindgen.kernels.wind import turn_row


@jit
def add_first_order(
    series: np.ndarray, start: int, shocks: np.ndarray, warmup: int, laws: np.ndarray
) -> None:
    """Run an AR(1) through each row of `shocks`, and after `warmup` steps add it to `series`.

    `laws` (row, 3) has each one's memory, the scale of its shocks, and its last value, which is
    updated.
    """
    for i in range(len(series)):
        memory, scale, last = laws[i, 0], np.float32(laws[i, 1]), laws[i, 2]
        for shock in shocks[i, :warmup]:
            last = memory * last + shock * scale
        row, kept = series[i, start:], shocks[i, warmup:]
        for t in range(kept.size):
            last = memory * last + kept[t] * scale
            row[t] += np.float32(last)
        laws[i, 2] = last


@fused
def finish(
    values: np.ndarray,
    change: np.ndarray,
    span: np.ndarray,
    table: np.ndarray,
    floor: np.ndarray,
    turns: np.ndarray,
) -> None:
    """Map each speed of `values` (site, component, time), and turn any wind.

    `change` (site, time) comes first: the log factor on a vector's speed, or a scalar's shift. It
    is overwritten.
    """
    room, vector = room_for(SLAB, max(table.shape[1], turns.shape[1])), values.shape[1] == 2
    for site in range(len(values)):
        for start in range(0, values.shape[2], SLAB):
            speed = change[site, start : start + SLAB]
            u, v = values[site, 0, start : start + SLAB], values[site, -1, start : start + SLAB]
            if vector:
                for t in range(speed.size):
                    speed[t] = exp(speed[t]) * np.sqrt(u[t] * u[t] + v[t] * v[t])
            else:
                for t in range(speed.size):
                    speed[t] += u[t]
            map_row(speed, span[site, 0], span[site, 1], table[site], floor[site], room)
            if vector:
                turn_row(u, v, speed, turns[site], room)
            else:
                for t in range(speed.size):
                    u[t] = speed[t]
