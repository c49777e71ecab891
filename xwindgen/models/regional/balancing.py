"""Weigh the blocks of the record that a model keeps, so that its ramps come out as the record's.

The pieces are only a sample of the record, and a front does not raise every wind that it meets as
it raised the record's. So blocks are drawn more or less often by the ramps that they hold. The log
of a block's weight is linear in those, which is the least change in the chances that meets the
aims. The slopes are called the tilt. If much of the ramps' skewness is lost, the `fronts` are
steepened first, as weights alone would leave few blocks in use.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares
from scipy.special import softmax

from xwindgen.margins.vectors import magnitude
from xwindgen.margins.years import finite_mean
from xwindgen.models.regional import rehearsal, trial
from xwindgen.models.regional.parameters import WEIGHT_UNIT
from xwindgen.models.regional.pieces import along
from xwindgen.models.regional.ramps import ramps_of, rare_part, scale_of, standardised
from xwindgen.models.regional.scores import Scored
from xwindgen.models.regional.sites import Decomposed, fit_batch
from xwindgen.models.regional.stability import Settled, whitened

_RUN_VALUES = 24_000_000  # sites times steps
_TOLERANCES = np.array([0.025, 0.04, 0.04, 0.025, 0.025])  # of the aims in `_aims`
_SKEWNESS = 1  # its place among them
_LEAST_LOSS, _LEAST_KEPT = 0.05, 0.4  # of the skewness: in its own units, and as a share
_BANDS = np.array([[0.08, 0.32], [0.8, 0.98]])  # of lulls and storms, as quantiles of the area mean
_TILT_PRIOR = 0.15  # a tilt this large, per standard deviation of a trait, gains one tolerance


def balance(
    settled: Settled, probes: Scored, swing_pattern: np.ndarray, record: Decomposed
) -> Settled:
    if settled.pieces is None or settled.process.library is None:
        return settled
    if not settled.process.dynamics.departures:  # their speed means nothing
        settled = _balanced(whitened(settled, record.course), probes, swing_pattern, record)
    return whitened(settled, record.course)


def _balanced(
    settled: Settled, probes: Scored, swing_pattern: np.ndarray, record: Decomposed
) -> Settled:
    process, course, actual = settled.process, record.course, magnitude(probes.values)
    assert process.library
    assert settled.pieces
    day, length = int(process.library.day_steps), int(process.library.block_steps)
    measure = _Measure(actual, course.record.steps)
    seen = measure(actual)
    kept = along(np.nan_to_num(seen), course.record.steps, settled.pieces.steps)
    traits = _block_traits(kept[: len(_TOLERANCES)], day, length)
    values = trial.effort(_RUN_VALUES, record.covered.sites)
    count = min(trial.affordable_members(process, course), values // actual.size + 1)
    draws = trial.run_trial(process, course, record.covered.sites, count)

    def totals_by_block(tried: Settled) -> np.ndarray:
        sites = fit_batch(probes, swing_pattern, record, tried, draws, None)
        totals = np.zeros((len(seen) + 1, len(traits)))
        for weather, speed in rehearsal.speeds(sites, process, course, count):
            made = measure(np.where(np.isnan(actual), actual, speed))
            known = np.isfinite(made[0])
            blocks = _block_starts(weather.positions[0], length)[known] // day
            for total, series in zip(totals, [known, *made], strict=True):
                total += np.bincount(blocks, series[known], len(traits))
        return totals

    wanted, totals = _aims(finite_mean(seen, 1)), totals_by_block(settled)
    found = _reached(totals.sum(1))
    if settled.pieces.textured and (gain := _steepening(wanted[_SKEWNESS], found[_SKEWNESS])):
        settled = replace(settled, steepening=gain)
        totals = totals_by_block(settled)
    tilt = traits @ _solve(traits, totals, wanted)
    weights = np.round(tilt / WEIGHT_UNIT).clip(-127, 127).astype(np.int8)
    library = replace(process.library, block_weight=weights)
    return replace(settled, process=replace(process, library=library))


def _steepening(wanted: float, found: float) -> float:
    """The gain that makes up for lost skewness, if what is added is lost alike. 0 if little is."""
    if not (wanted - found) * np.sign(wanted) > _LEAST_LOSS or abs(wanted) < 2 * _LEAST_LOSS:
        return 0.0
    return float(1 / max(found / wanted, _LEAST_KEPT) - 1)


class _Measure:
    """Gives the series (kind, time) whose means `_aims` takes, on the scales of the record."""

    def __init__(self, actual: np.ndarray, steps: np.ndarray) -> None:
        self._steps, self._scale = steps, scale_of(ramps_of(actual, steps))
        self._bands = np.nanquantile(finite_mean(actual, 0), _BANDS)

    def __call__(self, speed: np.ndarray) -> np.ndarray:
        ramps = standardised(ramps_of(speed, self._steps), self._scale).astype("f4")
        squares = ramps * ramps
        at_sites = squares, squares * ramps, rare_part(ramps)
        area = finite_mean(speed, 0)
        within = (self._bands[:, :1] <= area) & (area <= self._bands[:, 1:])
        moves = np.abs(finite_mean(ramps, 0)) * within
        return np.vstack([*(finite_mean(series, 0) for series in at_sites), moves, within])


def _aims(means: np.ndarray) -> np.ndarray:
    """The ramps' variance, skewness and tails, and the area mean's ramps in lulls and in storms.

    The last two set how long those last.
    """
    (variance, third, tails), moves, within = np.split(means, [3, 3 + len(_BANDS)])
    sizes = variance + 1e-9, tails + 1e-3, *((moves + 1e-9) / (within + 1e-9))
    return np.insert(np.log(sizes), _SKEWNESS, third / (variance + 1e-9) ** 1.5)


def _reached(totals: np.ndarray) -> np.ndarray:
    """The `_aims` of a run, from its count of steps and then its sums."""
    return _aims(totals[1:] / (totals[0] + 1e-30))


def _block_traits(powers: np.ndarray, day: int, length: int) -> np.ndarray:
    """The standardised means (day, power) over a block that starts in each day of the library."""
    totals = np.pad(powers.cumsum(1), [(0, 0), (1, 0)])
    starts = (np.arange(0, powers.shape[1], day) + day // 2).clip(max=powers.shape[1] - length)
    means = (totals[:, starts + length] - totals[:, starts]).T
    return np.arcsinh((means - means.mean(0)) / (means.std(0) + 1e-20))


def _block_starts(positions: np.ndarray, length: int) -> np.ndarray:
    """The position at which the block of each step started, near enough after a gap."""
    times = np.arange(len(positions))
    opened = np.maximum.accumulate(times * (np.diff(positions, prepend=-2) != 1))
    return positions - (times - opened) % length


def _solve(traits: np.ndarray, totals: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Reweigh one trial run, whose `totals` are by block, in place of running each tilt."""

    def misfit(tilt: np.ndarray) -> np.ndarray:
        errors = (_reached(totals @ softmax(traits @ tilt)) - wanted) / _TOLERANCES
        return np.append(np.nan_to_num(errors), tilt / _TILT_PRIOR)

    return least_squares(misfit, np.zeros(traits.shape[1]), bounds=(-1, 1)).x
