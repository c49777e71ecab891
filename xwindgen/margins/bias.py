"""The means and spreads of covariates by month, and smooth curves through them.

Monthly arrays are (month, cell). A single row stands for the whole year.
"""

from typing import NamedTuple

import numpy as np

from xwindgen.records.calendars import month_of, month_start
from xwindgen.records.clock import MONTHLY, Clock
from xwindgen.records.drivers import origin_of

SUMS = 7
_MONTHS = np.eye(12)
# A month's mean of the straight lines between mid-month values, and how to undo that.
_TO_KNOTS = np.linalg.inv((6 * _MONTHS + np.roll(_MONTHS, 1, 0) + np.roll(_MONTHS, -1, 0)) / 8)


class Moments(NamedTuple):
    """Both are 0 where there is no value, and `spread` is where all are equal."""

    mean: np.ndarray
    spread: np.ndarray


def month_places(clock: Clock, steps: np.ndarray) -> np.ndarray:
    """Where the middle of each step lies in the year, in months from 0 to 12."""
    if clock.step == MONTHLY:
        return steps % 12 + 0.5
    middle = steps * clock.step + origin_of(clock) + clock.step // 2
    months = month_of(middle, clock.calendar)
    start, stop = month_start(months + np.arange(2)[:, None], clock.calendar)
    return months % 12 + (middle - start) / (stop - start)


def monthly_sums(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """`SUMS` sums (sum, driver, month, cell) of `values` (driver, time, cell).

    They are the count, the total and the squares. Then come the count and the total twice more, as
    weighted by how near the month before and the month after are.
    """
    within, seen, filled = (
        _MONTHS[:, places.astype(int)],
        np.isfinite(values),
        np.nan_to_num(values),
    )
    sides = [within * np.maximum(sign * (places % 1 - 0.5), 0) for sign in (-1, 1)]
    leaning = [side @ terms for side in sides for terms in (seen, filled)]
    return np.stack([within @ seen, within @ filled, within @ filled**2, *leaning])


def pooled(sums: np.ndarray, monthly: bool) -> Moments:
    """The moments of all drivers together, from their `monthly_sums`.

    How far a driver lies above the others throughout is no weather, and adds nothing to the spread.
    """
    count, total, squares = sums[:3] if monthly else sums[:3].sum(2, keepdims=True)
    mean = total.sum(0) / np.maximum(count.sum(0), 1)
    offset = (total - count * mean).sum(1) / np.maximum(count.sum(1), 1)
    centre = mean + offset[:, None]
    scatter = (squares - 2 * centre * total + count * centre**2).sum(0)
    varies = scatter > 1e-12 * squares.sum(0)
    return Moments(mean, np.sqrt(np.where(varies, scatter / np.maximum(count.sum(0), 1), 0)))


def knots(monthly: np.ndarray, seen: np.ndarray, is_stepped: bool) -> np.ndarray:
    """Values at mid-month, such that the lines between them have the means `monthly`.

    A month that is not `seen` is like the nearest that is. `is_stepped` says that there is one
    value in each month, at its middle.
    """
    known = np.flatnonzero(seen)
    distance = np.abs((np.arange(12)[:, None] - known + 6) % 12 - 6)
    monthly = monthly[known[distance.argmin(1)]]
    return monthly if is_stepped else _TO_KNOTS @ monthly


def along(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The lines between `knots` (..., month, cell) at `places`: (..., time or 1, cell)."""
    if values.shape[-2] == 1:
        return values
    distance = np.abs((places[:, None] - 0.5 - np.arange(12) + 6) % 12 - 6)
    return np.maximum(1 - distance, 0) @ values


def scaled_anomalies(
    sums: np.ndarray, centre: np.ndarray, gain: np.ndarray, is_stepped: bool
) -> np.ndarray:
    """The monthly means of ``gain * (value - centre)``, given the knots of both.

    They are not quite 0, as the gain changes within a month and the anomalies have a trend there.
    """
    count, total, _, *leaning = sums.sum(1)
    mean, found = total / np.maximum(count, 1), np.zeros_like(total)
    for shift, near, part in [(1, *leaning[:2]), (-1, *leaning[2:])]:
        found += (np.roll(gain, shift, 0) - gain) * (part - near * mean) / np.maximum(count, 1)
    points = 1 if is_stepped else 30
    curves = along(np.stack([gain, centre]), (np.arange(12 * points) + 0.5) / points)
    gains, centres = curves.reshape(2, 12, points, -1)
    return found - (gains * (centres - mean[:, None])).mean(1)
