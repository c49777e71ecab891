"""Restore the zeros that packing or a numerical model left a hair away from zero."""

import numpy as np

# All are shares of a site's largest value.
_NOISE = 1e-3  # nothing larger is noise; a site may use a small part of its file's packed range
_PACKED_STEP = 2e-5  # just above one step of 16 bits
_ROUNDING = 1e-7  # of float32
_PILE = 0.01  # of the values: a packed zero is repeated at least this often


def restore_zeros(series: np.ndarray, never_negative: bool) -> None:
    """Edit `series` (site, time). Sites with truly negative values are left alone."""
    top = np.fmax.reduce(series, -1)
    signed = (np.fmin.reduce(series, -1) < -_NOISE * top) & (not never_negative)
    small = (np.abs(series) <= _NOISE * top[:, None]) & (series != 0)
    for site in np.flatnonzero(small.any(-1) & ~signed):
        row, near = series[site], small[site]
        row[near & (np.abs(row) <= _noise_level(row, near, top[site]))] = 0


def _noise_level(row: np.ndarray, near: np.ndarray, top: float) -> float:
    levels, counts = np.unique(row[near], return_counts=True)
    piles = levels[counts >= max(_PILE * np.isfinite(row).sum(), 3)]
    noise = max(_ROUNDING * top, -levels[0], *piles[piles <= _PACKED_STEP * top])
    # Of evenly spaced packed values, the one nearest to zero is under half a step from it.
    lowest = np.fmin.reduce(row)
    if lowest in piles and 3 * lowest < row[row > lowest].min():
        return max(noise, lowest)
    return noise
