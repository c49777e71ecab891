import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.support import red_noise
from xwindgen.engine.runs import record_to_fit
from xwindgen.margins.years import Months

TIME = pd.date_range("2001", "2010-12-31", freq="D")


def runs(added):
    """Four runs at one site, with `added` (run, time)."""
    values = 8 + red_noise(np.random.default_rng(0), (len(TIME), 4), 0.6).T + added
    return xr.Dataset({"ws": (("number", "time"), values)}, {"time": TIME})


def shifts(added):
    record = record_to_fit(runs(added), None, "number")
    return Months(record.clock, record.steps).shifts(record.arrays[0].values[None], 1)


def test_runs_that_differ_have_no_trend_or_break():
    offsets = np.array([0, 0, 1.0, 1.0])[:, None] + np.zeros(len(TIME))
    assert not shifts(offsets).course.any()
    offsets[2:, TIME.year < 2006] = np.nan
    assert not shifts(offsets).course.any()


def test_a_break_that_all_runs_have_is_found_at_its_own_date():
    found = shifts(TIME.year >= 2006)
    assert (found.year[0], found.size[0]) == (2006, pytest.approx(1, abs=0.1))
    np.testing.assert_array_equal(found.course[0] > 0, np.tile(np.arange(120) >= 60, 4))


def test_the_record_s_own_trend_needs_one_run():
    hourly = runs(0).assign_coords(time=pd.date_range("2001", periods=len(TIME), freq="h"))
    with pytest.raises(ValueError, match="Use season='trend'"):
        hourly.weathergen.fit("markov", runs="number", season="record_trend")
