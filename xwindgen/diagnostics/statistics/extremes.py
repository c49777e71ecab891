"""Statistics of rare events: return levels, long lulls, and extremes that sites share."""

import numpy as np

from xwindgen.diagnostics.statistics.series import (
    Arrays,
    Series,
    by_group,
    filled,
    mean,
    quantiles,
    well_covered,
)
from xwindgen.records.calendars import DAY

_JOINT_PROBABILITIES = np.array([0.1, 0.98])  # calms lie at or below the first, storms above
_LULL_DAYS = {"lowest_week": 7, "lowest_month": 30}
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
    out = {}
    for name, days in _LULL_DAYS.items():
        if length := round(days * DAY / series.setting.clock.mean_step):
            out[name] = mean(_annual(np.fmin, _running_mean(series, length), series))[0]
    return out


def joint_shares(series: Series) -> Arrays:
    """The chance that one site is in a calm or a storm when another is: (site, site)."""
    values = series.values
    low, high = quantiles(series.ordered, _JOINT_PROBABILITIES).T[..., None].astype(values.dtype)
    present, out = (~np.isnan(values)).astype(np.float32), {}
    for name, event in (("joint_calms", values <= low), ("joint_storms", values > high)):
        inside = event.astype(np.float32)
        seen = inside @ present.T
        out[name] = 2 * (inside @ inside.T) / (seen + seen.T)
    return out


def _annual(reduce: np.ufunc, values: np.ndarray, series: Series) -> np.ndarray:
    """The extreme of each year that is nearly complete: (site, year)."""
    groups = series.years, series.piece.years
    return np.where(well_covered(series.values, *groups), by_group(reduce, values, *groups), np.nan)


def _return_levels(maxima: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """The k-th highest of n maxima is the level of (n + 1) / k years. None is extrapolated."""
    years = np.isfinite(maxima).sum(-1, keepdims=True)
    rank = (years + 1) / periods
    known = (rank > 1 - 1e-6) & (rank < years + 1e-6)
    return np.where(known, quantiles(np.sort(maxima), 1 - 1 / periods), np.nan)


def _running_mean(series: Series, length: int) -> np.ndarray:
    """Over the `length` steps up to each time, if nearly all of them have a value."""
    starts = np.searchsorted(series.steps, series.steps - length + 1)
    sums = np.pad(np.cumsum(filled(series.values), -1, float), [(0, 0), (0, 0), (1, 0)])
    total, count = sums[..., 1:] - sums[..., starts]
    return np.where(count >= _FULL_WINDOW * length, total / count, np.nan)
