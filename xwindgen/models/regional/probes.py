"""Probes: a few sites that stand for the whole field, and the statistics matched at them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from xwindgen.blocks import Period, Weighed
from xwindgen.kernels.noise import Noise, Stream
from xwindgen.kernels.variogram import variogram
from xwindgen.margins.quantiles import quantiles
from xwindgen.margins.years import Months, finite_mean
from xwindgen.models.regional.dials import Dials
from xwindgen.models.regional.ramps import ramps_of, skewness, standardised
from xwindgen.models.regional.scores import Scored
from xwindgen.records.calendars import DAY
from xwindgen.records.periods import odd_stride

# What `Statistics` measures, in order.
AIMS = (
    "the changes of speed over time",
    "the changes of the components over time",
    "how ramps grow with speed",
    "the spread of monthly means",
    "the differences between sites",
)
_PAIRS, _PAIR_VALUES = (4, 16), 4_400_000  # the fewest and the most; pairs times values of a site
_RAMP_VALUES = 1_500_000
_ALIKE = 0.05  # added to the mean of 1 - correlation, lest sites that are nearly one rule the dials
_LONGEST_LAG = 20 * DAY
_COMPONENT_TOLERANCE = 4  # speed matters more to users, so it is matched this much more closely


@dataclass(frozen=True)
class Probes(Weighed):
    """Pairs of neighbours, as consecutive sites. Adding two sets keeps the pairs that drew low."""

    sites: Scored
    lots: np.ndarray

    @classmethod
    def of_tile(cls, scored: Scored) -> Self:
        lots = Noise(0, 0).uniform(Stream.SITE, scored.ids, 0, 1)[:, 0]
        chosen = np.argsort(lots)[: _pair_count(scored)]
        scores = scored.scores[..., :: 1 + scored.scores.shape[-1] // 5000].reshape(len(lots), -1)
        scores = scores.astype(float)
        squares = np.vecdot(scores, scores)
        distance = squares[chosen, None] - 2 * scores[chosen] @ scores.T + squares
        distance[distance < 1e-9 * scores.shape[1]] = np.inf  # the site itself, and its copies
        return cls(scored[np.column_stack([chosen, distance.argmin(1)]).ravel()], lots[chosen])

    def __add__(self, other: Self) -> Self:
        lots = np.concatenate([self.lots, other.lots])
        pairs = np.argsort(lots)[: _pair_count(self.sites)]
        sites = (2 * pairs[:, None] + [0, 1]).ravel()
        return type(self)(self.sites.joined(other.sites)[sites], lots[pairs])

    def distinct(self) -> tuple[Scored, np.ndarray]:
        """Each site once, and the pairs (pair, 2) as indices into those."""
        _, first, index = np.unique(self.sites.ids, return_index=True, return_inverse=True)
        pairs = index.reshape(-1, 2)
        return self.sites[first], pairs[pairs[:, 0] != pairs[:, 1]]


def _pair_count(scored: Scored) -> int:
    """Decades of hours need fewer sites, and single tasks hold all of these."""
    return int(np.clip(_PAIR_VALUES // scored.scores[0].size, *_PAIRS))


class Statistics:
    """Measures how a record, or members on its dates, vary in time and across space.

    The speed of `departures` from a mean is nothing that users see, so their components come first.
    A model is held to the ramps that sites share only if it has `dials` for them.
    """

    def __init__(self, record: Period, pairs: np.ndarray, departures: bool, dials: Dials) -> None:
        self._slack = (_COMPONENT_TOLERANCE, 1) if departures else (1, _COMPONENT_TOLERANCE)
        self._steps, self._pairs, self._dials = record.steps, pairs, dials
        longest = min(_LONGEST_LAG / record.clock.mean_step, len(record.steps) / 50)
        self.lags = 2 ** np.arange(int(np.log2(max(longest, 2))) + 1)
        self.months = Months(record.clock, record.steps)

    def __call__(self, speed: np.ndarray, components: np.ndarray) -> tuple[np.ndarray, ...]:
        """Logarithms of variance ratios, how far each may fairly lie off, and its place in `AIMS`.

        `speed` is (site, member, time) and `components` (site, component, member, time).
        """
        # A long lag has fewer independent pairs, so the record knows it less well.
        by_lag = np.hypot(0.015, np.sqrt(self.lags / len(self._steps)) / 2)
        spare_months = max(len(self.months.numbers) - len(set(self.months.numbers % 12)), 1e-9)
        times = np.flatnonzero(np.diff(self._steps) == 1)[odd_stride(speed.size, _RAMP_VALUES)]
        before, after = (speed.take(times + lag, -1).reshape(len(speed), -1) for lag in (0, 1))
        level, ramps = before + after, standardised(after - before)
        unsure = 2 / len(self._steps) ** 0.5
        parts = [
            (self._variogram(speed), by_lag * self._slack[0]),
            (self._variogram(components), by_lag * self._slack[1]),
            (_ramps_by_speed(level, ramps), np.array([0.03 + unsure])),
            (self._between_years(speed), np.array([0.02 + 0.5 / spare_months**0.5])),
            (self._between_sites(speed), np.array([0.015, 0.03])),
        ]
        places = list(range(len(AIMS)))
        if self._dials.fast:
            parts.append((_shared_ramps(ramps, self._pairs), np.array([0.02, 0.03])))
            places.append(places[-1])
        if self._dials.surges:
            parts.append((_area_ramps(level, ramps), np.full(2, 0.01 + unsure)))
        if self._dials.skew:
            parts.append((np.exp(_skewness(speed, self._steps)), np.array([0.03 + unsure])))
        places += [len(AIMS)] * (len(parts) - len(places))  # no miss of these is reported
        values, tolerances = map(np.concatenate, zip(*parts, strict=True))
        aims = np.repeat(places, [len(part) for part, _ in parts])
        return np.log(np.where(values > 0, values, np.nan)), tolerances, aims

    def _variogram(self, series: np.ndarray) -> np.ndarray:
        return finite_mean(
            variogram(series.reshape(-1, len(self._steps)), self._steps, self.lags), 0
        )

    def _between_years(self, speed: np.ndarray) -> np.ndarray:
        """The variance of monthly means about their calendar month's, as a share of all."""
        means = self.months.anomalies(speed)
        variance = np.nanvar(speed[..., odd_stride(speed.shape[-1], 2500)], axis=(1, 2))
        return finite_mean(
            finite_mean(means.reshape(len(speed), -1) ** 2, 1) / (variance + 1e-30), 0
        )[None]

    def _between_sites(self, speed: np.ndarray) -> np.ndarray:
        """One minus the correlation, over all pairs of sites and over neighbours."""
        series = speed.reshape(len(speed), -1)
        series = series[:, odd_stride(series.shape[1], 50_000)].astype(float)
        seen = np.isfinite(series).astype(float)
        series = np.nan_to_num(series - finite_mean(series, 1)[:, None])
        squares = series**2 @ seen.T
        scale = np.sqrt(squares * squares.T)
        apart = 1 - series @ series.T / np.where(scale > 0, scale, np.nan)
        return np.array(
            [
                finite_mean(apart[np.triu_indices(len(speed), 1)], 0) + _ALIKE,
                finite_mean(apart[*self._pairs.T], 0),
            ]
        )


