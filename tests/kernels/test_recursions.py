import numpy as np
import pytest
from scipy.signal import lfilter

from xwindgen.kernels import compilation
from xwindgen.kernels.autoregression import bridge, equalise, second_order
from xwindgen.kernels.lookup import interpolate, look_up
from xwindgen.kernels.switching_var import regressors
from xwindgen.kernels.variogram import variogram
from xwindgen.kernels.wind import redirect

X = np.random.default_rng(0).standard_normal((2, 200), np.float32)


def test_second_order_is_an_ar2_that_can_be_continued():
    lags = np.array([0.9, -0.3])
    head, past = second_order(X[:, :70], lags, np.zeros(2))
    tail, _ = second_order(X[:, 70:], lags, past)
    np.testing.assert_allclose(np.hstack([head, tail]), lfilter([1], [1, *-lags], X), atol=1e-5)


def test_equalise_is_a_series_of_shelving_filters():
    rates, gains = np.array([0.5, 0.1]), np.array([1.4, 0.7])
    expected = X.astype(float)
    for rate, gain in zip(rates, gains, strict=True):
        expected += (gain - 1) * lfilter([rate], [1, rate - 1], expected)
    np.testing.assert_allclose(equalise(X, rates, gains, np.zeros(2))[0], expected, atol=1e-5)


def test_bridge_draws_from_the_conditional_law():
    steps, known, unknown = np.array([0, 1, 3, 4, 5]), [1, 4], [0, 2, 3]
    covariance = 0.7 ** np.abs(steps[:, None] - steps)
    gain = covariance[np.ix_(unknown, known)] @ np.linalg.inv(covariance[np.ix_(known, known)])

    def fill(normal):
        values = np.array([np.nan, 2, np.nan, np.nan, -1])
        bridge(values, steps, 0.7, normal)
        return values[unknown]

    mean = fill(np.zeros(5))
    factor = np.column_stack([fill(unit) - mean for unit in np.eye(5)])
    np.testing.assert_allclose(mean, gain @ [2, -1])
    expected = covariance[np.ix_(unknown, unknown)] - gain @ covariance[np.ix_(known, unknown)]
    np.testing.assert_allclose(factor @ factor.T, expected, atol=1e-12)


def test_no_lag_reaches_across_a_gap():
    steps = np.array([0, 1, 2, 3, 900, 901, 902])
    design, _, usable = regressors(np.arange(1.0, 8)[:, None], steps, 2, np.array([0.1]))
    assert usable.tolist() == [False, False, True, True, False, False, True]
    np.testing.assert_allclose(design[6], [1, 6, 5, 0.9 * 0.5 + 0.6])  # memory restarted too


def test_maps_interpolate_and_run_on_straight():
    x, table = np.float32([-1, 0.5, 1.5, 4]), np.float32([0, 2, 3])
    np.testing.assert_allclose(look_up(x, np.float32([0, 2]), table), [-2, 1, 2.5, 5])
    np.testing.assert_allclose(interpolate(x, np.float32([0, 1, 3]), table), [-2, 1, 2.25, 3.5])


@pytest.mark.parametrize(("turn", "factor"), [(0, 1), (1, 1j), (-1, -1j), (2, -1)])
def test_redirect_turns_by_quarters_and_sets_the_speed(turn, factor):
    u, v = redirect(X[None], np.full((1, 200), 3.0), np.full((1, 9), turn))[0]
    np.testing.assert_allclose(u + 1j * v, 3 * np.sign(X[0] + 1j * X[1]) * factor, atol=1e-5)


def test_variogram_skips_gaps_and_nan():
    series = np.array([[0.0, 1, np.nan, 5, 9, 8]])
    found = variogram(series, np.array([0, 1, 2, 3, 7, 8]), np.array([1]))
    assert found[0, 0] == pytest.approx(0.5 / np.nanvar(series))


def test_a_kernel_compiles_where_no_cache_can_be_written():
    namespace = {}
    exec("def double(x): return 2 * x", namespace)  # numba finds no place to cache this
    assert compilation.jit(namespace["double"])(4) == 8
