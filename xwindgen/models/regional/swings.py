"""Windy and calm years: what the record's annual means vary by beyond what the dynamics give.

The excess is simulated as slow random series, called swings, with the patterns of the record's own
annual means. A trend or a break is taken out first, as it is no variability.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xwindgen.blocks import Weighed
from xwindgen.margins.vectors import magnitude
from xwindgen.margins.years import Months, finite_mean
from xwindgen.models.regional import rehearsal, trial
from xwindgen.models.regional.parameters import Swings
from xwindgen.models.regional.scores import Scored
from xwindgen.models.regional.sites import Decomposed, regress, unmapped
from xwindgen.models.regional.stability import Settled

# The tuning gives the leading part its slow variations, and the others have only their swings.
_FEWEST_YEARS, _FEWEST_UNTUNED = 6, 3
_PATTERNS = 8
_MEMBERS = 24
# The share of a swing's variance that is left in annual means, and the same for what the tuning
# adds to monthly means.
_KEPT_OF_SWING, _KEPT_OF_MONTHS = 0.92, 0.12


@dataclass(frozen=True)
class Years(Weighed):
    """The `weights` (year, pattern) that turn a site's annual anomalies into its patterns."""

    weights: np.ndarray
    share: np.ndarray
    sites: int


def steady_speed(scored: Scored, months: Months, sites: int) -> np.ndarray:
    """The speed (site, time), less any trend or break."""
    speed = magnitude(scored.values)
    return speed - months.shifts(speed, sites).course.astype(np.float32)[:, months.of_step]


def fit_years(
    parts: Sequence[Scored], lead: int, record: Decomposed, settled: Settled
) -> list[Years]:
    """For the probes of each vector or scalar. All have the same swings, each at its own size."""
    course, count = record.course, record.covered.sites
    months = Months(course.record.clock, course.record.steps)
    speeds = [steady_speed(probes, months, count) for probes in parts]
    annual = np.vstack(
        [months.grouped(months.anomalies(s), 12) / np.nanstd(s, 1)[:, None] for s in speeds]
    )
    none = [Years(np.zeros((annual.shape[1], 0)), np.zeros(0), count)] * len(parts)
    years = np.isfinite(annual).sum(1).max()
    if years < _FEWEST_UNTUNED or settled.process.dynamics.departures:
        return none
    lacking = [
        0.0
        if part == lead and years < _FEWEST_YEARS
        else _lacking(probes, speed, months, record, settled)
        for part, (probes, speed) in enumerate(zip(parts, speeds, strict=True))
    ]
    if not any(lacking):
        return none
    _, singular, patterns = np.linalg.svd(np.nan_to_num(annual), full_matrices=False)
    # Each site is projected on these, so few probes still give a grid all its patterns.
    kept = min(_PATTERNS, years - 1, len(singular))
    share = singular[:kept] ** 2 / np.square(singular).sum()
    weights = patterns[:kept].T * np.where(patterns[:kept, 0] < 0, -1, 1)
    return [Years(weights * np.sqrt(lack / share.sum()), share, count) for lack in lacking]


def _lacking(
    probes: Scored, speed: np.ndarray, months: Months, record: Decomposed, settled: Settled
) -> float:
    """The share of the annual means' variance that the dynamics do not give."""
    course, process = record.course, settled.process
    sites = unmapped(probes, regress(probes, record, settled), np.zeros((len(speed), 0), "f4"))
    members = min(trial.affordable_members(process, course), _MEMBERS)
    runs = (
        np.where(np.isnan(speed), speed, run)
        for _, run in rehearsal.speeds(sites, process, course, members)
    )
    seen = _variances(speed, months)
    by_month, by_year = seen - np.mean([_variances(run, months) for run in runs], 0)
    excess = (by_year - _KEPT_OF_MONTHS * max(by_month, 0)) / (_KEPT_OF_SWING - _KEPT_OF_MONTHS)
    return min(excess / seen[1], 1) if excess > 0 else 0.0


def _variances(speed: np.ndarray, months: Months) -> np.ndarray:
    """Those of monthly and of annual means, as shares of all, at the sites and in their mean."""
    monthly = months.anomalies(speed) / (np.nanstd(speed, 1)[:, None] + 1e-20)
    both = monthly, months.grouped(monthly, 12)
    return np.array(
        [finite_mean(finite_mean(x**2, 0) + finite_mean(x, 0) ** 2, 0) / 2 for x in both]
    )


def with_years(settled: Settled, years: Years) -> Settled:
    return replace(settled, process=replace(settled.process, swing_share=years.share))


def fit_swings(scored: Scored, years: Years, course: trial.Course) -> Swings:
    months, speed = Months(course.record.clock, course.record.steps), magnitude(scored.values)
    shifts = months.shifts(speed, years.sites)
    if "covariate_modes" in course.inputs:  # the speed of departures means nothing
        shifts = type(shifts)(*map(np.zeros_like, shifts))
    annual = months.grouped(months.anomalies(speed) - shifts.course, 12)
    pattern = np.nan_to_num(annual) @ years.weights
    pattern /= np.sqrt(np.maximum(np.isfinite(annual).sum(1, keepdims=True), 1))
    if scored.values.shape[1] == 2:
        pattern /= np.nanmean(speed, 1, keepdims=True)
    return Swings(
        swing_pattern=pattern.astype(np.float32),
        record_shift=shifts.size.astype(np.float32),
        record_break=shifts.year.astype(np.int32),
    )
