"""Statistics of rare events: return levels, long lulls, and extremes that sites share."""

import numpy as np

from xwindgen.diagnostics.statistics.arithmetic import (
    by_group,
    covered_means,
    filled,
    mean,
    quantiles,
)
from xwindgen.diagnostics.statistics.series import Arrays, Series
from xwindgen.records.calendars import DAY

_JOINT_PROBABILITIES = np.array([0.1, 0.98])  # calms lie at or below the first, storms above
_STRETCHES = {"lowest_week": (np.fmin, 7), "lowest_month": (np.fmin, 30)}  # in days
_HIGH_STRETCHES = {"highest_week": (np.fmax, 7)}
_FULL_WINDOW = 0.9


def describe(series: Series) -> Arrays:
    """Each site's annual maxima: their mean, and (site, return period)."""
    if not series.setting.has_value:
        return {}
    maxima, periods = _annual(np.fmax, series.values, series), series.setting.return_periods
    out = {"annual_maximum": mean(maxima)}
    if periods.size:
        out["return_levels"] = _return_levels(maxima, periods)
    return out


def describe_area(series: Series) -> Arrays:
    """`series` has one site, which holds the area mean."""
    out, stretches = {}, _STRETCHES | (_HIGH_STRETCHES if series.setting.is_companion else {})
    for name, (extreme, days) in stretches.items():
        if length := round(days * DAY / series.setting.clock.mean_step):
            out[name] = mean(_annual(extreme, _running_mean(series, length), series))[0]
    return out


def joint_shares(series: Series) -> Arrays:
    """The chance that one site is in a calm or a storm when another is: (site, site)."""
    values, (low, high) = series.values, series.limits(_JOINT_PROBABILITIES)
    present, out = (~np.isnan(values)).astype(np.float32), {}
    for name, event in (("joint_calms", values <= low), ("joint_storms", values > high)):
        inside = event.astype(np.float32)
        seen = inside @ present.T
        out[name] = 2 * (inside @ inside.T) / (seen + seen.T)
    return out


def _annual(reduce: np.ufunc, values: np.ndarray, series: Series) -> np.ndarray:
    """The extreme of each year that is nearly complete: (site, year)."""
    groups = series.dates.years, series.dates.piece.years
    scanty = np.isnan(covered_means(series.values, *groups))
    return np.where(scanty, np.nan, by_group(reduce, values, *groups))


def _return_levels(maxima: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """The k-th highest of n maxima is the level of (n + 1) / k years. None is extrapolated."""
    years = np.isfinite(maxima).sum(-1, keepdims=True)
    rank = (years + 1) / periods
    known = (rank > 1 - 1e-6) & (rank < years + 1e-6)
    return np.where(known, quantiles(np.sort(maxima), 1 - 1 / periods), np.nan)


def _running_mean(series: Series, length: int) -> np.ndarray:
    """Over the `length` steps up to each time, if nearly all of them have a value."""
    starts = np.searchsorted(series.dates.steps, series.dates.steps - length + 1)
    sums = np.pad(np.cumsum(filled(series.values), -1, float), [(0, 0), (0, 0), (1, 0)])
    total, count = sums[..., 1:] - sums[..., starts]
    return np.where(count >= _FULL_WINDOW * length, total / count, np.nan)
