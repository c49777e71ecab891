"""The tests and scores of the wind and streamflow literature, on one site's NumPy series.

Each takes series with NaN for gaps, and gives NaN where they are too short to have an answer.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import erfc, xlogy

_FEWEST = 3  # values in each of two samples
_FEWEST_RESIDUALS = 8
_LEAST_EXPECTED = 5  # transitions in each cell, for the chi-squared law to hold
_LARGEST_BIAS = 0.05  # of the likelihood ratio, in standard deviations of that law
_TABLE_BATCHES = (99, 100, *[200] * 9)
_ENOUGH_EXCEEDANCES = 50
_LEAST_SOJOURNS = 20  # of one step, of two and of more, for the normal law to hold
# The limiting law of the Anderson-Darling statistic (Marsaglia and Marsaglia, 2004).
_LIMIT_BELOW_2 = np.polynomial.Polynomial(
    [2.00012, 0.247105, -0.0649821, 0.0347962, -0.011672, 0.00168691]
)
_LIMIT_ABOVE_2 = np.polynomial.Polynomial(
    [1.0776, -2.30695, 0.43424, -0.082433, 0.008056, -0.0003146]
)


def _anderson_darling(first: np.ndarray, second: np.ndarray) -> Any:
    with warnings.catch_warnings():
        # The limits of the p-value are documented, and `midrank` is being renamed.
        warnings.filterwarnings("ignore", "p-value (capped|floored)|Parameter `variant`")
        return stats.anderson_ksamp([first, second])


def _welch(first: np.ndarray, second: np.ndarray) -> Any:
    summaries = [
        x for sample in (first, second) for x in (sample.mean(), sample.std(ddof=1), len(sample))
    ]
    return stats.ttest_ind_from_stats(*summaries, equal_var=False)


TWO_SAMPLE_TESTS: dict[str, Callable[[np.ndarray, np.ndarray], Any]] = {
    "kolmogorov_smirnov": lambda first, second: stats.ks_2samp(first, second, method="asymp"),
    "anderson_darling": _anderson_darling,
    "t": _welch,
    "levene": stats.levene,
}


def two_samples(first: np.ndarray, second: np.ndarray, test: str) -> tuple[float, float]:
    """The statistic and the p-value."""
    first, second = (sample[np.isfinite(sample)].astype(float) for sample in (first, second))
    if min(len(first), len(second)) < _FEWEST or np.ptp(np.r_[first, second]) == 0:
        return np.nan, np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        result = TWO_SAMPLE_TESTS[test](first, second)
    return result.statistic, result.pvalue


def _codes(states: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Each state's position among `labels`, or -1 for a gap."""
    return np.where(np.isnan(states), -1, np.searchsorted(labels, states))


def _count_pairs(
    first: np.ndarray, second: np.ndarray, shape: tuple[int, int], weights: np.ndarray | None = None
) -> np.ndarray:
    both = (first >= 0) & (second >= 0)
    cells = np.ravel_multi_index((first[both], second[both]), shape)
    weights = None if weights is None else weights[both]
    return np.bincount(cells, weights, shape[0] * shape[1]).astype(int).reshape(shape)


def independence(states: np.ndarray, labels: np.ndarray) -> tuple[float, float, float]:
    """The likelihood ratio, its degrees of freedom and the p-value."""
    codes = _codes(states, labels)
    counts = _count_pairs(codes[:-1], codes[1:], (len(labels), len(labels)))
    counts = counts[counts.any(1)][:, counts.any(0)]
    if min(counts.shape) < 2:
        return np.nan, np.nan, np.nan
    expected = stats.contingency.expected_freq(counts)
    statistic = 2 * xlogy(counts, counts / expected).sum()
    degrees = (counts.shape[0] - 1) * (counts.shape[1] - 1)
    total = counts.sum()
    # Williams (1976): by how much the statistic's mean exceeds its degrees of freedom.
    bias = np.prod([(total / counts.sum(axis)).sum() - 1 for axis in (0, 1)]) / (6 * total)
    if expected.min() < _LEAST_EXPECTED or bias > _LARGEST_BIAS * np.sqrt(2 * degrees):
        return statistic, degrees, _permutation_p_value(counts)
    return statistic, degrees, stats.chi2.sf(statistic, degrees)


def _permutation_p_value(counts: np.ndarray) -> float:
    """The share of random tables with the same margins whose likelihood ratio is as large.

    Drawing stops once that share is clearly not small (Besag and Clifford, 1991).
    """
    rows, columns = counts.sum(1), counts.sum(0)
    # Seeded by the table, so that a result is repeatable and sites do not share their luck.
    tables = stats.random_table(rows, columns, seed=np.random.default_rng([*rows, *columns]))
    observed = xlogy(counts, counts).sum() * (1 - 1e-12)  # all else depends on the margins alone
    as_large = drawn = 1
    for size in _TABLE_BATCHES:
        sample = tables.rvs(size)
        as_large += int((xlogy(sample, sample).sum((1, 2)) >= observed).sum())
        drawn += size
        if as_large > _ENOUGH_EXCEEDANCES:
            break
    return as_large / drawn


