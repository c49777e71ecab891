"""Work in place on a field laid out as (time, series), one map after another.

Neighbours in memory are independent series, so even a recursion in time vectorises.
"""

from typing import TypeAlias

import numpy as np

from xwindgen.kernels.compilation import jit
from xwindgen.kernels.noise import Address, normals_across
from xwindgen.kernels.wind import components, diamond

# For each series, the start and the knots per unit of a map of `lookup.look_up`, and its values.
# A plain tuple, since numba takes many times longer to be called with a named one.
Tables: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray]


def tables(span: np.ndarray, values: np.ndarray) -> Tables:
    start, stop = np.ascontiguousarray(span.T, np.float32)
    with np.errstate(divide="ignore"):
        density = np.float32(values.shape[1] - 1) / (stop - start)
    return start, density, np.ascontiguousarray(values, np.float32)


@jit
def _look_up(x: np.ndarray, maps: Tables, places: np.ndarray) -> None:
    """Map one value of each series. `places` is room for as many indices.

    This is `lookup.look_up` across series in place of along time. The two cannot share a loop, as
    each vectorises only along its own axis. A test holds them equal.
    """
    start, density, values = maps[0], maps[1], maps[2].ravel()
    knots = np.int32(maps[2].shape[1])
    zero, last = np.float32(0), np.float32(knots - 2)
    # Two loops: the first vectorises, which one that reads the table would not.
    for i in range(x.size):
        position = (x[i] - start[i]) * density[i]
        inside = position if position > zero else zero  # NaN, too, lands inside the table
        interval = np.int32(inside if inside < last else last)
        x[i], places[i] = position - np.float32(interval), np.int32(i) * knots + interval
    for i in range(x.size):
        left = values[places[i]]
        x[i] = left + x[i] * (values[places[i] + np.uint32(1)] - left)


@jit
def add_first_order(
    field: np.ndarray,
    warmup: int,
    address: Address,
    scale: np.ndarray,
    memory: np.ndarray,
    last: np.ndarray,
) -> None:
    """Run an AR(1) on from `last`, which is updated, and after `warmup` steps add it to `field`."""
    numbers, series, skip = address
    words, normal = np.empty((4, last.size), np.uint32), np.empty((4, last.size), np.float32)
    for step in range(warmup + len(field)):
        later, word = divmod(skip + step, 4)
        if step == 0 or word == 0:
            normals_across(numbers, series, later, words, normal)
        shock = normal[word]
        for i in range(last.size):
            last[i] = memory[i] * last[i] + shock[i] * scale[i]
        if step >= warmup:
            row = field[step - warmup]
            for i in range(last.size):
                row[i] += np.float32(last[i])


@jit
def restore(field: np.ndarray, anomaly: Tables, spread: np.ndarray, mean: np.ndarray) -> None:
    """Map scores to anomalies, and put the cycles back."""
    places = np.empty(field.shape[1], np.uint32)
    for t in range(len(field)):
        row, factor, level = field[t], spread[t], mean[t]
        _look_up(row, anomaly, places)
        for i in range(row.size):
            row[i] = row[i] * factor[i] + level[i]


@jit
def finish_scalars(field: np.ndarray, final: Tables, floor: np.ndarray) -> None:
    places = np.empty(floor.size, np.uint32)
    for t in range(len(field)):
        row = field[t]
        _look_up(row, final, places)
        for i in range(row.size):
            row[i] = np.maximum(row[i], floor[i])


@jit
def finish_vectors(
    east: np.ndarray,
    north: np.ndarray,
    gain: np.ndarray,
    final: Tables,
    floor: np.ndarray,
    turns: Tables,
) -> None:
    """Scale each speed by `gain` and map it, and turn the wind."""
    sites = floor.size
    places = np.empty(sites, np.uint32)
    speed, turn = np.empty(sites, np.float32), np.empty(sites, np.float32)
    direction = np.empty(sites, np.float32)
    for t in range(len(gain)):
        u, v, factor = east[t], north[t], gain[t]
        for i in range(sites):
            speed[i] = factor[i] * np.sqrt(u[i] * u[i] + v[i] * v[i])
            turn[i] = direction[i] = diamond(u[i], v[i])
        _look_up(speed, final, places)
        _look_up(turn, turns, places)
        for i in range(sites):
            u[i], v[i] = components(direction[i] + turn[i], np.maximum(speed[i], floor[i]))
