"""A monotone map around the compass, from one wind rose to another."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from xwindgen.kernels.wind import count_sectors

SECTORS = 48
_BACKGROUND = 0.02  # a share spread evenly over both roses, which keeps empty sectors tame


def fit_turns(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The turns for `kernels.wind.redirect` that give `source` the rose of `target`.

    Both are (site, 2, time), with NaN for gaps. Gives (site, SECTORS + 1).
    """
    counts = np.zeros((2, len(source), SECTORS))
    count_sectors(np.ascontiguousarray(source), counts[0])
    count_sectors(np.ascontiguousarray(target), counts[1])
    edges = np.linspace(0, 4, SECTORS + 1)
    turns = np.empty((len(source), SECTORS + 1), np.float32)
    for site, roses in enumerate(counts.swapaxes(0, 1)):
        # Short records have noisy roses. Smoothing both alike leaves their fine shape alone.
        width = max(6 * (roses[1].sum() + 1) ** -0.2, 0.7)
        shares = gaussian_filter1d(roses / (roses.sum(1, keepdims=True) + 1), width, mode="wrap")
        shares += _BACKGROUND / SECTORS
        shares /= shares.sum(1, keepdims=True)
        have, want = np.pad(shares.cumsum(1), [(0, 0), (1, 0)])
        # A circle has no first direction: start where most of the wind has to move least.
        offset = np.average((want - have)[1:], weights=1 / shares.mean(0))
        laps = np.arange(-1, 2)[:, None]
        around = (want[:-1] + laps).ravel(), (edges[:-1] + 4 * laps).ravel()
        turns[site] = np.interp(have + offset, *around) - edges
    return turns
