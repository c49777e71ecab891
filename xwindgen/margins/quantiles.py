"""Monotone maps from one distribution to another, for many series at once."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.signal import savgol_filter
from scipy.special import ndtr, ndtri

from xwindgen.kernels.lookup import interpolate
from xwindgen.kernels.ranks import find_quantiles
from xwindgen.margins.vectors import magnitude

LEVELS = 41
_TABLE_SIZE = 64
WINDOW, _LARGEST_MOVE = 17, 2.5  # of the smoothing, both in levels
_TAIL_VALUES = 5  # values left beyond the outermost level; fewer would make it too noisy
_STEEPEST = 1.5  # one value, which may be a bad reading, can steepen a tail this much
_TAIL_LEVELS = 6  # a tail continues the slope of this many outer intervals


class Table(NamedTuple):
    """A map for `kernels.lookup.look_up`: `span` (..., 2) and `values` (..., knot)."""

    span: np.ndarray
    values: np.ndarray


def normal_levels(count: np.ndarray) -> np.ndarray:
    """Evenly spaced normal scores (..., level), as far out as `count` values support."""
    reach = -ndtri(np.clip(_TAIL_VALUES / count, 1e-4, 0.05))
    return (reach[..., None] * np.linspace(-1, 1, LEVELS)).astype(np.float32)


def quantiles(values: np.ndarray, levels: np.ndarray, skip: np.ndarray | float = 0.0) -> np.ndarray:
    """Quantiles of `values` (..., time) at the normal scores `levels`, ignoring NaN.

    The lowest share `skip` of the values is left out.
    """
    shares = np.minimum(skip + (1 - skip) * ndtr(levels.astype(float)), 1)
    shape = (*values.shape[:-1], shares.shape[-1])
    shares = np.array(np.broadcast_to(shares, shape), order="C").reshape(-1, shape[-1])
    series = np.ascontiguousarray(values, np.float32)
    found = find_quantiles(series.reshape(len(shares), values.shape[-1]), shares)
    return found.reshape(shape).astype(np.float32)


def smoothed(knots: np.ndarray, window: int = WINDOW) -> np.ndarray:
    """Take the sampling noise out of quantiles (..., level), unless they have a real kink.

    A map with noisy slopes bends neighbouring sites differently, which shows as speckle.
    """
    smooth = (knots @ _smoother(knots.shape[-1], window)).astype(np.float32)
    slopes = np.diff(smooth)
    moved = np.abs(smooth - knots)[..., 1:] / np.where(slopes > 0, slopes, np.nan)
    return np.where((moved < _LARGEST_MOVE).all(-1, keepdims=True), smooth, knots)


@cache
def _smoother(levels: int, window: int) -> np.ndarray:
    """Local cubics, as a matrix."""
    return savgol_filter(np.eye(levels), window, 3)


def with_tails(source: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Add a knot at each end, so that the map runs on at a slope measured over several knots."""

    def extend(knots: np.ndarray) -> np.ndarray:
        low = 2 * knots[..., :1] - knots[..., _TAIL_LEVELS, None]
        high = 2 * knots[..., -1:] - knots[..., -1 - _TAIL_LEVELS, None]
        return np.concatenate([low, knots, high], axis=-1)

    return extend(source), extend(target)


def tabulate(source: np.ndarray, target: np.ndarray) -> Table:
    """Resample the map from knots `source` to `target` (..., knot) at even spacing."""
    start = source[..., :1]
    stop = np.where(source[..., -1:] > start, source[..., -1:], start + np.abs(start) + 1)
    grid = start + (stop - start) * np.linspace(0, 1, _TABLE_SIZE, dtype=np.float32)
    return Table(np.concatenate([start, stop], axis=-1), interpolate(grid, source, target))


def floor_of(values: np.ndarray) -> np.ndarray:
    """Zero for each series (..., time) that is never negative, and no bound for the others."""
    return np.where((values < 0).any(-1), np.finfo(np.float32).min, np.float32(0))


def _typical_maximum(values: np.ndarray, count: int) -> np.ndarray:
    parts = np.array_split(values, round(values.shape[-1] / count), axis=-1)
    peaks = np.sort([np.fmax.reduce(part, -1) for part in parts], axis=0)  # NaN sorts last
    return np.take_along_axis(peaks, np.isfinite(peaks).sum(0, keepdims=True) // 2, 0)[0]


def _steepening(
    source: np.ndarray, target: np.ndarray, simulated: np.ndarray, actual: np.ndarray
) -> np.ndarray:
    """By how much to steepen the upper tail, if the record's maximum would be out of its reach."""
    # Each side's maximum over as many values as the shorter has, so that the two are as rare.
    count = min(simulated.shape[-1], actual.shape[-1])
    peaks = [_typical_maximum(values, count) for values in (simulated, actual)]
    drawn = (peaks[0] - source[:, -2]) * (target[:, -1] - target[:, -2])
    seen = (peaks[1] - target[:, -2]) * (source[:, -1] - source[:, -2])
    return np.clip(seen / np.where(drawn > 0, drawn, np.inf), 1, _STEEPEST)


def speed_map(simulated: np.ndarray, record: np.ndarray) -> Table:
    return tabulate(*speed_knots(simulated, record))


def speed_knots(
    simulated: np.ndarray, record: np.ndarray, window: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Knots that map `simulated` speeds (site, draw) to those of `record` (site, component, time).

    Clipped at `floor_of`, the result has the record's share of calms. A scalar is its own speed.
    They are `smoothed` over any `window`.
    """
    actual = magnitude(record)
    count = np.isfinite(actual).sum(-1)
    levels, zeros = normal_levels(count), (actual == 0).sum(-1) * (floor_of(actual) == 0)
    calms = (zeros / count)[:, None]
    drawn = quantiles(simulated, np.insert(levels, 0, -np.inf, axis=1), calms)
    threshold, knots = drawn[:, :1], [drawn[:, 1:], quantiles(actual, levels, calms)]
    source, target = with_tails(*(smoothed(k, window) if window else k for k in knots))
    target[:, -1] = target[:, -2] + np.diff(target[:, -2:])[:, 0] * _steepening(
        source, target, simulated, actual
    )
    # The map reaches zero at the model's quantile for that share, or else where a vector does.
    reaches_zero = (zeros > 0) | (record.shape[1] == 2)
    source[reaches_zero, 0] = np.where(calms > 0, threshold, 0)[reaches_zero, 0]
    target[reaches_zero, 0] = 0
    return source, target


def undo_table(values: np.ndarray, span: np.ndarray, table: np.ndarray) -> np.ndarray:
    """The inverse of `look_up`. Where the table is flat, it gives the end of the flat part."""
    grid = np.linspace(span[..., 0], span[..., 1], table.shape[-1], axis=-1)
    with np.errstate(invalid="ignore"):
        return interpolate(*(np.asarray(a, np.float32) for a in (values, table, grid)))
