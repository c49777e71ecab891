import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xwindgen.records.clock import Clock, from_runs, to_runs


@pytest.mark.parametrize("calendar", [None, "noleap", "360_day", "all_leap", "julian", "standard"])
@pytest.mark.parametrize("freq", ["10min", "6h", "D", "7D", "MS", "ME"])
def test_stamps_survive_numbering_across_gaps_and_1970(calendar, freq):
    options = {"calendar": calendar, "use_cftime": True} if calendar else {"unit": "ns"}
    index = xr.date_range("1969-12-01 00:30", periods=60, freq=freq, **options)
    index = index[np.r_[:20, 31:60]]
    clock, steps = Clock.infer(index).locate(index)
    assert clock.stamps(steps).equals(index)
    assert to_runs(steps)[:, 1].tolist() == [20, 29]
    np.testing.assert_array_equal(from_runs(to_runs(steps)), steps)
    np.testing.assert_array_equal(clock.month(steps) + 1, index.month)


def test_mid_month_stamps_are_continued():
    starts = pd.date_range("2001-01-01", periods=30, freq="MS")
    index = starts[:-1] + (starts[1:] - starts[:-1]) / 2
    clock, steps = Clock.infer(index[:12]).locate(index)
    assert (clock.stamps(steps) == index).all()


def test_phase_follows_the_calendar():
    index = xr.date_range("2500-07-01", periods=2, freq="6h", calendar="360_day", use_cftime=True)
    clock, steps = Clock.infer(index).locate(index)
    assert clock.phase(steps).year[0] == 0.5
    assert clock.phase(steps).day.tolist() == [0, 0.25]


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        (["2001-01-01", "2001-01-02", "2001-01-03", "2001-01-04 05:00"], "irregular: mostly 1 day"),
        (["2001-01-01", "2001-01-01"], "without repeats"),
        (["2001-01-01", "2002-01-01"], "one month"),
        (["2001-01-01", None], "NaT"),
    ],
)
def test_an_unusable_time_axis_is_refused(stamps, message):
    with pytest.raises(ValueError, match=message):
        Clock.infer(pd.DatetimeIndex(stamps))
