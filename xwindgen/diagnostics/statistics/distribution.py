"""Statistics of each site's distribution, and of its cycles. All are (site, ...)."""

import numpy as np
from scipy.special import gamma

from xwindgen.diagnostics.statistics.arithmetic import (
    centred,
    group_means,
    mean_power,
    moments,
    quantiles,
)
from xwindgen.diagnostics.statistics.series import Arrays, Series
from xwindgen.kernels.summaries import ranked_sums, sector_sums
from xwindgen.records.units import metres_per_second

PROBABILITIES = np.array([0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.999])
SECTORS = 12  # of 30 degrees, so that directions rounded to 10 fill them evenly
AIR_DENSITY = 1.225  # kg m-3


def describe(series: Series) -> Arrays:
    setting = series.setting
    out: Arrays = {}
    if setting.has_value:
        out |= _moments(series) | _cycles(series)
        out["quantiles"] = quantiles(series.ordered, PROBABILITIES)
    if setting.is_speed:
        out |= _weibull(series.ordered)
        if size := metres_per_second(setting.quantity.units):
            out["power_density"] = AIR_DENSITY / 2 * size**3 * mean_power(series.values, 3)
    if setting.has_direction:
        out |= _roses(series)
    return out


def _moments(series: Series) -> Arrays:
    *_, second, third, fourth = moments(series.values, series.mean)
    return {
        "mean": series.mean,
        "standard_deviation": np.sqrt(second),
        "skewness": third / second**1.5,
        "kurtosis": fourth / second**2,
    }


def _weibull(ordered: np.ndarray) -> Arrays:
    """Fit the speeds above zero by their first two L-moments, which needs no iteration."""
    count, total, weighted = ranked_sums(ordered)
    variation = 2 * weighted / (count - 1) / total - 1
    shape = -np.log(2) / np.log1p(-np.where(variation > 1e-6, variation, np.nan))
    return {"weibull_shape": shape, "weibull_scale": total / count / gamma(1 + 1 / shape)}


def _cycles(series: Series) -> Arrays:
    out = {"seasonal_cycle": group_means(series.values, series.dates.month_of_year, 12)}
    if (hours := series.setting.hours).size > 1:
        means = group_means(series.values, series.dates.hours, 24)
        out["daily_cycle"] = centred(means[:, hours])
    return out


def _roses(series: Series) -> Arrays:
    sums = sector_sums(np.arctan2(*series.heading), series.values, SECTORS)
    time, energy = sums / sums.sum(-1, keepdims=True)
    return {"wind_rose": time} | ({"energy_rose": energy} if series.setting.is_speed else {})
