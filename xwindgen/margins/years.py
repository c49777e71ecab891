"""How a record's months and years differ from each other, and whether a trend or break is why."""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from xwindgen.blocks import Weighed
from xwindgen.records.calendars import CYCLE_MONTHS, month_of
from xwindgen.records.clock import Clock

_FEWEST_HALF_YEARS = 8
_FALSE_ALARM = 1e-3  # for one site; it falls with the square root of their number
_LEAST_MEMORY = 0.15  # assumed between half years, as a short record understates it
_LEAST_SHIFT = 0.12  # of the values' standard deviation


class Shifts(NamedTuple):
    """Each site's change over the record, or 0, and the year of its break, or 0 for a trend.

    `course` (site, month) is that change month by month, about its mean.
    """

    size: np.ndarray
    year: np.ndarray
    course: np.ndarray


class Months(Weighed):
    """The months of a record's dates. Years are counted from its first month."""

    def __init__(self, clock: Clock, steps: np.ndarray) -> None:
        months = month_of(clock.seconds(steps), clock.calendar)
        self.numbers, self._starts, self.of_step = np.unique(
            months, return_index=True, return_inverse=True
        )
        self._lap = clock.runs.cycles * CYCLE_MONTHS if clock.runs else 0

    def anomalies(self, values: np.ndarray) -> np.ndarray:
        """Means of `values` (..., time) by month, less their calendar month's.

        A month with less than half the usual data is NaN.
        """
        counts = np.add.reduceat(np.isfinite(values), self._starts, -1, dtype=np.int32)
        sums = np.add.reduceat(np.nan_to_num(values), self._starts, -1, dtype=float)
        means = sums / np.where(counts >= max(counts.max() / 2, 1), counts, np.nan)
        for month in set(self.numbers % 12):
            same = self.numbers % 12 == month
            means[..., same] -= finite_mean(means[..., same], -1)[..., None]
        return means

    def grouped(self, anomalies: np.ndarray, months: int) -> np.ndarray:
        """Their means over so many `months`, or NaN where a third of the usual ones are missing."""
        starts = self._group_starts(months)
        counts = np.add.reduceat(np.isfinite(anomalies), starts, -1, dtype=np.int32)
        sums = np.add.reduceat(np.nan_to_num(anomalies), starts, -1)
        return sums / np.where(counts > 2 * counts.max() / 3, counts, np.nan)

    def _group_starts(self, months: int) -> np.ndarray:
        return np.unique((self.numbers - self.numbers[0]) // months, return_index=True)[1]

    def shifts(self, values: np.ndarray, sites: int) -> Shifts:
        """Test each series (site, time), one of `sites`, for one straight trend or one break.

        In a record of several runs, that is a change which they have in common.
        """
        anomalies = self.anomalies(values)
        if not self._lap:
            return self._shifts(anomalies, values, sites)
        run, within = np.divmod(self.numbers - self.numbers[0], self._lap)
        own = copy(self)
        own.numbers, column = np.unique(self.numbers[0] + within, return_inverse=True)
        by_run = np.full((len(values), run[-1] + 1, len(own.numbers)), np.nan)
        by_run[:, run, column] = anomalies
        by_run -= finite_mean(by_run, 2)[..., None]
        found = own._shifts(finite_mean(by_run, 1), values, sites)
        return found._replace(course=found.course[:, column])

    def _shifts(self, anomalies: np.ndarray, values: np.ndarray, sites: int) -> Shifts:
        found = Shifts(np.zeros(len(values)), np.zeros(len(values)), np.zeros(anomalies.shape))
        starts = self.numbers[self._group_starts(6)]
        for site, halves in enumerate(self.grouped(anomalies, 6)):
            seen = np.isfinite(halves)
            if seen.sum() < _FEWEST_HALF_YEARS:
                continue
            start, size, chance = _best_shift(starts[seen], halves[seen])
            if start is None:
                size *= np.ptp(self.numbers)
                course = (self.numbers - self.numbers[0]) / np.ptp(self.numbers)
            else:
                course = (self.numbers >= start).astype(float)
            large = abs(size) > _LEAST_SHIFT * np.nanstd(values[site])
            if large and chance < _FALSE_ALARM / np.sqrt(sites):
                found.size[site] = size
                found.year[site] = 0 if start is None else 1970 + start // 12
                found.course[site] = size * (course - course[np.isfinite(anomalies[site])].mean())
        return found


def _best_shift(months: np.ndarray, means: np.ndarray) -> tuple[int | None, float, float]:
    """The month of the best break, or None if a line is better; its slope; and its p-value."""
    breaks = months[2:-1]  # with a year on each side
    design = np.vstack([months, months >= breaks[:, None]]).astype(float)
    design -= design.mean(1, keepdims=True)
    means = means - means.mean()
    slopes = design @ means / np.square(design).sum(1)
    explained = slopes * (design @ means)
    best = int(explained.argmax())
    left, freedom = means - slopes[best] * design[best], len(means) - 2
    squares = left @ left + 1e-30
    memory = np.clip(left[1:] @ left[:-1] / squares + 2 / len(means), _LEAST_MEMORY, 0.95)
    ratio = explained[best] / (squares / freedom) * (1 - memory) / (1 + memory)
    chance = fdtrc(1, freedom, ratio) * len(design) / 2  # neighbouring breaks are much alike
    return int(breaks[best - 1]) if best else None, float(slopes[best]), float(chance)


def finite_mean(values: np.ndarray, axis: int) -> np.ndarray:
    """The mean of what is finite, or without a warning NaN if nothing is."""
    finite = np.isfinite(values)
    if finite.all() and values.size:
        return values.sum(axis) / np.float64(values.shape[axis])
    count = finite.sum(axis)
    return np.where(finite, values, 0).sum(axis) / np.where(count > 0, count, np.nan)
