"""Biases, units and names of covariates. The record is artificial, and its own covariate."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.support import assert_same, red_noise


def weather(start, years, seed):
    """Daily temperature and wind speed on 1 by 2 cells."""
    time = pd.date_range(str(start), f"{start + years - 1}-12-31")
    winter = np.cos(2 * np.pi * time.day_of_year.values / 365)[:, None, None]
    noise = red_noise(np.random.default_rng(seed), (len(time), 2, 1, 2), 0.5)
    dims = "time", "latitude", "longitude"
    variables = {
        "t2m": (dims, 10 - 8 * winter + (3 + winter) * noise[:, 0], {"units": "degC"}),
        "si10": (dims, (7 + winter) * np.exp(0.2 * noise[:, 1]), {"units": "m s-1"}),
    }
    return xr.Dataset(variables, {"time": time, "latitude": [50.0], "longitude": [-1.0, 1.0]})


COARSE, LATER = weather(2001, 4, 0), weather(2001, 8, 1)
REFERENCE = (2001, 2004)


@cache
def model(name):
    noise = 0.1 * np.random.default_rng(2).standard_normal(COARSE[name].shape)
    record = changed(COARSE, name, COARSE[name] + noise)
    return record.weathergen.fit("msvar", name, regimes=1, covariates=COARSE)


def changed(dataset, name, values):
    return dataset.assign({name: values.assign_attrs(dataset[name].attrs)})


def follow(driver, name="t2m", **options):
    ensemble = model(name).weathergen.simulate(covariates=driver, seed=1, **options)
    return ensemble[name].compute()


def by_month(values):
    groups = values.groupby("time.month")
    return np.stack([groups.mean(...), groups.std(...)])


def test_each_months_mean_and_spread_are_corrected_and_a_change_passes():
    wrong = 1 + 0.2 * np.cos(2 * np.pi * LATER.time.dt.dayofyear / 365 + 1)
    change = xr.where(LATER.time.dt.year > 2004, 1.1, 1)
    driver = changed(LATER, "si10", LATER.si10 * wrong * change)
    annual, monthly = (
        follow(driver, "si10", reference=REFERENCE, bias=bias) for bias in ("annual", "monthly")
    )
    past, wanted = {"time": slice("2004")}, by_month(COARSE.si10)
    np.testing.assert_allclose(by_month(monthly.sel(past))[0], wanted[0], rtol=0.01)
    np.testing.assert_allclose(by_month(monthly.sel(past))[1], wanted[1], rtol=0.1)
    assert np.abs(by_month(annual.sel(past))[0] / wanted[0] - 1).max() > 0.1
    steady = changed(LATER, "si10", LATER.si10 * wrong)
    unchanged = follow(steady, "si10", reference=REFERENCE, bias="monthly")
    future = {"time": slice("2005", None)}
    assert abs(monthly.sel(future).mean() / unchanged.sel(future).mean() - 1.1) < 0.015


def test_the_correction_has_no_jump_between_months():
    stepped = changed(COARSE, "t2m", COARSE.t2m + 2 * (COARSE.time.dt.month % 2))
    both = xr.concat([stepped, weather(2005, 1, 3)], "time")
    corrected = follow(both, reference=REFERENCE, bias="monthly", start="2005")
    correction = corrected - follow(both, start="2005")
    assert np.ptp(correction.values) > 2
    assert abs(correction.diff("time")).max() < 0.5  # a step between months would be 2


@pytest.mark.filterwarnings("ignore:The covariates lie far")
@pytest.mark.parametrize("warming", [3, 30])
def test_a_warming_passes_in_full_though_the_spread_is_corrected(warming):
    wild = changed(LATER, "t2m", 1.5 * LATER.t2m)
    warm = changed(wild, "t2m", wild.t2m + warming * (wild.time.dt.year > 2004))
    options = {"reference": REFERENCE, "bias": "monthly", "start": "2006"}
    warmer = follow(warm, **options)
    assert abs((warmer - follow(wild, **options)).mean() / warming - 1) < 0.02  # not 1 / 1.5
    assert_same(follow(warm.chunk(time=200), chunks={"time": 150}, **options), warmer)


@pytest.mark.parametrize("bias", ["annual", "monthly"])
def test_the_reference_pools_the_drivers(bias):
    offsets = xr.DataArray([2.0, 6.0], dims="realization")
    drivers = changed(COARSE, "t2m", COARSE.t2m + offsets)  # the wind is common to both
    means = follow(drivers, reference=REFERENCE, bias=bias).mean(COARSE.t2m.dims)
    np.testing.assert_allclose(means - COARSE.t2m.mean(), [-2, 2], atol=0.05)


def as_cmip(dataset):
    kelvins = (dataset.t2m + 273.15).assign_attrs(units="K")
    speeds = (3.6 * dataset.si10).assign_attrs(units="km/h")
    return xr.Dataset({"tas": kelvins, "sfcWind": speeds}).rename(latitude="lat", longitude="lon")


def test_other_units_and_cmips_names_change_nothing():
    year = LATER.sel(time="2001")
    assert_same(follow(as_cmip(year).expand_dims(dcpp_init_year=[np.nan])), follow(year))


def test_the_call_that_an_error_gives_regrids_the_driver():
    year = LATER.sel(time="2001")
    wide = year.interp(longitude=[-3.0, 3.0], kwargs={"fill_value": "extrapolate"})
    driver = as_cmip(wide).assign_coords(lon=[357.0, 3.0]).rename(tas="temp")
    with pytest.raises(ValueError, match=r"\.rename\({'temp': 't2m'}\).*another grid") as error:
        follow(driver)
    calls = str(error.value).partition("Regrid it with ")[2].partition(", where")[0]
    regridded = eval(f"driver{calls}", {"driver": driver, "fitted": COARSE})
    assert_same(follow(regridded.rename(temp="t2m")), follow(year))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bias": "monthly"}, "Give that too"),
        ({"bias": "daily", "reference": REFERENCE}, "'annual' or 'monthly'"),
        ({"bias": "monthly", "reference": ("2001-01", "2001-11")}, "fewer in Dec"),
    ],
)
def test_a_bias_that_cannot_be_measured_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        follow(LATER, **options)
