"""The series that statistics are taken of, with their dates and what is compared."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from xwindgen.blocks import Weighed
from xwindgen.diagnostics.statistics.arithmetic import group_means, mean_power, quantiles
from xwindgen.diagnostics.statistics.pieces import Piece
from xwindgen.kernels.sorting import sort_rows
from xwindgen.margins.vectors import magnitude
from xwindgen.models.joint.kinds import Kind
from xwindgen.records.calendars import DAY, month_of
from xwindgen.records.clock import MONTHLY, Clock
from xwindgen.records.units import full_turn
from xwindgen.records.variables import Quantity

Arrays = dict[str, np.ndarray]


HOUR = 3600
SLOTS = 12 * 24
_FOLLOWERS = 400  # a month, for a rank correlation
_LAGS = 16
_BANDS = 16
_RETURN_PERIODS = 12
_TRAVEL_HOURS = np.array([3, 12, 24])
_FEWEST_FOR_MEAN = 3  # values of a month, or of an hour in it


@dataclass(frozen=True)
class Setting(Weighed):
    """What is compared, and the axes that every piece's statistics share.

    Attributes
    ----------
    lags
        In steps.
    bands
        The edges of the spectrum's bands, in cycles per step.
    hours
        The hours of the day that occur; none for daily or longer steps.
    return_periods
        In years: those of a piece's ranked annual maxima, or of some if it has many.
    kind, whole
        What a scalar is, and the most that a bounded one can be.
    alone
        Whether it is the report's only variable.
    """

    quantity: Quantity
    clock: Clock
    lags: np.ndarray
    bands: np.ndarray
    hours: np.ndarray
    return_periods: np.ndarray
    kind: Kind = Kind.PLAIN
    whole: float = np.inf
    alone: bool = True

    @classmethod
    def choose(cls, quantity: Quantity, record: Piece, member: Piece) -> Self:
        clock = record.clock
        unbroken = min(piece.runs[:, 1].max() for piece in (record, member))
        longest = np.clip(unbroken // 4, 1, max(20 * DAY // clock.mean_step, 24))
        lags = np.unique(np.geomspace(1, longest, _LAGS).round().astype(int))
        slowest = max(unbroken / 12, 4)
        bands = np.geomspace(1 / slowest, 0.5, min(_BANDS, int(2 * np.log2(slowest / 2))) + 1)
        hours = np.unique(hour_of(clock, record.steps)) if clock.mean_step < DAY else np.arange(0)
        return cls(quantity, clock, lags, bands, hours, _return_periods(record.years))

    @property
    def is_speed(self) -> bool:
        return self.quantity.is_wind

    @property
    def is_companion(self) -> bool:
        """Whether it is one of several variables, and no wind."""
        return not (self.alone or self.is_speed)

    @property
    def has_value(self) -> bool:
        return self.quantity.form != "direction"

    @property
    def has_direction(self) -> bool:
        return self.quantity.form in ("components", "polar", "direction")

    @property
    def time_units(self) -> str:
        # Spelled so that xarray does not decode them as time spans.
        return "month" if self.clock.step == MONTHLY else "h" if self.clock.step < DAY else "d"

    @property
    def step(self) -> float:
        """The time step, in `time_units`."""
        return self.clock.step / (HOUR if self.clock.step < DAY else DAY) or 1.0

    @property
    def travel_lags(self) -> np.ndarray:
        """Steps between the two series of a lagged correlation: time for weather to move."""
        steps = _TRAVEL_HOURS * HOUR // self.clock.mean_step
        return np.unique(steps.clip(1, self.lags[-1]).astype(int))

    @property
    def travel_lag(self) -> int:
        return int(self.travel_lags[0])

    @property
    def link_lags(self) -> np.ndarray:
        """Steps by which the second of two variables is taken later."""
        return np.r_[-self.travel_lags[::-1], 0, self.travel_lags]


def _return_periods(years: int) -> np.ndarray:
    if years < 2:
        return np.empty(0)
    ranks = np.arange(1, years + 1)
    if years > _RETURN_PERIODS:
        ranks = np.unique(np.geomspace(1, years, _RETURN_PERIODS).round())
    return (years + 1) / ranks[::-1]


@dataclass(frozen=True)
class Dates:
    """Labels for the times of a piece, which all its sites and variables share.

    `clock` is the record's for both sides, so that stamps at :00 and at :30 fall in the same hours.
    """

    piece: Piece
    clock: Clock

    @cached_property
    def steps(self) -> np.ndarray:
        return self.piece.steps

    @cached_property
    def months(self) -> np.ndarray:
        """Months since 1970."""
        clock = self.piece.clock
        if clock.step == MONTHLY:
            return self.steps
        return month_of(clock.seconds(self.steps), clock.calendar)

    @cached_property
    def month_of_year(self) -> np.ndarray:
        return self.months % 12

    @cached_property
    def quarters(self) -> np.ndarray:
        """0 for December to February."""
        return (self.months + 1) % 12 // 3

    @cached_property
    def years(self) -> np.ndarray:
        """Years since the piece began, so that a record of winters keeps each winter whole."""
        return ((self.months - self.piece.month) // 12).clip(0, self.piece.years - 1)

    @cached_property
    def hours(self) -> np.ndarray:
        return hour_of(self.clock, self.steps)

    @cached_property
    def slots(self) -> np.ndarray:
        """The month and the hour, as a number below `SLOTS`."""
        return 24 * self.month_of_year + self.hours

    @cached_property
    def followers(self) -> list[np.ndarray]:
        """For each month of the year, some of its times that come one step after another."""
        follows = np.diff(self.steps, prepend=self.steps[0]) == 1
        months = [np.flatnonzero(follows & (self.month_of_year == month)) for month in range(12)]
        return [some_of(times, _FOLLOWERS, month) for month, times in enumerate(months)]


def some_of(times: np.ndarray, most: int, seed: int) -> np.ndarray:
    """In order, but chosen at random: a regular stride could favour some hours."""
    if len(times) <= most:
        return times
    return np.sort(np.random.default_rng(seed).choice(times, most, replace=False))


@dataclass(frozen=True)
class Series:
    """One piece at some sites. `components` is (site, component, time), with NaN for gaps.

    Those of a polar wind are its speed and its direction.
    """

    components: np.ndarray
    dates: Dates
    setting: Setting

    def at(self, sites: np.ndarray | slice) -> "Series":
        return Series(self.components[sites], self.dates, self.setting)

    @cached_property
    def values(self) -> np.ndarray:
        """The speed, or the scalar itself: (site, time)."""
        polar = self.setting.quantity.form == "polar"
        return np.ascontiguousarray(self.components[:, 0] if polar else magnitude(self.components))

    @cached_property
    def ordered(self) -> np.ndarray:
        """`values` in ascending order, with the gaps last."""
        return sort_rows(self.values)

    def limits(self, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Two quantiles, each as (site, 1). Values at an upper bound lie above the second."""
        low, high = quantiles(self.ordered, probabilities).T[..., None].astype(np.float32)
        return low, np.minimum(high, np.nextafter(np.float32(self.setting.whole), np.float32(0)))

    @cached_property
    def mean(self) -> np.ndarray:
        return mean_power(self.values, 1)

    @cached_property
    def anomalies(self) -> np.ndarray:
        return anomalies(self.values, self.dates)

    @cached_property
    def component_anomalies(self) -> list[np.ndarray]:
        """Those of the eastward and the northward wind. Anything else gives its own, twice."""
        if not self.setting.quantity.is_vector:
            return [self.anomalies] * 2
        components = np.where(self.values == 0, 0, -self.values * self.heading)
        return [anomalies(component, self.dates) for component in components]

    @cached_property
    def heading(self) -> np.ndarray:
        """Sine and cosine of the direction that the wind comes from: (2, site, time).

        A calm has none.
        """
        quantity = self.setting.quantity
        attrs = quantity.attrs[-1]
        sign = 1 if attrs["standard_name"] == "wind_from_direction" else -1
        if quantity.form == "components":
            return np.divide(self.components.swapaxes(0, 1), sign * self.values, order="C")
        angle = self.components[:, -1] * np.float32(2 * np.pi / full_turn(attrs["units"]))
        if quantity.form == "polar":
            angle[self.values == 0] = np.nan
        return sign * np.stack([np.sin(angle), np.cos(angle)])

    def regular(self, array: np.ndarray) -> np.ndarray:
        """Put NaN for absent dates along the last axis: enough that no lag reaches across."""
        if len(self.dates.piece.runs) == 1:
            return array
        steps = self.dates.steps
        strides = np.diff(steps, prepend=steps[0]).clip(max=self.setting.lags[-1] + 1)
        out = np.full((*array.shape[:-1], strides.sum() + 1), np.nan, array.dtype)
        out[..., strides.cumsum()] = array
        return out


def anomalies(values: np.ndarray, dates: Dates) -> np.ndarray:
    """`values` less their mean for the month and hour, over the spread of what is left.

    A daily cycle that peaks later at one site than another would pass for moving weather.
    """
    anomaly = values - mean_power(values, 1)[:, None].astype(values.dtype)
    for labels in (dates.slots, dates.month_of_year):
        if np.bincount(labels).max() >= _FEWEST_FOR_MEAN:
            anomaly -= group_means(anomaly, labels, SLOTS).astype(anomaly.dtype).take(labels, -1)
            break
    return anomaly / np.sqrt(mean_power(anomaly, 2))[:, None].astype(anomaly.dtype)


def hour_of(clock: Clock, steps: np.ndarray) -> np.ndarray:
    return clock.seconds(steps) % DAY // HOUR
