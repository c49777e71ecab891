"""The tests and scores of the wind and streamflow literature, on one site's NumPy series.

Each takes series with NaN for gaps, and gives NaN where they are too short to have an answer.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import xlogy

_FEWEST = 3  # values in each of two samples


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


def _count_pairs(first: np.ndarray, second: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    both = (first >= 0) & (second >= 0)
    cells = np.ravel_multi_index((first[both], second[both]), shape)
    return np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)


def independence(states: np.ndarray, labels: np.ndarray) -> tuple[float, float, float]:
    """The likelihood ratio, its degrees of freedom and the p-value."""
    codes = _codes(states, labels)
    counts = _count_pairs(codes[:-1], codes[1:], (len(labels), len(labels)))
    counts = counts[counts.any(1)][:, counts.any(0)]
    if min(counts.shape) < 2:
        return np.nan, np.nan, np.nan
    statistic = 2 * xlogy(counts, counts / stats.contingency.expected_freq(counts)).sum()
    degrees = (counts.shape[0] - 1) * (counts.shape[1] - 1)
    return statistic, degrees, stats.chi2.sf(statistic, degrees)


def geometric_sojourns(states: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, ...]:
    """The score, the p-value and the number of sojourns, each as (state, next state)."""
    codes, shape = _codes(states, labels), (len(labels), len(labels))
    starts = np.flatnonzero(np.diff(codes, prepend=-2))
    visited, lengths = codes[starts], np.diff(starts)[1:]
    # A sojourn that follows a gap may have begun within it.
    state, following = np.where(visited[:-2] >= 0, visited[1:-1], -1), visited[2:]
    total, ones, twos = (
        _count_pairs(state[chosen], following[chosen], shape)
        for chosen in (lengths > 0, lengths == 1, lengths == 2)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        one, two = ones / total, twos / total
        variance = one * (1 - one) ** 2 * (2 - one) / total
        score = np.where(variance > 0, (one * (1 - one) - two) / np.sqrt(variance), np.nan)
    return score, 2 * stats.norm.sf(np.abs(score)), total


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
