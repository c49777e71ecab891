"""Sort time steps into the periods of a cycle: months of the year, or hours of the day."""

import math
from dataclasses import dataclass

import numpy as np

from xwindgen.records.calendars import DAY
from xwindgen.records.clock import YEAR, Clock


@dataclass(frozen=True)
class Periods:
    """`count` equal parts of the day if `daily`, and otherwise the months."""

    daily: bool = False
    count: int = 12

    @classmethod
    def of_day(cls, clock: Clock) -> "Periods":
        """One for each step of the day, but none shorter than an hour."""
        return cls(daily=True, count=min(math.ceil(DAY / clock.mean_step), 24))

    def label(self, clock: Clock, steps: np.ndarray) -> np.ndarray:
        """The period of each step, with January or the one from midnight as 0."""
        if self.daily:
            return clock.seconds(steps) % DAY * self.count // DAY
        return clock.month(steps)

    def cycle(self, clock: Clock) -> np.ndarray:
        """The periods of the steps of one whole day or year."""
        length = math.ceil((DAY if self.daily else YEAR) / clock.mean_step)
        return self.label(clock, np.arange(length))


def lagged(values: np.ndarray, steps: np.ndarray, lag: int) -> np.ndarray:
    """What `values` (..., time) held `lag` steps earlier, or NaN if a gap lies between."""
    out = np.full(values.shape, np.nan)
    out[..., lag:] = np.where(steps[lag:] - steps[:-lag] == lag, values[..., :-lag], np.nan)
    return out


def thin(rows: np.ndarray, most: int) -> np.ndarray:
    """At most `most` of the rows, in order. They are picked at random, so no cycle is aliased."""
    if len(rows) <= most:
        return rows
    return rows[np.sort(np.random.default_rng(0).permutation(len(rows))[:most])]


def odd_stride(count: int, enough: int) -> slice:
    """Takes about `enough` of `count` steps. The stride is odd, so that it meets more hours."""
    return slice(None, None, 1 + count // enough // 2 * 2)
