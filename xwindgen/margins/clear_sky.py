"""The most sunshine that a record shows possible, for each date and time of day.

It needs no coordinates and no time zone. An envelope is (site, date, time of day). Its dates are
the starts of the quarters of each month, so an hour that is dark for a month is exactly zero.
"""

import numpy as np

from xwindgen.records.calendars import DAY, month_of, month_start
from xwindgen.records.clock import Clock

DATES = 48
LONGEST_STEP = 3 * DAY  # a longer one leaves too few values near each date
_TWILIGHT = 0.05  # of the day's peak; below it, a share of the envelope says little of the sky
_FAINT = 0.01  # of the year's


def slot_count(clock: Clock) -> int:
    return max(DAY // clock.step, 1) if DAY % clock.step == 0 or clock.step > DAY else 24


def fit_envelope(sunshine: np.ndarray, clock: Clock, steps: np.ndarray) -> np.ndarray:
    """From `sunshine` (site, time).

    The envelope is the lesser of the highest values in the half months before and after a date.
    That follows a rising or a falling season without a lag, and passes over dull spells.
    """
    slots = slot_count(clock)
    dates, slot = _places(clock, steps, slots)
    cells = dates.astype(int) * slots + slot
    order = np.argsort(cells, kind="stable")
    held, starts = np.unique(cells[order], return_index=True)
    highest = np.full((len(sunshine), DATES, slots), np.nan, np.float32)
    highest[:, held // slots, held % slots] = np.fmax.reduceat(sunshine[:, order], starts, axis=1)
    # A sensor flickers at night. What is faint, and zero more often than not, is dark.
    votes = np.nan_to_num(np.sign(sunshine[:, order]) - np.float32(0.5))
    seldom = np.zeros(highest.shape, bool)
    seldom[:, held // slots, held % slots] = np.add.reduceat(votes, starts, axis=1) < 0
    highest[seldom & (highest < _FAINT * np.fmax.reduce(highest, (1, 2), keepdims=True))] = 0
    after = np.fmax(highest, np.roll(highest, -1, 1))
    envelope = np.fmin(after, np.roll(after, 2, 1)).clip(0)
    for site, hour in zip(*np.nonzero(np.isnan(envelope).any(1)), strict=True):
        year = envelope[site, :, hour]
        known = np.flatnonzero(~np.isnan(year))
        year[:] = np.interp(range(DATES), known, year[known], period=DATES) if known.size else 0
    return envelope


def possible(envelope: np.ndarray, clock: Clock, steps: np.ndarray) -> np.ndarray:
    """The envelope at `steps`: (site, time)."""
    slots = envelope.shape[-1]
    dates, slot = _places(clock, steps, slots)
    before, share = dates.astype(int), (dates % 1).astype(np.float32)[:, None]
    by_cell = np.ascontiguousarray(envelope.reshape(len(envelope), -1).T)
    left, right = (by_cell[date % DATES * slots + slot] for date in (before, before + 1))
    return (left + share * (right - left)).T


def daylight(envelope: np.ndarray, clock: Clock, steps: np.ndarray) -> np.ndarray:
    """Like `possible`, with NaN at night and in twilight."""
    most = possible(envelope, clock, steps)
    peak = possible(envelope.max(-1, keepdims=True), clock, steps)
    return np.where(most > _TWILIGHT * peak, most, np.float32(np.nan))


def _places(clock: Clock, steps: np.ndarray, slots: int) -> tuple[np.ndarray, np.ndarray]:
    """Each step's place among the `DATES`, with its fraction, and its slot of the day."""
    seconds = clock.seconds(steps)
    months = month_of(seconds, clock.calendar)
    start, stop = month_start(months, clock.calendar), month_start(months + 1, clock.calendar)
    dates = (months % 12 + (seconds - start) / (stop - start)) * (DATES // 12)
    return dates, seconds % DAY * slots // DAY
