"""Statistics of each site's distribution, and of its cycles. All are (site, ...)."""

import numpy as np
from scipy.special import gamma

from xwindgen.diagnostics.statistics.series import (
    Arrays,
    Series,
    centred,
    filled,
    group_means,
    hour_of,
    mean,
    quantiles,
)
from xwindgen.records.units import metres_per_second

PROBABILITIES = np.array([0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.999])
SECTORS = 12  # of 30 degrees, so that directions rounded to 10 fill them evenly
AIR_DENSITY = 1.225  # kg m-3


def describe(series: Series) -> Arrays:
    setting = series.setting
    out: Arrays = {}
    if setting.has_value:
        out |= _moments(series.values) | _cycles(series)
        out["quantiles"] = quantiles(series.ordered, PROBABILITIES)
    if setting.is_speed:
        out |= _weibull(series.ordered)
        if size := metres_per_second(setting.quantity.units):
            cubes = series.values * series.values * series.values
            out["power_density"] = AIR_DENSITY / 2 * size**3 * mean(cubes)
    if setting.has_direction:
        out |= _roses(series)
    return out


def _moments(values: np.ndarray) -> Arrays:
    anomaly = centred(values)
    spread = np.sqrt(mean(np.square(anomaly, dtype=float)))
    score, present = filled(anomaly / spread[:, None].astype(values.dtype))
    square, count = score * score, present.sum(-1)
    return {
        "mean": mean(values),
        "standard_deviation": spread,
        "skewness": np.vecdot(square, score) / count,
        "kurtosis": np.vecdot(square, square) / count,
    }


def _weibull(ordered: np.ndarray) -> Arrays:
    """Fit the speeds above zero by their first two L-moments, which needs no iteration."""
    speeds = np.fmax(ordered, 0).astype(float)
    calms, count = (ordered <= 0).sum(-1), (ordered > 0).sum(-1)
    total = speeds.sum(-1)
    weighted = (speeds @ np.arange(speeds.shape[-1], dtype=float) - calms * total) / (count - 1)
    variation = 2 * weighted / total - 1
    shape = -np.log(2) / np.log1p(-np.where(variation > 1e-6, variation, np.nan))
    return {"weibull_shape": shape, "weibull_scale": total / count / gamma(1 + 1 / shape)}


def _cycles(series: Series) -> Arrays:
    out = {"seasonal_cycle": group_means(series.values, series.months % 12, 12)}
    if (hours := series.setting.hours).size > 1:
        # The record's clock for both, so that stamps at :00 and at :30 fall in the same hours.
        means = group_means(series.values, hour_of(series.setting.clock, series.steps), 24)
        out["daily_cycle"] = centred(means[:, hours])
    return out


def _roses(series: Series) -> Arrays:
    turns = np.arctan2(*series.heading) * np.float32(SECTORS / (2 * np.pi))
    calm = np.isnan(turns)
    sector = np.where(calm, 0, turns + np.float32(SECTORS + 0.5)).astype(np.int8) % SECTORS
    sector[calm] = SECTORS
    cells = (sector + (SECTORS + 1) * np.arange(len(sector))[:, None]).ravel()

    def shares(weights: np.ndarray | None) -> np.ndarray:
        totals = np.bincount(cells, weights, len(sector) * (SECTORS + 1))
        totals = totals.reshape(len(sector), -1)[:, :SECTORS]
        return totals / totals.sum(-1, keepdims=True)

    out = {"wind_rose": shares(None)}
    if series.setting.is_speed:
        out["energy_rose"] = shares(
            np.nan_to_num(series.values * series.values * series.values).ravel()
        )
    return out
