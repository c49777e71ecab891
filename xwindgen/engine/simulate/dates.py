"""The dates that a run is asked to cover, and their step numbers."""

import re
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xwindgen._checks import whole_number
from xwindgen.records.calendars import (
    DAY,
    NUMPY_CALENDAR,
    from_seconds,
    month_of,
    month_start,
    to_seconds,
)
from xwindgen.records.clock import MAX_STEPS, MONTHLY, Clock

_MAX_CFTIME_STEPS = 10_000_000  # each stamp is a Python object
_MAX_YEARS = 1_000_000


@dataclass(frozen=True)
class Dates:
    """The arguments of `simulate` that say when. Those that were left out are None."""

    time: Any = None
    start: Any = None
    periods: int | None = None
    years: int | None = None
    end: Any = None

    def __post_init__(self) -> None:
        lengths = self._given("periods", "years", "end")
        if self.time is not None and (others := self._given("start") + lengths):
            raise ValueError(f"Give either time, or {' and '.join(others)}, and not both.")
        if len(lengths) > 1:
            raise ValueError(f"{' and '.join(lengths)} each set the run's length. Give only one.")

    def _given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]

    @property
    def has_length(self) -> bool:
        return bool(self._given("periods", "years", "end"))

    @property
    def is_default(self) -> bool:
        return not (self.has_length or self._given("time", "start"))

    def first_step(self, clock: Clock, default: int) -> int:
        if self.start is None:
            return int(default)
        return clock.first_step_from(_second_of("start", self.start, clock))

    def steps_from(self, clock: Clock, first: int, default_count: int) -> np.ndarray:
        """The run's steps, given its `first_step`."""
        limit = MAX_STEPS if clock.calendar == NUMPY_CALENDAR else _MAX_CFTIME_STEPS
        if self.years is None and self.end is None:
            count = default_count if self.periods is None else self.periods
            return first + np.arange(whole_number("periods", count, 1, limit))
        stop = self._stop(clock, first)
        if stop <= first:
            raise ValueError(
                f"end={self.end!r} lies before the run's first step, "
                f"{clock.stamps(np.array([first]))[0]}. Give a later end, or an earlier start."
            )
        if stop - first > limit:
            raise ValueError(
                f"The run would have {stop - first:,} steps, and the limit is {limit:,}. "
                "Simulate fewer years, and more members."
            )
        return np.arange(first, stop)

    def _stop(self, clock: Clock, first: int) -> int:
        """The step after the run's last."""
        if self.years is None:
            return clock.first_step_from(_last_second_of(self.end, clock) + 1)
        months = 12 * whole_number("years", self.years, 1, _MAX_YEARS)
        if clock.step == MONTHLY:
            return first + months
        begin = clock.seconds(np.array(first))
        if self.start is not None:
            begin = np.array(_second_of("start", self.start, clock))
        bounds = month_start(
            month_of(begin, clock.calendar) + np.array([0, months]), clock.calendar
        )
        return clock.first_step_from(int(begin + bounds[1] - bounds[0]))


def _as_text(date: Any) -> str:
    """Without any fraction of a second."""
    text = str(date.values[()] if isinstance(date, xr.DataArray) else date)
    return re.sub(r"(?<=:\d\d)\.\d+", "", text)


def _second_of(name: str, date: Any, clock: Clock) -> int:
    """The first second of `date`. A number counts only if it looks like a year."""
    try:
        if np.asarray(date).dtype.kind in "biuf" and not _is_year(np.asarray(date)[()]):
            raise TypeError
        text = _as_text(date)
        if clock.calendar == NUMPY_CALENDAR:
            index = pd.DatetimeIndex(np.array([pd.Timestamp(text).asm8]))
        else:
            index = xr.date_range(text, periods=1, calendar=clock.calendar, use_cftime=True)
        return int(to_seconds(index)[0])
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name}={date!r} is not a date on the model's calendar. Write it like '2030-01-01'."
        ) from error


def _is_year(number: Any) -> bool:
    return isinstance(number, Integral) and 1000 <= int(number) <= 9999


def _last_second_of(end: Any, clock: Clock) -> int:
    """The last second that a slice up to `end` holds: that of its year, month, day or hour."""
    first, text = _second_of("end", end, clock), _as_text(end)
    if clock.calendar == NUMPY_CALENDAR:
        period = pd.Period(text)
        return first + period.asfreq("s", "end").ordinal - period.asfreq("s", "start").ordinal
    months = month_of(np.array(first), clock.calendar) + np.array([1, 12])
    stops = np.append(first + np.array([1, 60, 3600, DAY]), month_start(months, clock.calendar))
    lasts = np.unique(stops - 1)
    return int(lasts[from_seconds(lasts, clock.calendar).slice_indexer(None, text)][-1])
