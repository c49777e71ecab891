"""A monotone map around the compass, from one wind rose to another."""

import numpy as np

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
    # Short records have noisy roses. Smoothing both alike leaves their fine shape alone.
    width = np.maximum(6 * (counts[1].sum(1, keepdims=True) + 1) ** -0.2, 0.7)
    shares = _smoothed(counts / (counts.sum(2, keepdims=True) + 1), width) + _BACKGROUND / SECTORS
    shares /= shares.sum(2, keepdims=True)
    have, want = np.pad(shares.cumsum(2), [(0, 0), (0, 0), (1, 0)])
    # A circle has no first direction: start where most of the wind has to move least.
    have += np.average((want - have)[:, 1:], 1, 1 / shares.mean(0), keepdims=True)
    edges, laps = np.linspace(0, 4, SECTORS + 1), np.arange(-1, 2)[:, None]
    around = (want[:, None, :-1] + laps).reshape(len(want), -1), (edges[:-1] + 4 * laps).ravel()
    turned = [np.interp(x, knots, around[1]) for x, knots in zip(have, around[0], strict=True)]
    return (turned - edges).astype(np.float32)


def _smoothed(roses: np.ndarray, width: np.ndarray) -> np.ndarray:
    """A Gaussian filter of each site's `width` (site, 1), around roses (..., site, sector)."""
    distance = np.minimum(np.arange(SECTORS), SECTORS - np.arange(SECTORS))
    weights = np.exp(-0.5 * (distance / width) ** 2)
    weights /= weights.sum(1, keepdims=True)
    return np.fft.irfft(np.fft.rfft(roses) * np.fft.rfft(weights))
