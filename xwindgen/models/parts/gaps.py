"""Fill gaps in normal scores with plausible draws, so that whole maps can be decomposed.

A zero or a mean in place of a missing value would look like a sudden local storm or lull, and
the model would learn to make those.
"""

import numpy as np

from xwindgen.kernels.autoregression import bridge

_PARTNERS = 8
_SWEEPS = 4


def fill_gaps(scores: np.ndarray, steps: np.ndarray, seed: int) -> None:
    """Fill the NaN in `scores` (series, time) in place, by chained regressions.

    Each series is regressed on those most like it, and what they leave unexplained is bridged
    across the gap in time.
    """
    missing = np.isnan(scores)
    gappy = np.flatnonzero(missing.any(1)).tolist()
    if not gappy:
        return
    scores[missing] = 0
    seen = (~missing).astype(np.float32)
    overlap = seen[gappy] @ seen.T
    likeness = scores[gappy] @ scores.T / (overlap + 10)
    likeness[np.arange(len(gappy)), gappy] = 0
    partners = {}
    for row, like in zip(gappy, likeness, strict=True):
        ranked = np.argsort(-np.abs(like), kind="stable")
        ranked = ranked[ranked != row]
        partners[row] = ranked[: min(_PARTNERS, int(seen[row].sum()) // 20)]
        _borrow(scores, missing, row, ranked[: 4 * _PARTNERS], like)
    rng = np.random.default_rng(seed)
    for _ in range(_SWEEPS):
        for row in gappy:
            _redraw(scores[row], missing[row], scores[partners[row]], steps, rng)


def _borrow(
    scores: np.ndarray, missing: np.ndarray, row: int, ranked: np.ndarray, likeness: np.ndarray
) -> None:
    """Start each gap from the likest series that was observed then."""
    waiting = np.flatnonzero(missing[row])
    for other in ranked:
        found = waiting[~missing[other, waiting]]
        scores[row, found] = likeness[other] * scores[other, found]
        waiting = waiting[missing[other, waiting]]


def _redraw(
    series: np.ndarray,
    missing: np.ndarray,
    partners: np.ndarray,
    steps: np.ndarray,
    rng: np.random.Generator,
) -> None:
    known = partners[:, ~missing].astype(float)
    ridge = 1e-4 * known.shape[1] * np.eye(len(known))
    expected = np.linalg.solve(known @ known.T + ridge, known @ series[~missing]) @ partners
    residual = np.where(missing, 0, series - expected)
    spread = residual[~missing].std() + 1e-6
    residual /= spread
    pairs = ~missing[1:] & ~missing[:-1] & (np.diff(steps) == 1)
    before, after = residual[:-1][pairs], residual[1:][pairs]
    memory = np.clip(2 * before @ after / (before @ before + after @ after + 1e-9), 0, 0.999)
    residual[missing] = np.nan
    bridge(residual, steps, memory, rng.standard_normal(len(series)))
    series[missing] = (expected + spread * residual)[missing]
