"""Generalised Pareto tails, fitted to the peaks of separate storms.

The estimates are by L-moments (Hosking and Wallis, 1987), which one bad reading cannot carry far.
Speeds are (site, time), with NaN for gaps, and return periods are counted in steps.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import exprel, ndtri

from xwindgen.blocks import Weighed
from xwindgen.kernels.ranks import find_peaks
from xwindgen.margins.quantiles import Table, quantiles, tabulate
from xwindgen.records.calendars import DAY
from xwindgen.records.clock import YEAR, Clock

_SEPARATION = 2 * DAY  # a peak is the highest value within this of it
_STORM = 5 * 3600  # about how much longer than a step a storm stays above the threshold
_PEAKS_PER_YEAR, _FEWEST_PEAKS, _WANTED_PEAKS = 8, 10, 40
_LONGEST_RETURN = 10_000 * YEAR
_PERIODS = 14
_TOP_SHARE = 0.008  # of the steps; commoner values keep the record's own quantiles
_SHAPE_VARIANCE = 1.35  # times one over the number of peaks
_SHAPE_LIMITS = (-0.5, 0.45)
_PRIOR_SHAPE, _PRIOR_SPREAD = -0.03, 0.25  # of a group of like sites
_SITE_SPREAD = 0.05  # of the shapes within such a group
_ASYMMETRIES, _LIKENESS = np.linspace(-1.5, 2.5, 41), 0.25
_RAREST_RECORD = 20  # the record's maximum returns within this many of its lengths,
_LARGEST_RAISE = 0.15  # if raising the shape by no more than this achieves it
_MODEL_PEAKS = (20, 2)  # a trial run's levels go on at the slope between these ranks


@dataclass(frozen=True)
class Storms(Weighed):
    """What counts as a storm: `share` of the steps lie above the threshold.

    `periods` are the return periods at which a model is matched to the record.
    """

    separation: int
    share: float
    periods: np.ndarray

    @classmethod
    def of(cls, clock: Clock, count: int) -> Self:
        step = clock.mean_step
        rate = max(_PEAKS_PER_YEAR * step / YEAR, _WANTED_PEAKS / count)
        rate = min(rate, 0.08 / (1 + _STORM / step))
        share = rate * (1 + _STORM / step)
        periods = np.geomspace(
            3 / rate * max(share / _TOP_SHARE, 1), _LONGEST_RETURN / step, _PERIODS
        )
        separation = int(np.clip(round(_SEPARATION / step), 1, count // 200 + 1))
        return cls(separation, share, periods)

    def level(self, speed: np.ndarray, times: float = 1.0) -> np.ndarray:
        """The threshold, or the level that is passed `times` as often."""
        return quantiles(speed, self.scores(times))[:, 0]

    def scores(self, *times: float) -> np.ndarray:
        """The normal scores of the levels that are passed `times` as often as the threshold."""
        return -ndtri(np.array(times) * self.share)

    @property
    def rarity_of_joint(self) -> float:
        return min(_TOP_SHARE / self.share, 1)

    def peaks(self, series: np.ndarray, threshold: float) -> np.ndarray:
        """One site's peaks above `threshold`, in ascending order."""
        return np.sort(find_peaks(np.ascontiguousarray(series), float(threshold), self.separation))

    def anchors(self, speed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A high level and a width, which a sample gives well and which scale a site's tail."""
        return self.anchors_and_joint(speed)[:2]

    def anchors_and_joint(self, speed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The `anchors`, and the level above which return levels take over from quantiles."""
        low, high, joint = quantiles(speed, self.scores(4, 1, self.rarity_of_joint)).T
        above = speed >= high[:, None]
        return low, speed.sum(1, where=above) / np.count_nonzero(above, 1) - low, joint


@dataclass(frozen=True)
class Peaks:
    """A summary of each site's peaks. With too few, or all alike, `count` is 0."""

    threshold: np.ndarray
    joint: np.ndarray
    count: np.ndarray
    steps: np.ndarray
    mean_excess: np.ndarray
    shape: np.ndarray
    largest_excess: np.ndarray
    asymmetry: np.ndarray

    @classmethod
    def of(cls, speed: np.ndarray, storms: Storms) -> Self:
        scores = np.append(storms.scores(1, storms.rarity_of_joint), [-1.3, 0, 1.3])
        threshold, joint, low, middle, high = quantiles(speed, scores).T
        found = np.zeros((4, len(speed)))
        for site, series in enumerate(speed):
            excess = storms.peaks(series, threshold[site]) - threshold[site]
            if len(excess) >= _FEWEST_PEAKS and excess[-1] > excess[0]:
                found[:, site] = len(excess), excess.sum() / len(excess), _shape(excess), excess[-1]
        slack = 0.02 * (high - low) + 1e-20
        asymmetry = np.log((high - middle + slack) / (middle - low + slack))
        asymmetry = asymmetry.clip(_ASYMMETRIES[0], _ASYMMETRIES[-1])
        count, mean, shape, largest = found
        steps = np.count_nonzero(np.isfinite(speed), 1)
        return cls(threshold, joint, count, steps, mean, shape, largest, asymmetry)

    @property
    def likeness(self) -> np.ndarray:
        """Sites are alike if the bulk of their distribution leans alike: (site, class)."""
        return np.exp(-0.5 * ((self.asymmetry[:, None] - _ASYMMETRIES) / _LIKENESS) ** 2)

    def tally(self) -> np.ndarray:
        """For each class: its sites, their peaks, and their shapes weighted by those."""
        return np.stack([self.count > 0, self.count, self.count * self.shape]) @ self.likeness


def _shape(excess: np.ndarray) -> float:
    """The shape of ascending excesses over a threshold."""
    count, total = len(excess), excess.sum()
    l_scale = (2 * (excess @ np.arange(count)) / (count - 1) - total) / count
    return min(max(2 - total / count / max(l_scale, 1e-30), -1), 1)


def _excess(mean: np.ndarray, shape: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """The excess that one in so many `peaks` passes, given the excesses' mean."""
    logarithm = np.log(np.maximum(peaks, 1))
    return mean * (1 - shape) * logarithm * exprel(shape * logarithm)


@dataclass(frozen=True)
class Tails(Weighed):
    """What all sites' tails share.

    Attributes
    ----------
    tally
        The sum of `Peaks.tally` over all sites.
    independent
        How many independent sites the field is worth.
    ladder : (period,)
        The model's own return levels before its last map, in the units of `Storms.anchors`.
    """

    storms: Storms
    tally: np.ndarray
    independent: float
    ladder: np.ndarray

    def shapes(self, peaks: Peaks) -> np.ndarray:
        """Each site's shape, shrunk towards that of like sites, and theirs towards exponential."""
        sites, count, total = (np.interp(peaks.asymmetry, _ASYMMETRIES, row) for row in self.tally)
        pooled = total / np.maximum(count, 1)
        worth = count * np.minimum(self.independent / np.maximum(sites, 1), 1)
        group = _shrunk(pooled, worth, _PRIOR_SHAPE, _PRIOR_SPREAD)
        shape = _shrunk(peaks.shape, peaks.count, group, _SITE_SPREAD)
        raised = shape[:, None] + np.linspace(0, _LARGEST_RAISE, 31)
        reach = _excess(peaks.mean_excess[:, None], raised, _RAREST_RECORD * peaks.count[:, None])
        needed = (reach[:, :-1] < peaks.largest_excess[:, None]).sum(1)
        return raised[np.arange(len(shape)), needed].clip(*_SHAPE_LIMITS)

    def levels(self, peaks: Peaks) -> np.ndarray:
        """The record's return levels: (site, period)."""
        count = (peaks.count / peaks.steps)[:, None] * self.storms.periods
        excess = _excess(peaks.mean_excess[:, None], self.shapes(peaks)[:, None], count)
        return peaks.threshold[:, None] + excess

    def speed_map(
        self, source: np.ndarray, target: np.ndarray, simulated: np.ndarray, actual: np.ndarray
    ) -> Table:
        """Replace the top of the map through the knots `source` and `target`.

        Above the threshold it matches return levels, and not quantiles, so that annual maxima are
        right even if the model's storms last longer or shorter than the record's.
        """
        peaks = Peaks.of(actual, self.storms)
        low, width, drawn = self.storms.anchors_and_joint(simulated)
        tails = low[:, None] + width[:, None] * self.ladder, self.levels(peaks)
        joints = drawn[:, None], peaks.joint[:, None]
        knots = [
            np.maximum.accumulate(np.hstack([np.minimum(body[:, :-1], joint), joint, tail]), 1)
            for body, joint, tail in zip((source, target), joints, tails, strict=True)
        ]
        usable = ((peaks.count > 0) & (width > 0))[:, None]
        tables = tabulate(*(k.astype(np.float32) for k in knots)), tabulate(source, target)
        return Table(*(np.where(usable, *pair) for pair in zip(*tables, strict=True)))


def _shrunk(
    estimate: np.ndarray, peaks: np.ndarray, prior: np.ndarray | float, spread: float
) -> np.ndarray:
    return prior + (estimate - prior) * peaks / (peaks + _SHAPE_VARIANCE / spread**2)


def ladder_of(peaks: np.ndarray, steps: int, sites: int, periods: np.ndarray) -> np.ndarray:
    """The return levels of `sites` trial runs of `steps` steps, whose scaled `peaks` are pooled."""
    if len(peaks) < _FEWEST_PEAKS:
        return np.log(periods)  # any rising levels: the record has no such peaks either
    falling = np.sort(peaks)[::-1]
    rarity = np.log(steps * sites / (np.arange(len(falling)) + 0.5))[::-1]
    # Sites share their storms, so the run knows only levels that each passes a few times.
    sure = np.log(steps / np.array(_MODEL_PEAKS))
    near, far = np.interp(sure, rarity, falling[::-1])
    beyond = (np.log(periods) - sure[1]).clip(0) * (far - near) / (sure[1] - sure[0])
    return np.interp(np.minimum(np.log(periods), sure[1]), rarity, falling[::-1]) + beyond
