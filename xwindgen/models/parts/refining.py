"""Refine means over coarse steps to a finer step, without jumps and keeping every mean.

Each coarse step gets a parabola (the piecewise parabolic method, without its limiter). `spans`
(coarse step, 2) holds the fine step numbers at which each starts and stops.
"""

import numpy as np

from xwindgen.records.clock import from_runs

REACH = 2  # coarse steps on each side that shape a parabola


def holding(spans: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The coarse step that holds each of `steps`, or else the one before, or else the first."""
    return np.maximum(np.searchsorted(spans[:, 0], steps + 0.5, "right") - 1, 0)


def window(spans: np.ndarray, steps: np.ndarray, reach: int = REACH) -> slice:
    """The coarse steps that the values at `steps` depend on."""
    held = holding(spans, steps)
    return slice(max(held.min() - reach, 0), held.max() + reach + 1)


def fine_steps(spans: np.ndarray) -> np.ndarray:
    """All the steps that `spans` hold."""
    first, stop = np.ceil(spans.T - 0.5).astype(np.int64)
    return from_runs(np.column_stack([first, stop - first]))


def coarsen(values: np.ndarray, held: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """The means of `values` (..., step) over each run of equal `held`, or 0 if none counts."""
    starts, counted, filled = (
        np.flatnonzero(np.diff(held, prepend=-1)),
        ~np.isnan(values),
        np.nan_to_num(values),
    )
    if weights is not None:
        counted, filled = counted * weights, filled * weights
    counts = np.add.reduceat(counted, starts, -1, dtype=values.dtype)
    return np.add.reduceat(filled, starts, -1) / np.where(counts > 0, counts, 1)


def refine(means: np.ndarray, spans: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Take `means` (..., coarse step) to (..., step)."""
    held = holding(spans, steps)
    width = np.diff(spans)[:, 0]
    if (width == 1).all():
        return means[..., held]
    far_left, left, right, far_right = (means[..., side] for side in _neighbours(spans))
    start = (7 * (left + means) - far_left - right) / 12
    stop = (7 * (means + right) - left - far_right) / 12
    bulge = 6 * means - 3 * (start + stop)
    place = np.clip((steps + 0.5 - spans[held, 0]) / width[held], 0, 1)
    arch = place * (1 - place) - 1 / (12 * width[held] ** 2)  # its mean over the fine step
    values = start[..., held] + (stop - start)[..., held] * place.astype(means.dtype)
    return values + bulge[..., held] * arch.astype(means.dtype)


def _neighbours(spans: np.ndarray) -> list[np.ndarray]:
    """The two coarse steps before each and the two after. None lies across a gap."""
    own = np.arange(len(spans))
    joined = spans[1:, 0] == spans[:-1, 1]
    before, after = own - np.append(False, joined), own + np.append(joined, False)
    return [before[before], before, after, after[after]]
