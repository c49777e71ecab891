import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr

from benchmarks import classical
from tests.support import no_compute, red_noise
from xwindgen import stats

TESTS = ["kolmogorov_smirnov", "anderson_darling", "t", "levene"]


def dated(values, start="1950", freq="MS"):
    dims = ("time", "site")[: np.ndim(values)]
    return xr.DataArray(
        values, {"time": pd.date_range(start, periods=len(values), freq=freq)}, dims
    )


def normal(seed, shape):
    return np.random.default_rng(seed).standard_normal(shape)


def assert_nominal(p_values):
    """5% are rejected, within 3.5 binomial standard errors."""
    assert abs(np.mean(p_values < 0.05) - 0.05) < 3.5 * np.sqrt(0.05 * 0.95 / np.size(p_values))


def alternating(lengths):
    """Two states that take turns, for sojourns of (sojourn, site) steps."""
    columns = [np.repeat(np.arange(len(column)) % 2, column) for column in lengths.T]
    return dated(np.stack([column[: min(map(len, columns))] for column in columns], 1), freq="h")


@pytest.mark.parametrize("test", TESTS)
def test_two_samples_of_one_law_are_rejected_at_the_nominal_rate(test):
    observed, simulated = dated(normal(0, (80, 400))), dated(normal(1, (200, 400)), "2100")
    assert_nominal(stats.two_sample_test(observed, simulated, test).p_value.values)


@pytest.mark.parametrize("test", TESTS)
def test_only_the_month_that_differs_is_rejected(test):
    observed, simulated = dated(normal(0, 2400)), dated(normal(1, 2400))
    simulated = simulated.where(simulated.time.dt.month != 7, 2 * simulated + 1)
    result = stats.two_sample_test(observed, simulated, test, by="month")
    assert result.month[result.p_value < 0.002].values.tolist() == [7]


def test_autocorrelation_makes_p_values_too_small():
    series = red_noise(np.random.default_rng(0), (500, 200), 0.95)
    result = stats.two_sample_test(dated(series[:, :100]), dated(series[:, 100:]))
    assert (result.p_value < 0.05).mean() > 0.5


def test_members_are_tested_lazily_and_gaps_are_skipped():
    observed = dated(normal(0, (60, 3)))
    observed[:9, 0], observed[:, 2] = np.nan, np.nan
    simulated = xr.concat([dated(normal(seed, (90, 3))) for seed in (1, 2)], "realization")
    with no_compute():
        result = stats.two_sample_test(observed.chunk(site=1), simulated.chunk(time=20), "t")
    expected = scipy.stats.ttest_ind(observed.values[9:, 0], simulated[1, :, 0], equal_var=False)
    assert result.p_value.isel(site=0, realization=1).values == pytest.approx(expected.pvalue)
    assert result.p_value.isel(site=2).isnull().all()


def test_independence_is_the_likelihood_ratio_of_the_transitions():
    states = [0, 0, 0, 0, 5, 5, 5, 0, 0, np.nan, 5, 5]
    expected = scipy.stats.chi2_contingency([[4, 1], [1, 3]], False, "log-likelihood")
    result = stats.independence_test(states)
    assert result.to_array().values[:2] == pytest.approx([expected.statistic, 1])
    # Of the tables with these margins, those with 0, 1, 4 or 5 in the corner are as extreme.
    exact = 1 - scipy.stats.hypergeom.pmf([2, 3], 9, 5, 5).sum()
    assert result.p_value.item() == pytest.approx(exact, abs=3 * np.sqrt(exact * (1 - exact) / 300))


def test_a_full_table_takes_the_chi_squared_law():
    result = stats.independence_test(np.random.default_rng(0).integers(0, 3, 5000))
    assert result.p_value.item() == pytest.approx(scipy.stats.chi2.sf(result.statistic, 4))


