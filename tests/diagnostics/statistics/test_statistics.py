"""Each statistic against an independent calculation, or a series whose answer is known."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr

from tests.diagnostics.draws import dates, flows, grid_report, members, perfect
from tests.support import SPEED, as_polar, as_speed, red_noise, wind_grid
from xwindgen.diagnostics.statistics.catalogue import OF_WIND
from xwindgen.engine.evaluate import evaluate

DIRECTION = {"standard_name": "wind_from_direction", "units": "degree"}


def describe(values, attrs=SPEED, time=None):
    """The record's side of a report on one series, or on (time, site)."""
    time = pd.date_range("2001", periods=len(values), freq="h") if time is None else time
    record = xr.Dataset({"x": (("time", "site")[: np.ndim(values)], values, attrs)}, {"time": time})
    return evaluate(record, record.expand_dims(realization=7)).sel(estimate="record")


def fisher_lee(first, second):
    a, b = (np.sin(x[:, None] - x) for x in np.deg2rad([first, second]))
    return (a * b).sum() / np.sqrt((a * a).sum() * (b * b).sum())


def test_a_wind_vector_has_every_statistic_at_every_site():
    report = grid_report()
    assert report.statistic.values.tolist() == list(OF_WIND)
    assert all(report[name].notnull().all() and report[name].units for name in OF_WIND)


def test_values_match_xarray_and_scipy():
    site = {"lat": 1, "lon": 2}
    speed = as_speed(wind_grid()).wind_speed.isel(site)
    hourly = speed.groupby("time.hour").mean()
    monthly = speed.resample(time="MS").mean()
    expected = {
        "mean": speed.mean(),
        "standard_deviation": speed.std(),
        "skewness": scipy.stats.skew(speed.values),
        "kurtosis": scipy.stats.kurtosis(speed.values, fisher=False),
        "quantiles": np.quantile(speed.values, grid_report().probability.values, method="weibull"),
        "power_density": 0.6125 * (speed**3).mean(),
        "annual_maximum": speed.groupby("time.year").max().mean(),
        "seasonal_cycle": speed.groupby("time.month").mean(),
        "daily_cycle": hourly - hourly.mean(),
        "ramps": np.quantile(abs(np.diff(speed)), [0.5, 0.9, 0.99], method="weibull"),
        "annual_spread": speed.groupby("time.year").mean().std(ddof=1),
        "monthly_spread": np.sqrt(monthly.groupby("time.month").var(ddof=1).mean()),
    }
    for name, value in expected.items():
        actual = grid_report()[name].sel(estimate="record").isel(site)
        np.testing.assert_allclose(actual, value, rtol=1e-4, atol=1e-5, err_msg=name)


def test_the_ensemble_is_the_mean_of_members_and_few_members_give_their_range():
    means = as_speed(perfect()).wind_speed.mean("time")
    expected = [reduce(means.values, 0) for reduce in (np.mean, np.min, np.max)]
    np.testing.assert_allclose(grid_report()["mean"][1:], expected, rtol=1e-5)


def test_weibull_parameters_are_recovered_despite_calms_and_in_knots():
    speed = 8 * np.random.default_rng(0).weibull(2.3, 8760)
    speed[::10] = 0
    report = describe(speed, SPEED | {"units": "knots"})
    assert report.weibull_shape == pytest.approx(2.3, rel=3.5 * 0.8 / np.sqrt(7884))
    assert report.weibull_scale == pytest.approx(8, rel=3.5 * 0.46 / np.sqrt(7884))
    assert report.power_density == pytest.approx(0.6125 * np.mean((speed * 0.514444) ** 3), 1e-4)


