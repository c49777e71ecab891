"""The series that statistics are taken of, and arithmetic that skips their gaps.

NumPy's own ``nan`` functions warn of empty rows, and its ``nanquantile`` loops in Python.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from xwindgen.blocks import Weighed
from xwindgen.diagnostics.statistics.pieces import Piece
from xwindgen.margins.vectors import magnitude
from xwindgen.records.calendars import DAY, month_of
from xwindgen.records.clock import MONTHLY, Clock
from xwindgen.records.units import full_turn
from xwindgen.records.variables import Quantity

Arrays = dict[str, np.ndarray]

HOUR = 3600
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
    """

    quantity: Quantity
    clock: Clock
    lags: np.ndarray
    bands: np.ndarray
    hours: np.ndarray
    return_periods: np.ndarray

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
        return self.quantity.form in ("components", "polar", "speed")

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


def _return_periods(years: int) -> np.ndarray:
    if years < 2:
        return np.empty(0)
    ranks = np.arange(1, years + 1)
    if years > _RETURN_PERIODS:
        ranks = np.unique(np.geomspace(1, years, _RETURN_PERIODS).round())
    return (years + 1) / ranks[::-1]


@dataclass(frozen=True)
class Series:
    """One piece at some sites. `components` is (site, component, time), with NaN for gaps.

    Those of a polar wind are its speed and its direction.
    """

    components: np.ndarray
    piece: Piece
    setting: Setting

    @cached_property
    def steps(self) -> np.ndarray:
        return self.piece.steps

    @cached_property
    def values(self) -> np.ndarray:
        """The speed, or the scalar itself: (site, time)."""
        polar = self.setting.quantity.form == "polar"
        return self.components[:, 0] if polar else magnitude(self.components)

    @cached_property
    def ordered(self) -> np.ndarray:
        """`values` in ascending order, with the gaps last."""
        return np.sort(self.values, axis=-1)

    @cached_property
    def anomalies(self) -> np.ndarray:
        """`values` less their mean for the month and hour, over the spread of what is left.

        A daily cycle that peaks later at one site than another would pass for moving weather.
        """
        months, anomaly = self.months % 12, centred(self.values)
        for labels in (24 * months + hour_of(self.setting.clock, self.steps), months):
            if np.bincount(labels).max() >= _FEWEST_FOR_MEAN:
                anomaly -= group_means(anomaly, labels, 12 * 24).astype(anomaly.dtype)[:, labels]
                break
        return anomaly / np.sqrt(mean(anomaly * anomaly))[:, None].astype(anomaly.dtype)

    @cached_property
    def heading(self) -> np.ndarray:
        """Sine and cosine of the direction that the wind comes from: (2, site, time).

        A calm has none.
        """
        quantity = self.setting.quantity
        attrs = quantity.attrs[-1]
        sign = 1 if attrs["standard_name"] == "wind_from_direction" else -1
        if quantity.form == "components":
            return self.components.swapaxes(0, 1) / (sign * self.values)
        angle = self.components[:, -1] * np.float32(2 * np.pi / full_turn(attrs["units"]))
        if quantity.form == "polar":
            angle[self.values == 0] = np.nan
        return sign * np.stack([np.sin(angle), np.cos(angle)])

    @cached_property
    def months(self) -> np.ndarray:
        """Months since 1970."""
        clock = self.piece.clock
        if clock.step == MONTHLY:
            return self.steps
        return month_of(clock.seconds(self.steps), clock.calendar)

    @cached_property
    def years(self) -> np.ndarray:
        """Years since the piece began, so that a record of winters keeps each winter whole."""
        return ((self.months - self.piece.month) // 12).clip(0, self.piece.years - 1)

    def regular(self, array: np.ndarray) -> np.ndarray:
        """Put NaN for absent dates along the last axis: enough that no lag reaches across."""
        if len(self.piece.runs) == 1:
            return array
        strides = np.diff(self.steps, prepend=self.steps[0]).clip(max=self.setting.lags[-1] + 1)
        out = np.full((*array.shape[:-1], strides.sum() + 1), np.nan, array.dtype)
        out[..., strides.cumsum()] = array
        return out


def hour_of(clock: Clock, steps: np.ndarray) -> np.ndarray:
    return clock.seconds(steps) % DAY // HOUR


def filled(array: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The array with 0 in its gaps, and one that holds 1 where there is no gap."""
    present = ~np.isnan(array)
    return np.where(present, array, 0), present.astype(array.dtype)


def mean(array: np.ndarray, axis: int = -1) -> np.ndarray:
    present = ~np.isnan(array)
    count = present.sum(axis)
    return np.where(present, array, 0).sum(axis, dtype=float) / np.where(count, count, np.nan)


def centred(array: np.ndarray) -> np.ndarray:
    return array - mean(array)[..., None].astype(array.dtype)


def variance(array: np.ndarray) -> np.ndarray:
    """The unbiased variance along the last axis, or NaN for fewer than two values."""
    count = (~np.isnan(array)).sum(-1)
    return mean(centred(array) ** 2) * count / np.where(count > 1, count - 1, np.nan)


def quantiles(ordered: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Quantiles along the last axis of a sorted array.

    The i-th of n values lies at i / (n + 1), which is the chance that a new value is below it.
    """
    count = (~np.isnan(ordered)).sum(-1, keepdims=True)
    position = np.clip(probabilities * (count + 1) - 1, 0, np.maximum(count - 1, 0))
    below = np.take_along_axis(ordered, np.floor(position).astype(int), -1)
    above = np.take_along_axis(ordered, np.ceil(position).astype(int), -1)
    return below + (above - below) * (position % 1)


def by_group(reduce: np.ufunc, array: np.ndarray, labels: np.ndarray, size: int) -> np.ndarray:
    """Reduce (site, time) to (site, size) by a label per time. Empty groups give NaN."""
    if (np.diff(labels) < 0).any():
        order = np.argsort(labels, kind="stable")
        array, labels = array.take(order, -1), labels[order]
    starts = np.flatnonzero(np.diff(labels, prepend=-1))
    out = np.full((len(array), size), np.nan)
    out[:, labels[starts]] = reduce.reduceat(array, starts, axis=-1)
    return out


def group_means(array: np.ndarray, labels: np.ndarray, size: int) -> np.ndarray:
    total, count = (by_group(np.add, part, labels, size) for part in filled(array))
    return total / count


def well_covered(array: np.ndarray, labels: np.ndarray, size: int) -> np.ndarray:
    """Which groups have nearly as many values as the site's fullest: (site, size)."""
    count = by_group(np.add, (~np.isnan(array)).astype(np.float32), labels, size)
    return count >= 0.8 * np.fmax.reduce(count, -1, keepdims=True)