def test_independence_keeps_its_size_on_sparse_tables():
    states = np.random.default_rng(0).integers(0, 16, (365, 200))
    result = stats.independence_test(dated(states))
    assert_nominal(result.p_value.values)
    assert (scipy.stats.chi2.sf(result.statistic, result.degrees_of_freedom) < 0.05).mean() > 0.4


@pytest.mark.slow
@pytest.mark.parametrize("setting", classical.SETTINGS)
def test_each_test_has_its_size_and_some_power(setting):
    trials = 400
    assert classical.rejected(setting, trials, True) < 0.05 + 3.5 * np.sqrt(0.05 * 0.95 / trials)
    assert classical.rejected(setting, 40, False) > 0.5


@pytest.mark.parametrize(
    ("code", "labels"),
    [
        (-1, {"name": "regime"}),
        (0, {"name": "spi_class"}),
        (-1, {"attrs": {"long_name": "most probable regime, or -1"}}),
        (0, {"attrs": {"flag_values": [0, 1, 2], "flag_meanings": "undefined dry wet"}}),
        (-9, {"attrs": {"_FillValue": -9}}),
    ],
)
def test_missing_codes_are_gaps(code, labels):
    plain = dated(np.random.default_rng(0).integers(1, 3, 200))
    plain[50:80] = code
    coded, gappy = xr.DataArray(plain, **labels), plain.where(plain != code)
    for function in (
        stats.independence_test,
        stats.geometric_sojourn_test,
        stats.auto_dependence,
        lambda states: stats.joint_frequency(states, states),
        lambda states: stats.frequency_scores(states, gappy, [0.5, 1.5, 2.5]),
    ):
        xr.testing.assert_equal(function(coded), function(gappy))
        assert not function(plain).equals(function(gappy))


def test_independence_tells_noise_from_a_chain():
    rng = np.random.default_rng(0)
    noise, chain = (np.digitize(red_noise(rng, (900, 400), m), [-0.5, 0.5]) for m in (0, 0.4))
    assert_nominal(stats.independence_test(dated(noise, freq="h")).p_value.values)
    assert (stats.independence_test(dated(chain, freq="h").chunk(site=200)).p_value < 0.01).all()


def test_no_transition_reaches_across_absent_dates():
    states = dated(np.random.default_rng(0).integers(0, 3, 60).astype(float), freq="D")
    kept = states.time.dt.day % 7 > 1
    for test in (stats.independence_test, stats.geometric_sojourn_test):
        xr.testing.assert_equal(test(states[kept]), test(states.where(kept)))
        assert not test(states[kept]).equals(test(states[kept].values))


def test_geometric_sojourns_pass_and_others_fail():
    rng = np.random.default_rng(0)
    markov = stats.geometric_sojourn_test(alternating(rng.geometric(0.3, (800, 600))))
    assert_nominal(markov.p_value.sel(state=0, next_state=1).values)
    assert markov.statistic.sel(state=0, next_state=1).std() == pytest.approx(1, abs=0.1)
    humped = stats.geometric_sojourn_test(alternating(1 + rng.poisson(2, (800, 20))))
    assert (humped.p_value.sel(state=0, next_state=1) < 0.01).all()


@pytest.mark.parametrize("lengths", [[3, 4, 5], [2], [1] + [5] * 99])
def test_sojourns_that_are_seldom_short_are_not_geometric(lengths):
    states = np.repeat(np.arange(400) % 2, np.resize(lengths, 400))
    result = stats.geometric_sojourn_test(states).sel(state=0, next_state=1)
    assert result.p_value < 1e-6
    assert np.isfinite(result.statistic)


def test_sojourns_that_all_last_one_step_are_geometric():
    result = stats.geometric_sojourn_test(np.arange(50) % 2)
    np.testing.assert_array_equal(result.p_value, [[np.nan, 1], [1, np.nan]])