def test_autocorrelation_reaches_across_no_gap():
    """Blocks of 40 steps, each starting where the last ended but with its sign changed."""
    values = red_noise(np.random.default_rng(0), (8000, 20), 0.9)
    values *= np.repeat([1, -1] * 100, 40)[:, None]
    time = pd.Timestamp("2001") + pd.to_timedelta(np.arange(8000) // 40 + np.arange(8000), "h")
    lag_one = describe(values, {}, time).autocorrelation.sel(lag=1).mean()
    assert lag_one == pytest.approx(0.9, abs=0.005)
    assert describe(values, {}).autocorrelation.sel(lag=1).mean() < 0.87


def test_the_spectrum_finds_a_cycle_and_its_variance():
    report = describe(3 * np.sin(np.arange(8760) * 2 * np.pi / 24), {})
    width = np.log(report.period[0] / report.period[1])
    assert abs(np.log(report.spectrum.idxmax() / 24)) <= width / 2
    assert report.spectrum.sum() * width == pytest.approx(4.5, rel=0.01)


def test_spells_have_their_lengths():
    cycle = np.repeat([1.0, 5, 9, 5, 1, 5], [2, 10, 3, 10, 6, 9])
    report = describe(np.tile(cycle, 50))
    assert (report.lull_duration, report.storm_duration) == (4, 3)
    assert report.lull_survival.sel(lag=[1, 2]).values.tolist() == [1, 0.75]


def test_moving_variance_grows_with_the_mean_only_if_it_should():
    rng = np.random.default_rng(0)
    level, noise = np.repeat([2.0, 4, 6, 8, 10], 1600), rng.standard_normal(8000)
    noise[::1600] = np.nan  # so that no window spans two levels
    report = describe(np.stack([level + 0.2 * noise, level * (1 + 0.05 * noise)], 1), {})
    np.testing.assert_allclose(report.moving_mean, [[2, 4, 6, 8, 10]] * 2, rtol=0.02)
    expected = [[0.04] * 5, (0.05 * np.arange(2, 11, 2)) ** 2]
    np.testing.assert_allclose(report.moving_variance, expected, rtol=0.15)


def test_kendall_tau_matches_scipy_with_ties_and_gaps():
    record = flows().round(-1)
    record.flow[50:80] = np.nan
    report = evaluate(record, members(flows, 8))
    february, march = record.flow.values[1::12, 0], record.flow.values[2::12, 0]
    expected = scipy.stats.kendalltau(february, march, nan_policy="omit").statistic
    assert report.kendall_tau.sel(estimate="record", month=3)[0] == pytest.approx(expected)


def test_a_veering_wind_turns_clockwise():
    turns = np.tile([20, 20, 0, 20, -20], 200)
    assert describe(turns.cumsum() % 360.0, DIRECTION).clockwise_share == pytest.approx(0.75, 0.01)


def test_circular_correlations_are_fisher_and_lees():
    noise = red_noise(np.random.default_rng(0), (1500, 2), 0.8)
    angles = 50 * np.stack([noise[:, 0], noise.sum(1)], 1) % 360
    report = describe(angles, DIRECTION)
    lagged = fisher_lee(angles[1:, 0], angles[:-1, 0])
    assert report.circular_autocorrelation.sel(lag=1)[0] == pytest.approx(lagged, abs=0.003)
    assert report.circular_correlation[0] == pytest.approx(fisher_lee(*angles.T), abs=1e-5)


def test_every_form_of_wind_gives_the_same_rose():
    record, ensemble = as_polar(wind_grid()), as_polar(perfect())
    sectors = (record.wind_from_direction[:, 0, 0].values + 15) // 30 % 12
    expected = np.bincount(sectors.astype(int)) / len(sectors)

    def towards(dataset):
        angle = np.deg2rad((dataset.wind_from_direction + 180) % 360)
        return angle.assign_attrs(standard_name="wind_to_direction", units="rad").to_dataset(
            name="x"
        )

    polar, direction = evaluate(record, ensemble), evaluate(towards(record), towards(ensemble))
    for report in (grid_report(), polar, direction):
        np.testing.assert_allclose(report.wind_rose[0, 0, 0], expected, atol=1e-6)
    np.testing.assert_allclose(polar.energy_rose, grid_report().energy_rose, atol=1e-3)
    assert "mean" not in direction


def test_lagged_correlation_shows_weather_moving_east():
    noise = np.random.default_rng(0).standard_normal(1461)
    coords = {"time": dates(years=1), "lat": 60.0, "lon": [359.5, 0.5]}
    record = xr.Dataset({"x": (("time", "lon"), np.stack([noise[1:], noise[:-1]], 1))}, coords)
    pair = evaluate(record, record).sel(estimate="record", pair=0)
    assert [pair.distance, pair.eastward_offset] == pytest.approx([55.6, 55.6], abs=0.1)
    assert pair.lagged_correlation.values == pytest.approx([1, 0], abs=0.1)


def test_pairs_and_the_area_mean_match_xarray():
    speed = as_speed(wind_grid()).wind_speed
    anomaly = (speed.groupby("time.month") - speed.groupby("time.month").mean()).values
    report = grid_report().sel(estimate="record")
    expected = np.corrcoef(anomaly.reshape(-1, 12).T)[report.first_site, report.second_site]
    np.testing.assert_allclose(report.correlation, expected, atol=1e-5)
    area = speed.weighted(np.cos(np.deg2rad(speed.lat))).mean(("lat", "lon"))
    assert report.area_spread == pytest.approx(float(area.std(ddof=1)), 1e-5)
