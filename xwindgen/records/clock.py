"""A regular time step, and the numbering of its steps.

Steps are numbered from 1970, so a number tells its date. Noise and seasonal phase both come
from that number and never from a position in an array.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from xwindgen.records.calendars import (
    DAY,
    calendar_of,
    from_seconds,
    month_of,
    month_start,
    to_seconds,
)
from xwindgen.records.runs import Runs

YEAR = 365.25 * DAY
MONTHLY = 0
MAX_STEPS = 100_000_000  # over 10,000 years of hours; their stamps alone take 800 MB


class Phase(NamedTuple):
    """Where steps lie in the year and in the day, from 0 to 1."""

    year: np.ndarray
    day: np.ndarray


@dataclass(frozen=True)
class Clock:
    """Converts between time stamps and step numbers.

    Attributes
    ----------
    calendar
        A CF calendar, or ``"numpy"`` for datetime64.
    step
        Seconds per step, or `MONTHLY`.
    offset
        Seconds from a whole multiple of the step, or from the month's anchor, to the stamp.
    anchor
        Where monthly stamps lie in the month: 0, 0.5 or 1.
    runs
        While a record of several runs is fitted, how they are numbered.
    """

    calendar: str
    step: int
    offset: int = 0
    anchor: float = 0.0
    runs: Runs | None = field(default=None, compare=False)

    @classmethod
    def infer(cls, index: pd.Index) -> Self:
        """Find the step of an ascending index that may have gaps."""
        if len(index) < 2:
            raise ValueError(f"The record has {len(index)} time step(s). Give a longer record.")
        calendar, seconds = calendar_of(index), to_seconds(index)
        _require_ascending(index, seconds)
        lengths, counts = np.unique(np.diff(seconds), return_counts=True)
        step = int(lengths[counts.argmax()])
        if step > 31 * DAY:
            raise ValueError(
                f"The record's time step is {_duration(step)}, and the longest that can be "
                "fitted is one month. Give monthly or finer data."
            )
        if step >= 28 * DAY and np.diff(month_of(seconds, calendar)).all():
            return cls._monthly(calendar, seconds)
        odd = np.flatnonzero(np.diff(seconds) % step)
        if odd.size:
            raise ValueError(
                f"The time step is irregular: mostly {_duration(step)}, but {index[odd[0]]} is "
                f"followed by {index[odd[0] + 1]}. Resample the record to one step first."
            )
        return cls(calendar, step, int(seconds[0] % step))

    @classmethod
    def of_frequency(cls, freq: str) -> Self:
        try:
            return cls.infer(pd.date_range("1970-01-01", periods=50, freq=freq))
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"freq must be an even step of at most a month, such as '10min', 'h', 'D' or 'MS', "
                f"not {freq!r}."
            ) from error

    @classmethod
    def _monthly(cls, calendar: str, seconds: np.ndarray) -> Self:
        months = month_of(seconds, calendar)
        offsets = {
            anchor: seconds - cls(calendar, MONTHLY, 0, anchor).seconds(months)
            for anchor in (0.0, 0.5, 1.0)
        }
        anchor = min(offsets, key=lambda a: (np.ptp(offsets[a]), abs(offsets[a][0])))
        return cls(calendar, MONTHLY, int(offsets[anchor][0]), anchor)

    @property
    def mean_step(self) -> float:
        """Seconds per step, on average."""
        return self.step or YEAR / 12

    def __str__(self) -> str:
        return _duration(self.step) if self.step else "1 month"

    def locate(self, index: pd.Index) -> tuple[Self, np.ndarray]:
        """Number the steps of `index`. Also gives this clock on the calendar of `index`."""
        clock, seconds = replace(self, calendar=calendar_of(index)), to_seconds(index)
        _require_ascending(index, seconds)
        if self.step == MONTHLY:
            steps = month_of(seconds, clock.calendar)
            misplaced = np.diff(steps, prepend=steps[0] - 1) == 0
        else:
            if self.step % DAY == 0:  # midnight and noon label the same daily value
                clock = replace(clock, offset=int(seconds[0] % self.step))
            steps, misplaced = np.divmod(seconds - clock.offset, self.step)
        if misplaced.any():
            raise ValueError(
                f"{index[np.flatnonzero(misplaced)[0]]} is not on the model's time step of {self}. "
                "Give stamps spaced like the record's, or use start= and periods=."
            )
        return clock, steps

    def first_run(self, steps: np.ndarray) -> np.ndarray:
        """Those of a record's `steps` that are numbered by their own dates."""
        return steps[: self.runs.length] if self.runs else steps

    def settings(self) -> dict[str, Any]:
        """What a model keeps."""
        return {name: value for name, value in vars(self).items() if name != "runs"}

    def first_step_from(self, second: int) -> int:
        """The first step stamped at or after `second`."""
        if self.step != MONTHLY:
            return -((self.offset - second) // self.step)
        month = month_of(np.array(second), self.calendar)
        return int(month + (self.seconds(month) < second))

    def seconds(self, steps: np.ndarray) -> np.ndarray:
        if self.step != MONTHLY:
            return steps * self.step + self.offset
        start, stop = month_start(steps, self.calendar), month_start(steps + 1, self.calendar)
        return start + ((stop - start) * self.anchor).astype(np.int64) + self.offset

    def stamps(self, steps: np.ndarray) -> pd.Index:
        dated = self.runs.dated(steps) if self.runs else steps
        return from_seconds(self.seconds(dated), self.calendar)

    def month(self, steps: np.ndarray) -> np.ndarray:
        """The month of the year, with January as 0."""
        months = steps if self.step == MONTHLY else month_of(self.seconds(steps), self.calendar)
        return months % 12

    def phase(self, steps: np.ndarray) -> Phase:
        if self.step == MONTHLY:
            return Phase((steps % 12 + 0.5) / 12, np.zeros(steps.shape))
        seconds = self.seconds(steps)
        january = month_of(seconds, self.calendar) // 12 * 12
        start, stop = month_start(january, self.calendar), month_start(january + 12, self.calendar)
        return Phase((seconds - start) / (stop - start), seconds % DAY / DAY)


def to_runs(steps: np.ndarray) -> np.ndarray:
    """Compress ascending step numbers to rows of (first step, length)."""
    if not len(steps):
        return np.zeros((1, 2), np.int64)  # netCDF has no empty dimension
    starts = np.flatnonzero(np.diff(steps, prepend=steps[0] - 2) > 1)
    return np.column_stack([steps[starts], np.diff(starts, append=len(steps))])


def from_runs(runs: np.ndarray) -> np.ndarray:
    """Undo `to_runs`."""
    first, length = runs.T
    return np.repeat(first - (length.cumsum() - length), length) + np.arange(length.sum())


def _require_ascending(index: pd.Index, seconds: np.ndarray) -> None:
    wrong = np.flatnonzero(np.diff(seconds) <= 0)
    if wrong.size:
        raise ValueError(
            f"Time stamps must ascend without repeats, but {index[wrong[0]]} is followed by "
            f"{index[wrong[0] + 1]}. Sort them and drop the duplicates."
        )


def _duration(seconds: int) -> str:
    units = {"day": DAY, "hour": 3600, "minute": 60, "second": 1}
    unit = next(name for name, length in units.items() if seconds % length == 0)
    count = seconds // units[unit]
    return f"{count} {unit}{'s' * (count != 1)}"
