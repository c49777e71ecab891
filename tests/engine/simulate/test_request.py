import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.support import grid_model, wind_grid


def simulate(*time, **options):
    return grid_model().weathergen.simulate(*time, **options)


def test_the_default_time_is_the_record_s():
    np.testing.assert_array_equal(simulate().time, wind_grid().time)


def test_a_start_between_steps_moves_to_the_next():
    time = simulate(start="2030-01-01 01:00", periods=2).indexes["time"]
    assert list(time.hour) == [6, 12]


def test_time_may_use_another_calendar_or_lie_far_ahead():
    time = xr.date_range("2030-02-29", periods=9, freq="6h", calendar="360_day", use_cftime=True)
    assert simulate(time).compute().indexes["time"].equals(time)
    far = simulate(start="9000-01-01", periods=4).compute()
    assert far.time.dt.year.values.tolist() == [9000] * 4
    assert np.isfinite(far.u).all()


def test_default_chunks_are_of_a_useful_size():
    wide = grid_model().isel(lat=[0] * 90, lon=[0] * 70)
    for model, periods in [(wide, 300_000), (wide, 100), (grid_model(), 1_000_000)]:
        u = model.weathergen.simulate(periods=periods, members=100).u.data
        assert 8 <= np.prod(u.chunksize) * 4 / 2**20 <= 32
    assert min(wide.weathergen.simulate(periods=50_000, members=2).u.data.numblocks) > 1


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"time": pd.date_range("2030", periods=9, freq="h")}, ValueError, "step of 6 hours"),
        ({"time": ["2030-01-02", "2030-01-01"]}, ValueError, "must ascend"),
        ({"time": ["2030-01-01"], "periods": 3}, ValueError, "not both"),
        ({"time": 100}, TypeError, "sequence of dates"),
        ({"start": "soon"}, ValueError, "not a date"),
        ({"periods": 0}, ValueError, "periods must be from 1"),
        ({"periods": 10**12}, ValueError, "periods must be from 1"),
        ({"periods": 2 * 10**6, "members": 10**6}, ValueError, "split the members between jobs"),
        ({"members": 2.5}, TypeError, "members must be a whole number"),
        ({"members": range(10**12)}, ValueError, "members must hold"),
        ({"members": [1, 1]}, ValueError, "repeats"),
        ({"seed": -1}, ValueError, "seed must be from 0"),
        ({"chunks": {"x": 1}}, ValueError, "among 'realization', 'time', 'lat', 'lon'"),
        ({"chunks": {"time": 0}}, ValueError, "chunk size along 'time'"),
    ],
)
def test_wrong_arguments_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        simulate(**options)
