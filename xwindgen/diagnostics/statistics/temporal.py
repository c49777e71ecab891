"""Statistics of how each site's series moves in time. All are (site, ...)."""

import numpy as np
from scipy import fft

from xwindgen.diagnostics.statistics.series import (
    Arrays,
    Series,
    centred,
    filled,
    group_means,
    mean,
    quantiles,
    variance,
    well_covered,
)
from xwindgen.kernels.kendall import kendall_tau

RAMP_PROBABILITIES = np.array([0.5, 0.9, 0.99])
SPELL_PROBABILITIES = np.array([0.2, 0.9])  # lulls lie at or below the first, storms above the last
MEAN_CLASSES = 5
WINDOW = 8  # steps in a moving mean

_RARE = 1000  # a rare ramp is passed once in so many steps
_KENDALL_PAIRS = 400  # a month; the cost grows with the square
_SMALLEST_TURN = 1e-4  # radians; anything less is rounding


def describe(series: Series) -> Arrays:
    lags, out = series.setting.lags, {}
    if series.setting.has_value:
        values = series.regular(series.values)
        anomaly, present = filled(centred(values))
        out["autocorrelation"] = _autocorrelation(anomaly, present, lags)
        out["spectrum"] = _spectrum(anomaly, present, series.setting.bands)
        out["kendall_tau"] = _periodic_tau(series)
        out |= _ramps(values) | spells(series) | _moving_moments(values) | _year_to_year(series)
    if series.setting.has_direction:
        heading = series.regular(series.heading)
        out["circular_autocorrelation"] = _circular_autocorrelation(heading, lags)
        out["clockwise_share"] = _clockwise_share(heading)
    return out


def _lagged(first: np.ndarray, second: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Sums of products of `first` with `second` so many steps later: (..., lag)."""
    length = first.shape[-1]
    sums = [np.vecdot(first[..., : max(length - lag, 0)], second[..., lag:]) for lag in lags]
    return np.stack(sums, -1).astype(float)


def _autocorrelation(anomaly: np.ndarray, present: np.ndarray, lags: np.ndarray) -> np.ndarray:
    lags = np.r_[0, lags]
    covariance = _lagged(anomaly, anomaly, lags) / _lagged(present, present, lags)
    return covariance[:, 1:] / covariance[:, :1]


def _circular_autocorrelation(heading: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """The coefficient of Fisher and Lee (1983): a ratio of determinants of moments."""
    lags = np.r_[0, lags]
    unit, present = filled(heading)
    moments = _lagged(unit[:, None], unit, lags) / _lagged(present[0], present[0], lags)
    determinant = moments[0, 0] * moments[1, 1] - moments[0, 1] * moments[1, 0]
    return determinant[:, 1:] / determinant[:, :1]


def _clockwise_share(heading: np.ndarray) -> np.ndarray:
    sine, cosine = heading
    turn = sine[:, 1:] * cosine[:, :-1] - cosine[:, 1:] * sine[:, :-1]
    return (turn > _SMALLEST_TURN).sum(-1) / (np.abs(turn) > _SMALLEST_TURN).sum(-1)


def _spectrum(anomaly: np.ndarray, present: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """Variance per unit of log frequency. Gaps blur it, in both of the series compared."""
    length = fft.next_fast_len(anomaly.shape[-1], real=True)
    power = np.abs(fft.rfft(anomaly, length)) ** 2
    band = np.searchsorted(bands, fft.rfftfreq(length)).clip(max=len(bands) - 1)
    density = group_means(power, band, len(bands))[:, 1:] * 2 / present.sum(-1, keepdims=True)
    return density * np.diff(bands) / np.diff(np.log(bands))


def _ramps(values: np.ndarray) -> Arrays:
    changes = np.diff(values, append=np.float32(np.nan))
    sizes = quantiles(np.sort(np.abs(changes)), np.r_[RAMP_PROBABILITIES, 1 - 1 / _RARE])
    changes, present = filled(changes)
    count = present.sum(-1)
    score = changes / np.sqrt(np.vecdot(changes, changes) / count)[:, None]
    return {
        "ramps": sizes[:, :-1],
        "rare_ramps": np.where(count >= _RARE, sizes[:, -1], np.nan),
        "ramp_skewness": np.vecdot(score * score, score) / count,
    }


def spells(series: Series) -> Arrays:
    """Lulls and storms, by each series' own quantiles, so that a bias does not count twice."""
    values, setting, out = series.regular(series.values), series.setting, {}
    low, high = quantiles(series.ordered, SPELL_PROBABILITIES).T[..., None].astype(values.dtype)
    for name, inside in (("lull", values <= low), ("storm", values > high)):
        sites, lengths = _spell_lengths(inside)
        total = np.bincount(sites, lengths, len(values))
        longer = [np.bincount(sites, lengths * (lengths > n), len(values)) for n in setting.lags]
        out[f"{name}_duration"] = setting.step * total / np.bincount(sites, minlength=len(values))
        out[f"{name}_survival"] = np.stack(longer, -1) / total[:, None]
    return out


def _spell_lengths(inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row and the length of every run of True."""
    edges = np.diff(inside, prepend=False, append=False)
    starts, stops = np.flatnonzero(edges).reshape(-1, 2).T
    return starts // edges.shape[-1], stops - starts


def _moving_moments(values: np.ndarray) -> Arrays:
    """Sort half-overlapping windows by their mean into classes of equal size."""
    starts = np.arange(0, max(values.shape[-1] - WINDOW, 0) + 1, WINDOW // 2)
    padded = np.pad(values, [(0, 0), (0, WINDOW)], constant_values=np.nan)
    windows = np.stack([padded.take(starts + offset, -1) for offset in range(WINDOW)])
    level = windows.mean(0)
    spread = np.square(windows - level).sum(0) / (WINDOW - 1)
    edges = quantiles(np.sort(level), np.linspace(0, 1, MEAN_CLASSES + 1)).T[..., None]
    classes = (level >= edges[:-1]) & (level <= edges[1:])
    return {
        "moving_mean": mean(np.where(classes, level, np.nan)).T,
        "moving_variance": mean(np.where(classes, spread, np.nan)).T,
    }


def _year_to_year(series: Series) -> Arrays:
    years = series.piece.years

    def means(labels: np.ndarray, size: int) -> np.ndarray:
        groups = series.values, labels, size
        return np.where(well_covered(*groups), group_means(*groups), np.nan)

    months = (series.months - series.piece.month).clip(0, 12 * years - 1)
    monthly = means(months, 12 * years).reshape(-1, years, 12).swapaxes(1, 2)
    return {
        "annual_spread": np.sqrt(variance(means(series.years, years))),
        "monthly_spread": np.sqrt(mean(variance(monthly))),
    }


def _periodic_tau(series: Series) -> np.ndarray:
    """Kendall's tau between each value and the one before, by the month of the later."""
    follows = np.diff(series.steps, prepend=series.steps[0]) == 1
    months, out = series.months % 12, np.empty((len(series.values), 12))
    for month in range(12):
        times = np.flatnonzero(follows & (months == month))
        if len(times) > _KENDALL_PAIRS:  # at random: a regular stride could favour some hours
            times = np.random.default_rng(month).choice(times, _KENDALL_PAIRS, replace=False)
        out[:, month] = kendall_tau(
            series.values.take(times - 1, -1), series.values.take(times, -1)
        )
    return out