def _sizes(level: np.ndarray, ramps: np.ndarray, shares: list[float]) -> np.ndarray:
    """The mean size of `ramps` at light, middling and strong `level`, parted at two `shares`."""
    change = np.fmax(np.abs(ramps), 0)  # a gap is in no band
    low, high = quantiles(level, ndtri(shares)).T[..., None]
    bands = level <= low, (low < level) & (level <= high), level > high
    return np.stack([np.vecdot(change, b.astype(change.dtype)) / b.sum(1) for b in bands])


def _ramps_by_speed(level: np.ndarray, ramps: np.ndarray) -> np.ndarray:
    """How much larger one-step changes are in the strongest winds than in the lightest."""
    with np.errstate(invalid="ignore", divide="ignore"):
        light, _, strong = _sizes(level, ramps, [0.3, 0.8])
        return finite_mean(strong / light, 0)[None]


def _shared_ramps(ramps: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """The shares of the variance of standardised `ramps` in their mean, and between neighbours."""
    apart = finite_mean(np.subtract(*ramps[pairs.T]) ** 2, 1)
    return np.array([finite_mean(finite_mean(ramps, 0) ** 2, 0), finite_mean(apart, 0)])


def _area_ramps(level: np.ndarray, ramps: np.ndarray) -> np.ndarray:
    """Those of the mean over the sites in lulls and in storms, over those between."""
    anomalies = level - finite_mean(level, 1)[:, None]
    level, ramps = (finite_mean(series, 0)[None] for series in (anomalies, ramps))
    with np.errstate(invalid="ignore", divide="ignore"):
        light, middling, strong = _sizes(level, ramps, [0.3, 0.83])
        return np.append(light, strong) / middling


def _skewness(speed: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Of the ramps. It rests on a few of them, so it takes every step."""
    series = speed.reshape(-1, len(steps))
    return finite_mean(skewness(ramps_of(series, steps).reshape(len(speed), -1)), 0)[None]
