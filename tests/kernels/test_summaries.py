"""The kernels of an evaluation, each against a plain calculation."""

from itertools import groupby

import numpy as np
import pytest
import scipy.stats

from tests.support import red_noise
from xwindgen.kernels import summaries
from xwindgen.kernels.kendall import kendall_tau
from xwindgen.kernels.sorting import sort_rows

LAGS = np.array([0, 1, 7, 300])


def rows(seed=0, length=1003):
    """A whole row, one with gaps, and one with gaps and ties."""
    rng = np.random.default_rng(seed)
    values = np.ascontiguousarray(red_noise(rng, (length, 3), 0.8).T, np.float32)
    values[1:, rng.random(length) < 0.1] = np.nan
    values[2] = values[2].round()
    return values


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-4, atol=1e-5)


def test_sorting():
    values = rows()
    values[0, :6] = np.inf, -np.inf, -np.nan, -0.0, 1e-40, -3e38
    np.testing.assert_array_equal(sort_rows(values), np.sort(values))
    np.testing.assert_array_equal(sort_rows(values[:, ::-1]), np.sort(values))


@pytest.mark.parametrize("length", [5, 64, 400])
def test_kendall_tau(length):
    first = rows(length=length)
    second = (first + rows(1, length)).round(1)
    first[0, 0] = 1e6  # which puts all others in one bucket
    pairs = zip(first, second, strict=True)
    expected = [scipy.stats.kendalltau(*pair, nan_policy="omit").statistic for pair in pairs]
    assert_close(kendall_tau(first, second), expected)
    assert np.isnan(kendall_tau(first, 0 * second)).all()
    assert np.isnan(kendall_tau(first, np.nan * second)).all()


def test_sums_of_powers_ranks_and_sites():
    values, factors = rows(), np.array([0.5, 2.0, 1.0])
    departures = np.ma.masked_invalid(values - factors[:, None])
    expected = [(departures**power).sum(1) for power in range(5)]
    assert_close(summaries.power_sums(values, factors), expected)

    above = [np.sort(row[row > 0]) for row in values]
    expected = [(len(x), x.sum(), x @ np.arange(len(x))) for x in above]
    assert_close(summaries.ranked_sums(np.sort(values)).T, expected)

    expected = [factors @ np.nan_to_num(values), factors @ np.isfinite(values)]
    assert_close(summaries.weighted_sums(values, factors), expected)


@pytest.mark.parametrize("run", [1, 100])
def test_group_sums(run):
    values, labels = rows(), np.arange(1003) // run % 4
    totals, counts = summaries.group_sums(values, labels, 5)
    groups = labels[:, None] == np.arange(5)
    assert_close(totals, np.nan_to_num(values) @ groups.astype(float))
    assert_close(counts, np.isfinite(values) @ groups.astype(float))


def test_lagged_products():
    def plain(x, y):
        return np.stack([np.nanmean(x[:, : 1003 - lag] * y[:, lag:], 1) for lag in LAGS], 1)

    x, y = rows(), rows(1)
    assert_close(summaries.lagged_means(x, y, LAGS), plain(x, y))
    assert_close(summaries.lagged_means(x, y, -LAGS), plain(y, x))
    assert np.isnan(summaries.lagged_means(x, y, np.array([-2000, 1003]))).all()
    x, y = np.sin(x), np.cos(x)
    expected = plain(x, x) * plain(y, y) - plain(x, y) * plain(y, x)
    assert_close(summaries.lagged_determinants(x, y, LAGS), expected)


def test_turns_and_sectors():
    angles, speeds = np.clip(rows(), -np.pi, np.pi), np.abs(rows(1))
    turns = np.sin(np.diff(angles))
    counts = summaries.turn_counts(np.sin(angles), np.cos(angles), 0.1)
    assert_close(counts, [(turns > 0.1).sum(1), (turns < -0.1).sum(1)])
    inside = ((np.rad2deg(angles) + 15) // 30 % 12)[..., None] == np.arange(12)
    expected = [inside.sum(1), np.nansum(inside * speeds[..., None] ** 3, 1)]
    assert_close(summaries.sector_sums(angles, speeds, 12), expected)


def test_spells():
    inside = np.vstack([rows() > 0, np.ones(1003, bool), np.zeros(1003, bool), np.r_[1:1004] % 2])
    for flags, found in zip(inside, summaries.spell_sums(inside > 0, LAGS), strict=True):
        spells = np.array([len(list(run)) for flag, run in groupby(flags) if flag])
        assert list(found) == [len(spells), spells.sum(), *(spells[spells > n].sum() for n in LAGS)]


def test_windows_and_their_classes():
    windows = np.lib.stride_tricks.sliding_window_view(rows(), 8, 1)[:, ::4]
    means, variances = summaries.window_moments(rows())
    assert_close([means, variances], [windows.mean(-1), windows.var(-1, ddof=1)])
    assert np.isnan(summaries.window_moments(rows(length=7))).all()
    found = summaries.class_means(means, variances, np.tile([-9.0, 0, 9], (3, 1)))
    assert_close(found.T, [variances.mean(1, where=x) for x in (means <= 0, means >= 0)])
