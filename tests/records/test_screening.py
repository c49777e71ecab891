"""Values that are no weather: out of range, markers, noisy zeros, stuck or sparse sensors."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.support import as_polar, as_speed, as_stations, wind_grid
from xwindgen.records.joining import join
from xwindgen.records.record import read_record
from xwindgen.records.screening import drop_impossible
from xwindgen.records.variables import Quantity

DAYS = pd.date_range("2001-01-01", periods=400)
HOURS = pd.date_range("2001-01-01", periods=3000, freq="h")
MONTHS = pd.date_range("1971-01-01", periods=400, freq="MS")


def point(values, time=DAYS, name="x", **attrs):
    return xr.Dataset({name: ("time", values, attrs)}, {"time": time[: len(values)]})


def screened(dataset):
    record = read_record(dataset, list(dataset))
    values = np.array(record.arrays[0].values, np.float32)[None, None]
    drop_impossible(values, record.quantity)
    return values[0, 0]


def fit(record, **options):
    return record.weathergen.fit("markov", spatial="independent", **options)


def rain():
    rng = np.random.default_rng(0)
    return (rng.gamma(1.5, 30, 400) * (rng.random(400) > 0.3)).round(1)


PACKED = {"scale_factor": np.float32(0.01), "add_offset": np.float32(20)}


@pytest.mark.parametrize(
    ("stored", "attrs"),
    [
        ([0, 7, 30.1, 31, -1], {"valid_range": [0, 30.1]}),
        ([0, 7, 30, 31, -1], {"valid_min": 0, "valid_max": 30}),
        ([0, 7, 30, 31, -1], {"valid_range": "0, 30"}),
        (np.float32([0, 7, 30.1, 31, 40]), {"valid_max": 30.1}),
        (
            np.int16([-2000, 7, 1010, 1011, -2001]),
            {"valid_range": np.int16([-2000, 1010])} | PACKED,
        ),
        (np.int16([-1900, 7, 900, 1100, -2100]), {"valid_range": np.float32([0, 30])} | PACKED),
        (np.int16([0, 7, 30, 31, -1]), {"valid_range": np.int16([0, 30]), "scale_factor": -0.5}),
        (
            np.int8([1, 7, -6, -5, 0]),
            {"valid_range": np.int8([1, -6]), "_Unsigned": "true", "scale_factor": 0.1},
        ),
    ],
)
@pytest.mark.parametrize("prepare", [lambda r: r, xr.decode_cf, lambda r: xr.decode_cf(r).chunk()])
def test_the_valid_range_holds_up_to_its_ends(stored, attrs, prepare):
    found = screened(prepare(point(stored, **attrs)))
    assert np.isnan(found).tolist() == [False, False, False, True, True]


def test_each_file_has_its_own_valid_range():
    parts = [
        point(np.int16([5, 90, 101]), DAYS[k:], valid_max=np.int16(100), scale_factor=scale)
        for k, scale in [(0, 0.1), (3, 0.5)]
    ]
    found = screened(join(parts, ["a", "b"]))
    np.testing.assert_allclose(found, [0.5, 9, np.nan, 2.5, 45, np.nan])


@pytest.mark.parametrize(
    ("level", "spread", "marker", "dropped"),
    [
        (1013, 10, -999, True),
        (1013, 10, 999.9, False),
        (101_300, 900, -9999, True),
        (101_300, 900, 9999, True),
        (101_300, 900, 99_999, False),
        (9000, 2000, -99.9, True),
        (40, 5, -9, True),
        (5, 3, -9, False),
        (0, 500, -999, False),
    ],
)
def test_a_marker_is_dropped_only_where_it_cannot_be_a_value(level, spread, marker, dropped):
    values = np.random.default_rng(0).normal(level, spread, 400)
    values[::50] = marker
    assert np.isnan(screened(point(values))).sum() == 8 * dropped


@pytest.mark.parametrize("unit", [1, 1 / 86400])
@pytest.mark.parametrize(
    "noise", [-1e-5, 1e-13, 1e-3, [-2e-3, 1e-3], np.linspace(-1, 1, 400) / 1e4]
)
def test_noisy_zeros_become_exact_and_light_rain_stays(unit, noise):
    truth = rain()
    truth[5:50:5] = 0.1
    found = screened(point(unit * np.where(truth > 0, truth, np.resize(noise, 400))))
    np.testing.assert_allclose(found, unit * truth, rtol=1e-6)


def test_a_dry_site_of_a_coarsely_packed_file_keeps_its_zeros():
    packed = (rain() / 0.1).round() * 0.1 + 0.04
    packed[:2] = 0.14
    assert (screened(point(packed)) == 0).sum() == (packed < 0.1).sum()


def test_small_values_that_are_no_noise_stay():
    rng = np.random.default_rng(0)
    for values in (rng.normal(0, 1, 9999), rng.lognormal(0, 2, 9999)):
        block = values.astype(np.float32)[None, None]
        drop_impossible(block, Quantity("scalar", ["x"], [{}]))
        np.testing.assert_allclose(block[0, 0], values, rtol=1e-6)


def test_a_calm_just_below_zero_is_a_calm():
    assert screened(point([3, -1e-9, 8, -2], name="ws")).tolist()[:3] == [3, 0, 8]


@pytest.mark.parametrize(("bad", "attrs"), [(9999, {}), (1e20, {}), (700, {"valid_max": 600})])
def test_the_spi_screens_like_a_fit(bad, attrs):
    clean, dirty = rain(), np.where(rain() > 0, rain(), -1e-9)
    clean[::41], dirty[::41] = np.nan, bad
    expected, record = point(clean, MONTHS).weathergen.spi(scale=1), point(dirty, MONTHS, **attrs)
    with pytest.warns(UserWarning, match="^10 value") as caught:
        xr.testing.assert_equal(record.weathergen.spi(scale=1), expected)
    assert caught[0].filename == __file__
    xr.testing.assert_equal(record.chunk(time=99).weathergen.spi(scale=1), expected)


@pytest.mark.parametrize(("bad", "attrs"), [(-999, {}), (1e20, {}), (70, {"valid_max": 60})])
@pytest.mark.parametrize("chunks", [None, {"time": 99}])
def test_a_bad_covariate_is_missing(bad, attrs, chunks):
    record = as_speed(wind_grid(DAYS, (1, 1)))
    index = point(np.random.default_rng(0).normal(size=400), **attrs)
    index.x[7] = bad
    with pytest.raises(ValueError, match="missing for 1 of 400 steps, first at 2001-01-08"):
        record.weathergen.fit(covariates=index.chunk(chunks) if chunks else index)


def test_evaluate_leaves_out_what_is_out_of_range():
    record = as_speed(wind_grid(DAYS, (1, 1)))
    ensemble = fit(record).weathergen.simulate(members=3, seed=1).compute()
    good = record.time.dt.day != 5
    dirty = record.wind_speed.where(good, 90).assign_attrs(valid_max=75).to_dataset()
    reports = [r.weathergen.evaluate(ensemble) for r in (dirty, record.where(good))]
    xr.testing.assert_equal(*reports)


def test_when_all_is_out_of_range_a_scale_is_suggested():
    with pytest.raises(ValueError, match=r"all of 'ws'.*0 to 150 m s-1.*scale factor"):
        fit(point(200 + rain(), name="ws"))
    with pytest.raises(ValueError, match=r"all of 'x'.*valid_range.*other units"):
        point(200 + rain(), MONTHS, valid_max=100).weathergen.spi()


@pytest.mark.parametrize(
    ("name", "value"), [("wind_speed", 0), ("wind_speed", 14.2), ("wind_from_direction", 360)]
)
def test_a_stuck_sensor_is_named_and_the_advice_masks_it(name, value):
    record = as_stations(as_polar(wind_grid(HOURS, (1, 2)))).round(1).copy(deep=True)
    record[name][500:900, 1] = value
    record[name][600:610, 1] = np.nan
    with pytest.warns(UserWarning, match=f"{name}' stays at {value} for 390 values") as caught:
        record.weathergen.fit(regimes=1)
    exec(str(caught[0].message).partition("again after ")[2], {"record": record, "np": np})
    assert record[name].isnull().sum("time").values.tolist() == [0, 400]


def test_long_runs_that_are_weather_bring_no_warning():
    wind = as_speed(wind_grid(HOURS, (1, 1), memory=0.995)).wind_speed.values.ravel()
    dry_season = np.where(np.arange(3000) < 2000, 0, wind)
    for values, name in [(dry_season, "pr"), (wind.clip(max=3), "hurs"), (wind // 3 * 3, "ws")]:
        assert fit(point(values, HOURS, name), variables=name).status == 0


@pytest.mark.parametrize("stride", [2, 3, 24])
def test_a_site_on_a_coarser_step_is_flagged(stride):
    record = as_speed(wind_grid(HOURS, (1, 3)))
    record.wind_speed[np.arange(3000) % stride > 0, 0, 1] = np.nan
    record.wind_speed[np.random.default_rng(0).random(3000) < 0.1, 0, 1] = np.nan
    record.wind_speed[np.random.default_rng(1).random(3000) < 0.6, 0, 2] = np.nan
    with pytest.warns(UserWarning, match=f"^1 site.*'lon': 6.0.*every {stride} steps"):
        model = fit(record)
    assert model.status.values.tolist() == [[0, 6, 0]]
    assert "1 coarser step" in model.weathergen.summary()
    assert model.weathergen.simulate(periods=9, seed=1).wind_speed[..., 1].isnull().all()


def test_a_site_that_was_coarser_for_a_while_is_fitted_with_a_warning():
    record = as_speed(wind_grid(HOURS, (1, 2)))
    record.wind_speed[(np.arange(3000) % 3 > 0) & (np.arange(3000) < 1500), 0, 1] = np.nan
    with pytest.warns(UserWarning, match="for part of their record"):
        assert (fit(record).status == 0).all()
