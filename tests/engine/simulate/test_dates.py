import datetime
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.support import as_speed, assert_same, grid_model, wind_grid
from xwindgen.cli import main

CALENDARS = ["numpy", "standard", "noleap", "all_leap", "360_day", "julian"]


def dates(start, calendar, **options):
    if calendar == "numpy":
        return pd.date_range(start, **options)
    return xr.date_range(start, calendar=calendar, use_cftime=True, **options)


@cache
def site(calendar="numpy", freq="6h"):
    time = dates("2001-01-01", calendar, periods=1500, freq=freq)
    return as_speed(wind_grid(time, (1, 1))).squeeze()


@cache
def model(*record):
    return site(*record).weathergen.fit("markov", season=None, states=4)


def simulated(*record, **options):
    return model(*record).weathergen.simulate(**options).indexes["time"]


@pytest.mark.parametrize(
    ("calendar", "freq"), [*((c, "6h") for c in CALENDARS), ("numpy", "ME"), ("noleap", "7D")]
)
def test_years_and_end_give_what_sel_would(calendar, freq):
    longer = simulated(calendar, freq, start="2030", periods=5000 if freq == "6h" else 200)

    def until(end):
        return longer[longer.slice_indexer(None, end)]

    for end in ["2032", "2032-02", "2031-12-30", "2031-03-01T06", "2031-03-01 05:59"]:
        assert simulated(calendar, freq, start="2030", end=end).equals(until(end))
    assert simulated(calendar, freq, start="2030", years=3).equals(until("2032"))


@pytest.mark.parametrize(
    ("options", "last"),
    [
        ({"years": 2}, "2002-12-31T18"),
        ({"end": "2003"}, "2003-12-31T18"),
        ({"start": 2030, "end": np.int64(2030)}, "2030-12-31T18"),
        ({"start": "2031-07-01 01:00", "years": 1}, "2032-07-01T00"),
        ({"start": "2032-02-29", "years": 1}, "2033-02-28T18"),
        ({"start": "9998", "end": "9999"}, "9999-12-31T18"),
        ({"start": "9998", "years": 3}, "10000-12-31T18"),
        ({"end": datetime.date(2001, 3, 4)}, "2001-03-04T18"),
        ({"end": pd.Timestamp("2001-03-04")}, "2001-03-04T00"),
        ({"end": pd.Timestamp("2001-03-04", tz="Europe/Berlin")}, "2001-03-03T18"),
        ({"end": site().time[5]}, "2001-01-02T06"),
    ],
)
def test_the_last_step(options, last):
    assert simulated(**options).values[-1] == np.datetime64(last)


def test_years_count_from_the_end_of_an_initial_record():
    initial = site("360_day").sel(time=slice("2001-02-30"))
    time = simulated(initial=initial, years=1)
    assert (len(time), str(time[-1])) == (4 * 360, "2002-02-30 18:00:00")
    assert simulated(initial=initial, end="2002-02-30").equals(time)


def test_years_count_from_the_start_of_what_is_followed():
    months = dates("2050", "noleap", periods=48, freq="MS")
    regimes = xr.DataArray(np.zeros(48), {"time": months})
    simulate = grid_model().weathergen.simulate
    assert simulate(regimes=regimes, years=3).sizes["time"] == 3 * 365 * 4
    assert simulate(regimes=regimes, start="2052", end="2052").sizes["time"] == 365 * 4
    with pytest.raises(ValueError, match="regimes are missing"):
        simulate(regimes=regimes, years=5)


@pytest.mark.parametrize("length", [["--years", "1"], ["--end", "2032"]])
def test_the_command_line_takes_both(tmp_path, length):
    stored, output = str(tmp_path / "model.zarr"), str(tmp_path / "wind.zarr")
    model().weathergen.to_zarr(stored)
    assert main(["simulate", stored, "-o", output, "--start", "2032", "--seed", "1", *length]) == 0
    expected = model().weathergen.simulate(start="2032", periods=366 * 4, seed=1)
    assert_same(xr.open_zarr(output).wind_speed, expected.wind_speed)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"years": 1, "periods": 3}, ValueError, "periods and years each set"),
        ({"time": ["2030-01-01"], "end": "2031"}, ValueError, "time, or end, and not both"),
        ({"years": 0.5}, TypeError, "years must be a whole number"),
        ({"years": 0}, ValueError, "years must be from 1"),
        ({"years": 100_000}, ValueError, "fewer years, and more members"),
        ({"start": "2030", "end": "2029"}, ValueError, "before the run's first step, 2030"),
        ({"end": "2030-02-30"}, ValueError, "end='2030-02-30' is not a date"),
        ({"end": 30}, ValueError, "end=30 is not a date"),
    ],
)
def test_wrong_lengths_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        simulated(**options)