def test_uniformity_agrees_with_a_simulated_law():
    for power in (1, 1.15, 1.3):
        values = np.random.default_rng(0).random(82) ** power
        known = {"loc": 0, "scale": 1}
        expected = scipy.stats.goodness_of_fit(
            scipy.stats.uniform, values, known_params=known, random_state=0
        )
        result = stats.uniformity_test(np.append(values, np.nan))
        assert result.statistic.item() == pytest.approx(expected.statistic)
        error = np.sqrt(expected.pvalue * (1 - expected.pvalue) / 9999)
        assert result.p_value.item() == pytest.approx(expected.pvalue, abs=4 * error)


def test_residual_checks_find_the_month_at_fault():
    values = np.random.default_rng(0).random(2400)
    values[6::12] = (values[6::12] + values[4::12]) / 2
    series = dated(values).chunk(time=500)
    with no_compute():
        uniform = stats.uniformity_test(series, by="month")
        serial = stats.auto_dependence(series, 3, by="month")
    assert uniform.month[uniform.p_value.values < 0.001].values.tolist() == [7]
    assert np.argwhere(serial.p_value.values < 0.0003).tolist() == [[6, 1]]
    assert ((abs(serial.tau) > serial.limit) == (serial.p_value < 0.05)).all()


def test_lags_count_absent_dates():
    series = dated(normal(0, 300), freq="D")
    kept = series.time.dt.day % 7 > 2
    xr.testing.assert_equal(
        stats.auto_dependence(series[kept], 5), stats.auto_dependence(series.where(kept), 5)
    )


def test_forecast_scores():
    result = stats.forecast_scores([2, 4, 0, np.nan], [3, 3, 0, 5])
    assert result.to_array().values == pytest.approx([0.375, 0.25])


def test_sojourns_at_an_end_or_a_gap_are_left_out():
    result = stats.geometric_sojourn_test([1, 2, 2, 1, 2, np.nan, 1, 2, 1, 1])
    assert result.sojourns.values.tolist() == [[0, 1], [2, 0]]


def test_frequency_scores():
    result = stats.frequency_scores([1, 1, 1, 3], [1, 3, 3, 9, np.nan], [0, 2, 4], parameters=1)
    residual = 0.5**2 + 0.25**2
    expected = [1 - residual / 0.125, residual, np.sqrt(residual / 2)]
    assert result.to_array().values == pytest.approx(expected)


def test_error_scores_use_the_shared_dates():
    result = stats.error_scores(dated([9.0, 0, 1, 4, np.nan]), dated([0.0, 3, 4, 7], "1950-02"))
    assert result.to_array().values == pytest.approx([2 / 3, 4 / 3, np.sqrt(4 / 3), 1 / 3])


def test_joint_frequency():
    result = stats.joint_frequency([0, 0, 1, 1, 1], [2, 4, 4, 4, np.nan])
    assert result.values.tolist() == [[0.25, 0.25], [0, 0.5]]
    assert result.second_regime.values.tolist() == [2, 4]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: stats.two_sample_test([1], [1], "ks"), "kolmogorov_smirnov"),
        (lambda: stats.two_sample_test([1], [1], by="week"), "'month'"),
        (lambda: stats.two_sample_test([1], [1], by="month"), "needs dates"),
        (lambda: stats.independence_test([0.5, 1.5]), "np.digitize"),
        (lambda: stats.independence_test(np.ones((3, 3))), "one series"),
        (lambda: stats.independence_test(xr.Dataset({"x": 1})), "not a Dataset"),
        (lambda: stats.independence_test(["a", "b"]), "numbers"),
        (lambda: stats.uniformity_test([0.5, 1.5]), "lie from 0 to 1"),
        (lambda: stats.auto_dependence([1, 2], 0), "lags must be"),
        (lambda: stats.error_scores([1, 2], [1]), "one length"),
        (lambda: stats.error_scores(dated([1, 2]), dated([1, 2], "2000")), "no date in common"),
        (lambda: stats.frequency_scores([1], [1], [3, 2, 1]), "ascending"),
        (lambda: stats.frequency_scores([1], [1], 4, parameters=4), "parameters"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
