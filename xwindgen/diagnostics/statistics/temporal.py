"""Statistics of how each site's series moves in time. All are (site, ...)."""

import numpy as np
from scipy import fft

from xwindgen.diagnostics.statistics.arithmetic import (
    covered_means,
    group_means,
    mean,
    moments,
    unsorted_quantiles,
    variance,
)
from xwindgen.diagnostics.statistics.series import Arrays, Series
from xwindgen.kernels import summaries
from xwindgen.kernels.kendall import kendall_tau

RAMP_PROBABILITIES = np.array([0.5, 0.9, 0.99])
SPELL_PROBABILITIES = np.array([0.2, 0.9])  # lulls lie at or below the first, storms above the last
MEAN_CLASSES = 5

_RARE = 1000  # a rare ramp is passed once in so many steps
_SMALLEST_TURN = 1e-4  # radians; anything less is rounding


def describe(series: Series) -> Arrays:
    lags, out = series.setting.lags, {}
    if series.setting.has_value:
        values = series.regular(series.values)
        anomaly = values - series.mean[:, None].astype(values.dtype)
        out["autocorrelation"] = autocorrelation(anomaly, lags)
        out["spectrum"] = _spectrum(anomaly, series.setting.bands)
        out["kendall_tau"] = _periodic_tau(series)
        out |= _ramps(values) | spells(series) | _moving_moments(values) | _year_to_year(series)
    if series.setting.has_direction:
        heading = series.regular(series.heading)
        out["circular_autocorrelation"] = _circular_autocorrelation(heading, lags)
        out["clockwise_share"] = _clockwise_share(heading)
    return out


def autocorrelation(anomaly: np.ndarray, lags: np.ndarray) -> np.ndarray:
    covariance = summaries.lagged_means(anomaly, anomaly, np.r_[0, lags])
    return covariance[:, 1:] / covariance[:, :1]


def _circular_autocorrelation(heading: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """The coefficient of Fisher and Lee (1983): a ratio of determinants of moments."""
    determinant = summaries.lagged_determinants(heading[0], heading[1], np.r_[0, lags])
    return determinant[:, 1:] / determinant[:, :1]


def _clockwise_share(heading: np.ndarray) -> np.ndarray:
    clockwise, anticlockwise = summaries.turn_counts(heading[0], heading[1], _SMALLEST_TURN)
    return clockwise / (clockwise + anticlockwise)


def _spectrum(anomaly: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """Variance per unit of log frequency. Gaps blur it, in both of the series compared."""
    length = fft.next_fast_len(anomaly.shape[-1], real=True)
    count = moments(anomaly)[0]
    if (count < anomaly.shape[-1]).any():
        anomaly = np.where(np.isnan(anomaly), 0, anomaly)
    waves = fft.rfft(anomaly, length)
    power = np.square(waves.real) + np.square(waves.imag)
    band = np.searchsorted(bands, fft.rfftfreq(length)).clip(max=len(bands) - 1)
    density = group_means(power, band, len(bands))[:, 1:] * 2 / count[:, None]
    return density * np.diff(bands) / np.diff(np.log(bands))


def _ramps(values: np.ndarray) -> Arrays:
    changes = np.diff(values) if values.shape[-1] > 1 else values * np.nan
    sizes = unsorted_quantiles(np.abs(changes), np.r_[RAMP_PROBABILITIES, 1 - 1 / _RARE])
    count, _, second, third, _ = moments(changes)
    return {
        "ramps": sizes[:, :-1],
        "rare_ramps": np.where(count >= _RARE, sizes[:, -1], np.nan),
        "ramp_skewness": third / second**1.5,
    }


def spells(series: Series) -> Arrays:
    """Lulls and storms, by each series' own quantiles, so that a bias does not count twice."""
    values, (low, high) = series.regular(series.values), series.limits(SPELL_PROBABILITIES)
    return lengths("lull", values <= low, series) | lengths("storm", values > high, series)


def lengths(name: str, inside: np.ndarray, series: Series) -> Arrays:
    """Of the spells of True in `inside`, which is laid out as by `Series.regular`."""
    sums = summaries.spell_sums(inside, series.setting.lags)
    return {
        f"{name}_duration": series.setting.step * sums[:, 1] / sums[:, 0],
        f"{name}_survival": sums[:, 2:] / sums[:, 1:2],
    }


def _moving_moments(values: np.ndarray) -> Arrays:
    """Sort half-overlapping windows by their mean into classes of equal size."""
    level, spread = summaries.window_moments(values)
    edges = unsorted_quantiles(level, np.linspace(0, 1, MEAN_CLASSES + 1))
    return {
        "moving_mean": summaries.class_means(level, level, edges),
        "moving_variance": summaries.class_means(level, spread, edges),
    }


def _year_to_year(series: Series) -> Arrays:
    dates, years = series.dates, series.dates.piece.years
    months = (dates.months - dates.piece.month).clip(0, 12 * years - 1)
    monthly = covered_means(series.values, months, 12 * years).reshape(-1, years, 12)
    return {
        "annual_spread": np.sqrt(variance(covered_means(series.values, dates.years, years))),
        "monthly_spread": np.sqrt(mean(variance(monthly.swapaxes(1, 2)))),
    }


def _periodic_tau(series: Series) -> np.ndarray:
    """Kendall's tau between each value and the one before, by the month of the later."""
    values, months = series.values, series.dates.followers
    return np.stack([kendall_tau(values.take(t - 1, -1), values.take(t, -1)) for t in months], -1)