def geometric_sojourns(states: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, ...]:
    """The score, the p-value and the number of sojourns, each as (state, next state)."""
    codes, shape = _codes(states, labels), (len(labels), len(labels))
    starts = np.flatnonzero(np.diff(codes, prepend=-2))
    visited, lengths = codes[starts], np.diff(starts)[1:]
    # A sojourn that follows a gap may have begun within it.
    state, following = np.where(visited[:-2] >= 0, visited[1:-1], -1), visited[2:]
    total, ones, twos, steps = (
        _count_pairs(state, following, shape, weights)
        for weights in (None, lengths == 1, lengths == 2, lengths)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        one, two = ones / total, twos / total
        variance = one * (1 - one) ** 2 * (2 - one) / total
        score = np.where(variance > 0, (one * (1 - one) - two) / np.sqrt(variance), np.nan)
    p_value = 2 * stats.norm.sf(np.abs(score))
    expected = total * np.minimum(one * (1 - one), (1 - one) ** 2)
    few = (total > 0) & (expected < _LEAST_SOJOURNS)
    exact, p_value[few] = _one_step_sojourns(ones[few], total[few], steps[few])
    score[few] = np.where(np.isnan(score[few]), exact, score[few])
    return score, p_value, total


def _one_step_sojourns(
    ones: np.ndarray, total: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """An exact test of how many sojourns last one step: its normal score and two-sided p-value.

    Geometric sojourns are equally likely to cut their `steps` in any way, whatever their mean.
    So the number of longer ones is hypergeometric. A single sojourn says nothing.
    """
    longer = stats.hypergeom(np.maximum(steps - 1, total), total, steps - total)
    too_many, too_few = longer.cdf(total - ones), longer.sf(total - ones - 1)
    p_value = np.minimum(2 * np.minimum(too_many, too_few), 1)
    return np.copysign(stats.norm.isf(np.maximum(p_value, 1e-300) / 2), too_few - too_many), p_value


def uniformity(values: np.ndarray) -> tuple[float, float]:
    """The Anderson-Darling statistic against the uniform law on 0 to 1, and its p-value."""
    values = np.sort(values[~np.isnan(values)])
    if len(values) and (values[0] < 0 or values[-1] > 1):
        raise ValueError(
            f"Uniform residuals lie from 0 to 1, and these run from {values[0]:.3g} to "
            f"{values[-1]:.3g}. Give the `residual` of model.weathergen.residuals(record)."
        )
    if len(values) < _FEWEST_RESIDUALS:
        return np.nan, np.nan
    with np.errstate(divide="ignore"):
        logs = np.log(values) + np.log1p(-values[::-1])
    statistic = -len(values) - np.mean((2 * np.arange(len(values)) + 1) * logs)
    if statistic < 2:
        below = np.exp(-1.2337141 / statistic) / np.sqrt(statistic) * _LIMIT_BELOW_2(statistic)
        return statistic, 1 - below
    if statistic < 7:
        return statistic, -np.expm1(-np.exp(_LIMIT_ABOVE_2(statistic)))
    return statistic, np.sqrt(3) * erfc(np.sqrt(statistic))  # the law's own tail


def serial_taus(later: np.ndarray, series: np.ndarray, lags: int) -> tuple[np.ndarray, ...]:
    """Kendall's tau of `later` with `series` 1 to `lags` steps before: tau, p-value, 5% limit."""
    results = np.full((3, lags), np.nan)
    for lag in range(1, min(lags + 1, len(series))):
        pairs = np.stack([series[:-lag], later[lag:]])
        pairs = pairs[:, np.isfinite(pairs).all(0)]
        count = pairs.shape[1]
        if count >= _FEWEST_RESIDUALS and np.ptp(pairs, axis=1).all():
            spread = np.sqrt(2 * (2 * count + 5) / (9 * count * (count - 1)))
            tau = stats.kendalltau(*pairs, method="asymptotic")
            results[:, lag - 1] = tau.statistic, tau.pvalue, stats.norm.isf(0.025) * spread
    return tuple(results)


def joint_shares(
    first: np.ndarray, second: np.ndarray, labels: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    shape = len(labels[0]), len(labels[1])
    counts = _count_pairs(_codes(first, labels[0]), _codes(second, labels[1]), shape)
    return counts / (counts.sum() or np.nan)


def frequency_fit(
    observed: np.ndarray, simulated: np.ndarray, bins: int | np.ndarray, parameters: int
) -> tuple[float, float, float]:
    """R squared, chi squared and the root-mean-square error of the classes' shares."""
    samples = [sample[np.isfinite(sample)] for sample in (observed, simulated)]
    if not all(map(len, samples)):
        return np.nan, np.nan, np.nan
    edges = np.histogram_bin_edges(samples[0], bins)
    ours, theirs = (np.histogram(sample, edges)[0] / len(sample) for sample in samples)
    residual, total = np.square(ours - theirs).sum(), np.square(ours - ours.mean()).sum()
    classes = len(ours)
    return (
        1 - residual / (total or np.nan),
        residual / (classes - parameters),
        np.sqrt(residual / classes),
    )


def errors(observed: np.ndarray, predicted: np.ndarray) -> tuple[float, float, float, float]:
    """MAE, MSE, RMSE and sMAPE."""
    both = np.isfinite(observed) & np.isfinite(predicted)
    if not both.any():
        return np.nan, np.nan, np.nan, np.nan
    observed, predicted = observed[both].astype(float), predicted[both].astype(float)
    error, size = np.abs(observed - predicted), (np.abs(observed) + np.abs(predicted)) / 2
    square = np.square(error).mean()
    return error.mean(), square, np.sqrt(square), (error / np.where(size > 0, size, 1)).mean()


def forecast_errors(observed: np.ndarray, forecast: np.ndarray) -> tuple[float, float]:
    """MAPE and MSPE, as shares."""
    both = np.isfinite(observed) & np.isfinite(forecast)
    observed, error = observed[both], observed[both] - forecast[both]
    if not observed.any():
        return np.nan, np.nan
    relative = error[observed != 0] / observed[observed != 0]
    return np.abs(relative).mean(), error.var() / (observed.var() or np.nan)
