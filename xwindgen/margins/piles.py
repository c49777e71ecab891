"""Map a variable that may pile up at its bounds, as rain does at zero, to about normal scores.

The map runs on in a straight line beyond its table, so a heavy tail stays as it is. A pile lies
beyond an end of the table, where its scores are hidden.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

KNOTS = 32
_REACH = 2.5  # the scores of a table's ends, unless a pile is larger than that leaves room for
_WET_BODY = 0.85  # the share of rain's wet steps that the table covers
_AT_BOUND = 1e-4  # of the upper one; packing leaves values that far from it
_ROUNDED = 0.02  # if this share of the values has the least one, they are rounded to it


class Piles(NamedTuple):
    """One series' map, for `look_up`, whether each end `is_pile`, and the values' rounding."""

    span: np.ndarray
    table: np.ndarray
    is_pile: np.ndarray
    grain: float


def sides(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """-1 for values at the `low` bound, 1 for those at the `high` one, and otherwise 0."""
    return (values >= high * (1 - _AT_BOUND)).astype(np.int8) - (values <= low)


def fit_piles(series: np.ndarray, low: np.ndarray, high: np.ndarray, heavy: bool) -> Piles:
    """For `series` (time,) with gaps. If it is `heavy`, its upper tail is left straight."""
    series = series[~np.isnan(series)]
    side = sides(series, low, high)
    below, above = np.mean(side < 0), np.mean(side > 0)
    is_pile = np.array([below, above]) > ndtr(-_REACH)
    levels, counts = np.unique(series[side == 0].astype(float), return_counts=True)
    if not levels.size:  # such as a flag
        levels, counts = np.array([(series.min() + series.max()) / 2], float), np.array([0])
    # Ties share the middle of their ranks, which leaves no part of the table flat.
    shares = below + (counts.cumsum() - counts / 2) / len(series)
    room = max(np.ptp(levels), abs(levels[0]), 1e-30) / len(levels)
    ends = (
        max((low + levels[0]) / 2, levels[0] - room),
        min((high + levels[-1]) / 2, levels[-1] + room),
    )
    rounded = is_pile[0] and counts[0] > _ROUNDED * counts.sum()
    first = (low + levels[0]) / 2 if rounded else ends[0]
    levels = np.concatenate([[first], levels, ends[1:]])
    shares = np.concatenate([[below], shares, [1 - above]])
    top = below + _WET_BODY * (1 - below) if heavy else max(ndtr(_REACH), (1 + below) / 2)
    span = ndtri([max(below, ndtr(-_REACH)), 1 - above if is_pile[1] else top])
    span[1] = max(span[1], span[0] + 0.01)
    table = np.interp(ndtr(np.linspace(span[0], span[1], KNOTS)), shares, levels)
    table = np.maximum(table, np.linspace(table[0], table[0] + 1e-3 * np.ptp(levels), KNOTS))
    return Piles(span, table, is_pile, float(levels[1] - low) if rounded else 0.0)


def expected_beyond(span: np.ndarray) -> np.ndarray:
    """The mean of the normal scores beyond each end of `span` (..., 2)."""
    outward = np.array([-1, 1])
    return outward * np.exp(-np.square(span) / 2) / np.sqrt(2 * np.pi) / ndtr(-outward * span)
