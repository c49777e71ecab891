"""Decide whether the record could be one more draw from the ensemble.

Each statistic is tested over all its sites, lags, months and so on together, in two ways.

The squared difference between record and ensemble is divided by the variance among pieces, and the
ratio is referred to an F law. Its degrees of freedom follow from how alike the sites are (Box's
approximation), so a thousand cells under one weather system count as the few that they are.

That misses a small error of one sign everywhere, which each site's own noise hides. So the mean
difference gets a t test too, against the same mean of each piece.

All that this needs are sums over sites, so tiles can be tallied apart.
"""

from dataclasses import dataclass, fields
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc, fdtri

from xwindgen.diagnostics.statistics.arithmetic import filled, mean, quantiles
from xwindgen.diagnostics.statistics.catalogue import STATISTICS
from xwindgen.diagnostics.statistics.series import Arrays

FALSE_ALARMS = 0.05  # the chance that any statistic of a perfect ensemble is significant
BAND = np.array([0.05, 0.95])
_FEWEST_DEGREES = 2
_WEAKEST_PATTERN = 0.05  # of correlation; a weaker one is measured against this


class Verdict(IntEnum):
    """What the comparison of one statistic found. Reports hold these numbers."""

    MATCHES = 0  # within chance, and within the tolerance
    CLOSE = 1  # beyond chance, but within the tolerance
    INCONCLUSIVE = 2  # within chance, but beyond the tolerance
    DIFFERS = 3  # beyond both
    UNTESTED = 4


@dataclass(frozen=True)
class Tally:
    """Sums over the values of one statistic, on its scale."""

    count: float
    difference: float
    square: float
    tested: float  # values with enough pieces to have a variance
    degrees: float  # the degrees of freedom of those variances
    signal: float  # squared differences, each divided by its variance in units of one piece's
    noise: float  # the variances of the differences
    products: np.ndarray  # (piece, piece), of departures from each side's mean
    shift: float  # the differences of the tested values
    shifts: np.ndarray  # (piece,): departures, whose squares sum to the variance of `shift`

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))


class Finding(NamedTuple):
    """The comparison of one statistic. Sizes are fractions, unless its scale is absolute."""

    verdict: Verdict
    difference: float = np.nan
    bias: float = np.nan
    chance: float = np.nan
    p_value: float = np.nan
    bias_chance: float = np.nan


class _Test(NamedTuple):
    """A mean square against the `noise` that it would have by chance, by an F law."""

    p_value: float
    noise: float
    degrees: tuple[float, float]

    def chance(self, level: float) -> float:
        """The root mean square at which the p-value would fall to `level`."""
        return float(np.sqrt(self.noise * fdtri(*self.degrees, 1 - level)))


def condense(
    pieces: list[Arrays], ours: int, is_speed: bool, names: list[str]
) -> tuple[Arrays, dict[str, Tally]]:
    """Reduce the statistics of all pieces, of which the first `ours` are the record's.

    Gives each of `names` as (estimate, ...), and its tally.
    """
    stacked = {name: np.stack([piece[name] for piece in pieces]) for name in pieces[0]}
    stacked = {name: np.where(np.isfinite(x), x, np.nan) for name, x in stacked.items()}
    estimates, tallies = {}, {}
    for name in names:
        values = stacked[name]
        estimates[name] = _estimates(values[:ours], values[ours:])
        scaled = _on_scale(name, stacked, ours, is_speed).reshape(len(values), -1)
        tallies[name] = tally(scaled[:ours], scaled[ours:])
    return estimates, tallies


def _estimates(record: np.ndarray, ensemble: np.ndarray) -> np.ndarray:
    band = np.moveaxis(quantiles(np.sort(np.moveaxis(ensemble, 0, -1)), BAND), -1, 0)
    band = np.where(np.isfinite(ensemble).sum(0) > 1, band, np.nan)
    return np.stack([mean(record, 0), mean(ensemble, 0), *band]).astype(np.float32)


def _on_scale(name: str, stacked: Arrays, ours: int, is_speed: bool) -> np.ndarray:
    """Every piece enters a scale alike, so that none is special if the ensemble is perfect."""
    values, scale = stacked[name], STATISTICS[name].scale
    if scale == "absolute":
        return values
    if scale == "excess":  # an ensemble with less is lifted to the record, and keeps its spread
        spare = np.fmax(mean(values[:ours], 0) - mean(values[ours:], 0), 0)
        return np.concatenate([values[:ours], values[ours:] + spare])
    if scale == "pattern":  # its size is one factor for all values, which no test notices
        size = np.sqrt(mean(np.square(mean(values[:ours], 0)).ravel()))
        return values * np.where(mean(values, 0) < 0, -1, 1) / np.fmax(size, _WEAKEST_PATTERN)
    if scale == "ratio":
        floor = 1e-3 * mean(values, 0)  # keeps a zero finite, and far from the rest
        return np.log(np.maximum(values, np.where(floor > 0, floor, np.nan)))
    shape = (-1, *[1] * (values.ndim - 2))
    centre, spread = (
        mean(stacked[key], 0).reshape(shape) for key in ("mean", "standard_deviation")
    )
    origin, level = (0, centre) if is_speed else (centre, spread)
    if scale == "tail":
        level = np.maximum(level, np.abs(mean(values, 0) - origin))
    return values / np.where(level > 0, level, np.nan)


