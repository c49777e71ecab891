"""Piecewise-linear maps that continue straight beyond their ends."""

import math
from typing import TypeAlias

import numpy as np

from xwindgen.kernels.compilation import fused, inlined, jit

SLAB = 1024  # steps at a time, whose passes then stay in the fastest cache
NO_FLOOR = np.float32(-np.inf)
Room: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@jit
def _interpolate(x: np.ndarray, knots: np.ndarray, table: np.ndarray) -> None:
    """In place. Counting the knots below vectorises, and so is quicker than a search."""
    below = np.empty(SLAB, np.uint32)
    for i in range(len(x)):
        source, target = knots[i], table[i]
        for start in range(0, x.shape[1], SLAB):
            part = x[i, start : start + SLAB]
            below[: part.size] = 0
            for knot in source[1:-1]:
                for t in range(part.size):
                    below[t] += np.uint32(knot <= part[t])
            for t in range(part.size):
                low, high = below[t], below[t] + np.uint32(1)
                width = source[high] - source[low]
                share = (part[t] - source[low]) / width if width > 0 else np.float32(0) * part[t]
                part[t] = target[low] + share * (target[high] - target[low])


def interpolate(x: np.ndarray, knots: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Map `x` through `table`, given at two or more ascending `knots`. NaN stays NaN.

    All but the last axes are broadcast.
    """
    if knots.shape[-1] != table.shape[-1]:
        raise ValueError("A table needs one value for each knot.")
    series = np.broadcast_shapes(*(array.shape[:-1] for array in (x, knots, table)))
    out = rows(x, series)
    _interpolate(out, rows(knots, series), rows(table, series))
    return out.reshape(*series, x.shape[-1])


@jit
def room_for(length: int, knots: int) -> Room:
    """Lines, those fetched, and their intervals, to work in. The last array is the caller's."""
    pairs = np.empty(2 * knots, np.float32), np.empty(2 * length, np.float32)
    return *pairs, np.empty(length, np.uint32), np.empty(length, np.float32)


@inlined
def fetch_lines(table: np.ndarray, count: int, room: Room) -> None:
    """For the first `count` of the room's intervals, put the value and the slope of `table` in it.

    This does not vectorise, so each pair is fetched as one word.
    """
    lines, found, intervals, _ = room
    for k in range(table.size - 1):
        lines[2 * k], lines[2 * k + 1] = table[k], table[k + 1] - table[k]
    words, fetched = lines.view(np.uint64), found.view(np.uint64)
    for t in range(count):
        fetched[t] = words[intervals[t]]


@fused
def map_row(
    x: np.ndarray,
    start: np.float32,
    stop: np.float32,
    table: np.ndarray,
    floor: np.float32,
    room: Room,
) -> None:
    """Map `x` in place through `table`, whose knots run evenly from `start` to `stop`.

    No value comes out below `floor`.
    """
    _, found, intervals, _ = room
    zero, last = np.float32(0), np.float32(table.size - 2)
    density = np.float32(table.size - 1) / (stop - start)
    for t in range(x.size):
        position = (x[t] - start) * density
        inside = position if position > zero else zero  # NaN, too, lands inside the table
        interval = np.int32(inside if inside < last else last)
        x[t], intervals[t] = position - np.float32(interval), interval
    fetch_lines(table, x.size, room)
    for t in range(x.size):
        value = found[2 * t] + x[t] * found[2 * t + 1]
        x[t] = floor if value < floor else value  # NaN stays NaN


@jit
def _map_rows(x: np.ndarray, span: np.ndarray, table: np.ndarray, floor: np.ndarray) -> None:
    room = room_for(min(x.shape[1], SLAB), table.shape[1])
    for i in range(len(x)):
        for start in range(0, x.shape[1], SLAB):
            map_row(x[i, start : start + SLAB], span[i, 0], span[i, 1], table[i], floor[i, 0], room)


def look_up(x: np.ndarray, span: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Like `interpolate`, with no search: the knots run evenly between the two ends of `span`."""
    out = np.array(x, np.float32, order="C")
    look_up_in_place(out, span, table)
    return out


def look_up_in_place(
    x: np.ndarray, span: np.ndarray, table: np.ndarray, floor: np.ndarray | np.float32 = NO_FLOOR
) -> None:
    """`look_up`, for C-ordered float32. Each series may have a `floor`."""
    series = x.shape[:-1]
    by_row = (rows(array, series) for array in (span, table, np.asarray(floor)[..., None]))
    _map_rows(x.reshape(math.prod(series), x.shape[-1]), *by_row)


def rows(array: np.ndarray, series: tuple[int, ...]) -> np.ndarray:
    """A float32 copy (row, last axis) of `array`, with one row for each of the `series`."""
    copy = np.array(np.broadcast_to(array, (*series, array.shape[-1])), np.float32, order="C")
    return copy.reshape(math.prod(series), array.shape[-1])
