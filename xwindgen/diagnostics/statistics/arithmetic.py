"""Means, quantiles and the like that skip gaps.

NumPy's own ``nan`` functions warn of empty rows, and its ``nanquantile`` loops in Python.
"""

import numpy as np

from xwindgen.kernels.ranks import find_quantiles
from xwindgen.kernels.summaries import group_sums, power_sums

# A statistic that a series is too short, too calm or too constant to have comes out as NaN.
quiet = np.errstate(divide="ignore", invalid="ignore", over="ignore")


def filled(array: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The array with 0 in its gaps, and one that holds 1 where there is no gap."""
    present = ~np.isnan(array)
    return np.where(present, array, 0), present.astype(array.dtype)


def mean(array: np.ndarray, axis: int = -1) -> np.ndarray:
    present = ~np.isnan(array)
    count = present.sum(axis)
    return np.where(present, array, 0).sum(axis, dtype=float) / np.where(count, count, np.nan)


def moments(rows: np.ndarray, origins: np.ndarray | None = None) -> np.ndarray:
    """The count of each row's values, and their first four moments about its origin: (5, row)."""
    sums = power_sums(
        np.ascontiguousarray(rows), np.zeros(len(rows)) if origins is None else origins
    )
    sums[1:] /= sums[0]
    return sums


def mean_power(rows: np.ndarray, power: int) -> np.ndarray:
    return moments(rows)[power]


def centred(array: np.ndarray) -> np.ndarray:
    return array - mean(array)[..., None].astype(array.dtype)


def variance(array: np.ndarray) -> np.ndarray:
    """The unbiased variance along the last axis, or NaN for fewer than two values."""
    count = (~np.isnan(array)).sum(-1)
    return mean(centred(array) ** 2) * count / np.where(count > 1, count - 1, np.nan)


def quantiles(ordered: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Quantiles along the last axis of a sorted array.

    The i-th of n values lies at i / (n + 1), which is the chance that a new value is below it.
    """
    count = np.full((*ordered.shape[:-1], 1), ordered.shape[-1])
    gappy = np.isnan(ordered[..., -1])
    count[gappy] -= np.isnan(ordered[gappy]).sum(-1, keepdims=True)
    position = _positions(probabilities, count)
    below = np.take_along_axis(ordered, np.floor(position).astype(int), -1)
    above = np.take_along_axis(ordered, np.ceil(position).astype(int), -1)
    return below + (above - below) * (position % 1)


def unsorted_quantiles(rows: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """The `quantiles` of (row, time), found sooner than by sorting."""
    count = moments(rows)[0][:, None]
    return find_quantiles(rows, _positions(probabilities, count) / np.maximum(count - 1, 1))


def _positions(probabilities: np.ndarray, count: np.ndarray) -> np.ndarray:
    return np.clip(probabilities * (count + 1) - 1, 0, np.maximum(count - 1, 0))


def by_group(reduce: np.ufunc, array: np.ndarray, labels: np.ndarray, size: int) -> np.ndarray:
    """Reduce (site, time) to (site, size) by a label per time. Empty groups give NaN."""
    if (np.diff(labels) < 0).any():
        order = np.argsort(labels, kind="stable")
        array, labels = array.take(order, -1), labels[order]
    starts = np.flatnonzero(np.diff(labels, prepend=-1))
    out = np.full((len(array), size), np.nan)
    out[:, labels[starts]] = reduce.reduceat(array, starts, axis=-1)
    return out


def group_means(array: np.ndarray, labels: np.ndarray, size: int) -> np.ndarray:
    total, count = group_sums(np.ascontiguousarray(array), labels, size)
    return total / count


def covered_means(array: np.ndarray, labels: np.ndarray, size: int) -> np.ndarray:
    """Like `group_means`, but NaN for a group with far fewer values than the site's fullest."""
    total, count = group_sums(array, labels, size)
    return np.where(count >= 0.8 * count.max(-1, keepdims=True), total / count, np.nan)
