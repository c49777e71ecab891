import numpy as np
import pytest
import xarray as xr

import xwindgen


def test_the_sample_is_labelled_artificial_and_is_like_weather():
    sample = xwindgen.sample()
    assert "artificial" in sample.attrs["source"]
    speed = np.hypot(sample.u100, sample.v100)
    assert speed[..., 0].mean() > 1.2 * speed[..., -1].mean()  # sea and land
    monthly = speed.groupby("time.month").mean(...)
    assert monthly.sel(month=1) > 1.2 * monthly.sel(month=7)
    hourly = speed[..., -1].groupby("time.hour").mean(...)
    assert hourly.sel(hour=15) > 1.1 * hourly.sel(hour=3)
    west, east = sample.v100[:, 6, 0].values, sample.v100[:, 6, 6].values
    assert np.corrcoef(west[:-4], east[4:])[0, 1] > np.corrcoef(west[4:], east[:-4])[0, 1] + 0.3


@pytest.fixture(scope="module")
def weather():
    return xwindgen.sample("all")


def test_more_variables_leave_the_wind_as_it_is(weather):
    wind = xwindgen.sample()
    assert list(wind) == ["u100", "v100"]
    xr.testing.assert_equal(wind, weather[["u100", "v100"]])
    released = [5.049349, 0.481832, 12.351819]  # as in the first release
    np.testing.assert_allclose(wind.u100[[0, 5000, -1], 3, 4], released, rtol=1e-5)


def test_the_other_variables_keep_their_bounds_and_follow_one_another(weather):
    assert all("artificial" in variable.long_name for variable in weather.values())
    assert (weather.rsds[::8] == 0).all()
    assert (weather.rsds[4::8] > 0).all()
    assert 0.7 < (weather.pr == 0).mean() < 0.9
    assert weather.pr.min() == 0
    assert weather.hurs.max() == 100
    assert ((weather.tasmin < weather.tas) & (weather.tas < weather.tasmax)).all()

    noon = weather.isel(time=slice(4, None, 8), latitude=6, longitude=12)
    january, july = (noon.isel(time=noon.time.dt.month == month) for month in (1, 7))
    assert xr.corr(january.u100, january.tas) > 0.2 > 0 > xr.corr(july.u100, july.tas)
    assert xr.corr(july.rsds, july.hurs) < -0.5
    assert xr.corr(july.rsds, july.pr) < -0.3


@pytest.mark.parametrize("variables", ["snow", [], ["tas", "snow"]])
def test_unknown_variables_are_refused_with_the_choices(variables):
    with pytest.raises(ValueError, match=r"Choose among .*'pr'"):
        xwindgen.sample(variables)
