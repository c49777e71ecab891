import numpy as np

from xwindgen.models.covariates.response import Response
from xwindgen.models.parts.refining import refine, window

DAYS = 24.0 * (np.arange(30)[:, None] + [0, 1])
HOURS = np.arange(720)
MEANS = np.random.default_rng(0).standard_normal(30)


def test_uneven_steps_keep_their_means():
    edges = np.append(0, np.cumsum(np.resize([31, 28, 31, 30], 30)))
    fine = refine(MEANS, np.column_stack([edges[:-1], edges[1:]]), np.arange(edges[-1]))
    np.testing.assert_allclose(np.add.reduceat(fine, edges[:-1]) / np.diff(edges), MEANS)


def test_a_smooth_series_comes_back_without_steps():
    wave = np.sin(HOURS / 40)
    fine = refine(wave.reshape(30, 24).mean(1), DAYS, HOURS)
    assert np.abs(fine - wave)[48:-48].max() < 0.01  # holding each mean is off by 0.28


def test_a_window_gives_the_values_of_the_whole():
    near = window(DAYS, HOURS[240:300])
    part = refine(MEANS[near], DAYS[near], HOURS[240:300])
    np.testing.assert_array_equal(part, refine(MEANS, DAYS, HOURS)[240:300])


def test_nothing_reaches_across_a_gap():
    kept = np.r_[:10, 11:30]
    alone = refine(MEANS[:10], DAYS[:10], HOURS[:240])
    np.testing.assert_array_equal(refine(MEANS[kept], DAYS[kept], HOURS[:240]), alone)


def test_the_regression_leaves_the_error_out_of_sample():
    rng = np.random.default_rng(0)
    modes, slopes = rng.standard_normal((60, 300)), rng.standard_normal((40, 1, 60))
    values = slopes @ modes + rng.standard_normal((40, 1, 300))
    values[0, :, 100:110] = np.nan
    found, rest = Response(np.ones((1, 300)), modes, np.full(60, 1 / 60)).split(values)
    np.testing.assert_array_equal(np.isnan(rest), np.isnan(values))
    # 61 coefficients from 240 values err by 1 + 61/178 on new ones. In sample it would be 0.8.
    assert abs(np.nanvar(rest) - 1.34) < 0.15
    assert (found[..., 1:] - slopes).std() < 1.2 / np.sqrt(300 - 62)
