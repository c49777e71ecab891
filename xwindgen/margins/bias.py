"""The means and spreads of covariates by month, and smooth curves through them.

Monthly arrays are (month, cell). A single row stands for the whole year.
"""

from typing import NamedTuple

import numpy as np

from xwindgen.margins.cycles import waves
from xwindgen.records.calendars import month_of, month_start
from xwindgen.records.clock import MONTHLY, Clock
from xwindgen.records.drivers import origin_of

SLOTS = 72  # of the year, six to a month
_MONTHS = np.eye(12)
_EDGE = 1 / 6  # of a month, on each side of its end
_WAVES = np.vstack([np.ones(12), waves(np.arange(12) / 12, 2)])
_GRADUAL = np.linalg.pinv(_WAVES) @ _WAVES  # keeps the first two harmonics of the year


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


def slot_sums(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Counts, sums and sums of squares (3, driver, slot, cell) of `values` (driver, time, cell)."""
    within, filled = np.eye(SLOTS)[:, (places * (SLOTS // 12)).astype(int)], np.nan_to_num(values)
    return np.stack([within @ np.isfinite(values), within @ filled, within @ filled**2])


def by_month(slots: np.ndarray) -> np.ndarray:
    """Add up (..., slot, cell) to (..., month, cell)."""
    return slots.reshape(*slots.shape[:-2], 12, -1, slots.shape[-1]).sum(-2)


def pooled(sums: np.ndarray, monthly: bool) -> Moments:
    """The moments of all drivers together, from their `slot_sums`.

    How far a driver lies above the others throughout is no weather, and adds nothing to the spread.
    """
    count, total, squares = by_month(sums) if monthly else sums.sum(2, keepdims=True)
    mean = total.sum(0) / np.maximum(count.sum(0), 1)
    offset = (total - count * mean).sum(1) / np.maximum(count.sum(1), 1)
    centre = mean + offset[:, None]
    scatter = (squares - 2 * centre * total + count * centre**2).sum(0)
    varies = scatter > 1e-12 * squares.sum(0)
    return Moments(mean, np.sqrt(np.where(varies, scatter / np.maximum(count.sum(0), 1), 0)))


def completed(monthly: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """With each month that is not `seen` like the nearest that is."""
    known = np.flatnonzero(seen)
    return monthly[known[_distance(np.arange(12)[:, None] - known).argmin(1)]]


def _distance(months: np.ndarray) -> np.ndarray:
    return np.abs((months + 6) % 12 - 6)


def _blended(places: np.ndarray) -> np.ndarray:
    """The weights (time, month) of a curve through monthly values.

    What changes gradually through the year runs straight from mid-month to mid-month. What is
    peculiar to a month stays within it, but for the days around its ends.
    """
    distance = _distance(places[:, None] - 0.5 - np.arange(12))
    wide, narrow = (np.clip(0.5 + (0.5 - distance) / (2 * edge), 0, 1) for edge in (0.5, _EDGE))
    return wide @ _GRADUAL + narrow @ (_MONTHS - _GRADUAL)


_MIDDLES = (np.arange(SLOTS) + 0.5) * 12 / SLOTS
_KEEPING_MEANS = np.linalg.inv(by_month(_blended(_MIDDLES)) * 12 / SLOTS)


def along(monthly: np.ndarray, places: np.ndarray, is_stepped: bool) -> np.ndarray:
    """Curves with the means `monthly` (..., month, cell), at `places`: (..., time or 1, cell).

    `is_stepped` says that a month has only one value.
    """
    if monthly.shape[-2] == 1:
        return monthly
    weights = _MONTHS[places.astype(int)] if is_stepped else _blended(places) @ _KEEPING_MEANS
    return weights @ monthly


def scaled_anomalies(
    sums: np.ndarray, centre: np.ndarray, log_gain: np.ndarray, is_stepped: bool
) -> np.ndarray:
    """The monthly means of ``gain * (value - centre)``, where both run `along` the year.

    They are not quite 0, as the gain changes within a month and the anomalies have a trend there.
    """
    count, total, _ = sums.sum(1)
    centre, log_gain = along(np.stack([centre, log_gain]), _MIDDLES, is_stepped)
    return by_month(np.exp(log_gain) * (total - count * centre)) / np.maximum(by_month(count), 1)
