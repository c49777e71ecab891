import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwindgen
from tests.support import SPEED, red_noise

TIME = pd.date_range("2001-01-01", periods=1095)


def on_grid(values):
    coords = {"time": TIME, "lat": 60.0 - np.arange(values.shape[1])}
    return xr.DataArray(values, coords, ("time", "lat", "lon"))


def test_weather_types_find_patterns_under_a_stronger_season():
    rng = np.random.default_rng(0)
    truth = rng.choice(3, len(TIME), p=[0.5, 0.3, 0.2])
    season = 400 * np.cos(2 * np.pi * np.arange(len(TIME)) / 365)[:, None, None]
    values = 55_000 + season + rng.normal(0, 60, (3, 24, 25))[truth]
    values += rng.normal(0, 30, values.shape)
    values[:, 0, 0] = values[7] = np.nan
    truth[7] = -1
    types = xwindgen.weather_types(on_grid(values).chunk(time=100), 3, modes=5)
    np.testing.assert_array_equal(types, truth)
    np.testing.assert_array_equal(types.time, TIME)


@pytest.mark.parametrize("largest_tree", [4000, 100])
def test_regions_group_sites_that_are_turbulent_together(largest_tree, monkeypatch):
    monkeypatch.setattr("xwindgen.models.classification._LARGEST_TREE", largest_tree)
    rng = np.random.default_rng(0)
    truth = np.tile(np.repeat([1, 0, 2], [8, 12, 5]), (24, 1))
    spread = 1 + 2 * (red_noise(rng, (len(TIME), 3), 0.95) > 0)
    # The sites' winds are independent, and their means tell nothing.
    speed = rng.uniform(20, 30, truth.shape) + spread[:, truth] * rng.normal(size=(1095, 24, 25))
    speed[rng.random(speed.shape) < 0.02] = speed[:, 3, 3] = np.nan
    truth[3, 3] = -1
    record = on_grid(speed).assign_attrs(SPEED).to_dataset(name="wind_speed")
    np.testing.assert_array_equal(record.weathergen.regions(3).region, truth)


def test_bad_input_is_refused():
    field = on_grid(red_noise(np.random.default_rng(0), (len(TIME), 1, 2), 0.5))
    record = field.to_dataset(name="x")
    with pytest.raises(TypeError, match="must be a DataArray"):
        xwindgen.weather_types(record, 2)
    with pytest.raises(ValueError, match="n must be from 2"):
        xwindgen.weather_types(field, 1)
    with pytest.raises(ValueError, match="empty, constant or too short"):
        xwindgen.weather_types(0 * field, 2)
    with pytest.raises(ValueError, match="too few for 3 regions"):
        record.weathergen.regions(3, "x")
    with pytest.raises(ValueError, match="shorter window"):
        record.weathergen.regions(2, "x", window=900)