def tally(record: np.ndarray, ensemble: np.ndarray) -> Tally:
    """Both are (piece, value), with NaN where a piece lacks a value."""
    shared = np.isfinite(record).any(0) & np.isfinite(ensemble).any(0)
    sides = record[:, shared], ensemble[:, shared]
    ours, theirs = (np.isfinite(side).sum(0) for side in sides)
    difference = mean(sides[1], 0) - mean(sides[0], 0)
    degrees = ours + theirs - 2
    tested = degrees >= _FEWEST_DEGREES
    departures, _ = filled(np.concatenate([side - mean(side, 0) for side in sides])[:, tested])
    departures /= np.sqrt(degrees[tested])
    inflation = (1 / ours + 1 / theirs)[tested]
    return Tally(
        count=len(difference),
        difference=difference.sum(),
        square=difference @ difference,
        tested=tested.sum(),
        degrees=degrees[tested].sum(),
        signal=(difference[tested] ** 2 / inflation).sum(),
        noise=np.square(departures).sum(0) @ inflation,
        products=departures @ departures.T,
        shift=difference[tested].sum(),
        shifts=departures @ np.sqrt(inflation),
    )


def judge(*subjects: dict[str, Tally]) -> list[dict[str, Finding]]:
    """Share the chance of a false alarm equally among the statistics of all (Bonferroni)."""
    tests = sum(bool(item.tested) for tallies in subjects for item in tallies.values())
    level = FALSE_ALARMS / max(tests, 1)
    return [
        {name: _finding(name, item, level) for name, item in tallies.items()}
        for tallies in subjects
    ]


def _finding(name: str, item: Tally, level: float) -> Finding:
    if not item.count:
        return Finding(Verdict.UNTESTED)
    statistic = STATISTICS[name]
    size = np.expm1 if statistic.scale == "ratio" else float
    difference, bias = size(np.sqrt(item.square / item.count)), size(item.difference / item.count)
    if not item.tested:
        return Finding(Verdict.UNTESTED, difference, bias)
    scatter, shift = _test_scatter(item), _test_shift(item)
    p_value, chance, bias_chance = scatter.p_value, scatter.chance(level), np.nan
    scattered, shifted = p_value <= level, False
    if shift:
        # Hochberg's rule: each test has half the level, or all of it if the other passes that.
        low, high = sorted((scatter.p_value, shift.p_value))
        p_value, level = min(2 * low, high), level if high <= level else level / 2
        chance, bias_chance = scatter.chance(level), shift.chance(level)
        scattered, shifted = scatter.p_value <= level, shift.p_value <= level
    if scattered or shifted:
        shown = difference if scattered else abs(bias)
        verdict = Verdict.CLOSE if shown <= statistic.tolerance else Verdict.DIFFERS
    else:
        verdict = Verdict.MATCHES if difference <= statistic.tolerance else Verdict.INCONCLUSIVE
    # A ratio's limit is that on the side of the bias, so that the two can be compared.
    bias_chance = abs(size(np.copysign(bias_chance, bias)))
    return Finding(verdict, difference, bias, size(chance), p_value, bias_chance)


def _test_scatter(item: Tally) -> _Test:
    variance = np.trace(item.products)
    if variance < 1e-20 * item.tested:  # all pieces are the same
        return _Test(float(item.signal < 1e-12 * item.tested), 0.0, (1.0, 1.0))
    # From few pieces this underestimates the number of independent values, which is the safe side.
    independent = variance**2 / np.square(item.products).sum()
    degrees = independent, independent * item.degrees / item.tested
    return _Test(float(fdtrc(*degrees, item.signal / variance)), item.noise / item.tested, degrees)


def _test_shift(item: Tally) -> _Test | None:
    """None if the mean cannot vary, as that of a rose's shares cannot."""
    variance = item.shifts @ item.shifts
    if variance <= max(1e-6 * item.noise, 1e-20 * item.tested**2):
        return None
    degrees = 1.0, item.degrees / item.tested
    p_value = float(fdtrc(*degrees, item.shift**2 / variance))
    return _Test(p_value, variance / item.tested**2, degrees)
