"""The accessor of DataArrays gives what that of Datasets does."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.support import as_speed, wind_grid

GRID = wind_grid(pd.date_range("2001-01-01", periods=1460, freq="12h"), (2, 2))


def test_fit_and_evaluate_take_the_variable_itself():
    model = GRID.u.weathergen.fit("markov")
    xr.testing.assert_identical(model, GRID.weathergen.fit("markov", "u"))
    ensemble = model.weathergen.simulate(members=2, seed=1).compute()
    expected = GRID.weathergen.evaluate(ensemble)
    xr.testing.assert_equal(GRID.u.weathergen.evaluate(ensemble.u.rename("other")), expected)


def test_select_and_regions():
    options = {"regimes": [1], "order": [1, 2]}
    xr.testing.assert_identical(
        GRID.u.weathergen.select("msar", **options), GRID.weathergen.select("msar", "u", **options)
    )
    xr.testing.assert_identical(GRID.u.weathergen.regions(2), GRID.weathergen.regions(2, "u"))


def test_spi_of_any_name_and_of_members():
    time = pd.date_range("1961", periods=480, freq="MS")
    totals = np.random.default_rng(0).gamma(3, 20, (2, 480))
    rain = xr.DataArray(totals, {"time": time}, ("realization", "time"), "gauge")
    expected = rain[0].to_dataset().weathergen.spi("gauge", 3)
    xr.testing.assert_identical(rain[0].weathergen.spi(scale=3), expected)
    assert rain.weathergen.spi(scale=3).spi.dims == rain.dims


@pytest.mark.parametrize(
    ("attrs", "name"), [({}, "value"), (as_speed(GRID).wind_speed.attrs, "wind_speed")]
)
def test_an_array_without_a_name_is_given_one(attrs, name):
    array = xr.DataArray(abs(GRID.u.values[:, 0, 0]), {"time": GRID.time}, attrs=attrs)
    assert list(array.weathergen.fit("markov").weathergen.simulate()) == [name]
    array.name = "renamed"
    assert list(array.weathergen.fit("markov").weathergen.simulate()) == ["renamed"]
