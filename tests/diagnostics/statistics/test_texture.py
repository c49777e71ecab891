"""Texture and motion, on an artificial grid with a known drift."""

from functools import cache, partial

import numpy as np
import pytest
import xarray as xr

from tests.diagnostics.draws import dates, differing, drifting, members
from tests.support import as_stations
from xwindgen.diagnostics.report.summary import summarise
from xwindgen.engine.evaluate import evaluate

OF_MAPS = {"texture", "speckle", "motion", "travel"}


@cache
def ensemble(**faults):
    return members(partial(drifting, **faults), 8)


@cache
def perfect_report():
    return evaluate(drifting(), ensemble())


def correlation(cells):
    return np.exp(-(cells**2) / 16)


def test_a_perfect_ensemble_passes():
    assert not differing(perfect_report())


def test_texture_and_motion_have_their_known_values():
    """Half the range of eight members is some four standard errors of their mean."""
    report = perfect_report().sel(cells_apart=[1, 2, 4])
    apart = report.cells_apart.values
    ahead = 0.8 * (correlation(apart - 1) - correlation(apart + 1))
    expected = {
        "texture": [1 - correlation(apart)] * 2,
        "speckle": np.sqrt(1.5 - 2 * correlation(1) + correlation(2) / 2),
        "motion": [0 * apart, ahead],
    }
    for name, value in expected.items():
        _, actual, lower, upper = report[name].values
        assert np.all(abs(actual - value) < (upper - lower) / 2), name
        assert np.all(upper - lower < 0.25 * np.max(value)), name


def test_standing_weather_is_flagged():
    report = evaluate(drifting(), ensemble(drift=0))
    assert differing(report) & OF_MAPS == {"motion", "travel"}
    assert report.difference.sel(statistic="motion") == pytest.approx(1, abs=0.1)
    assert "too weak" in summarise(report)


def test_speckle_is_flagged_though_no_correlation_is():
    found = differing(evaluate(drifting(), ensemble(speckle=0.2)))
    assert found & OF_MAPS == {"texture", "speckle"}
    assert not any("correlation" in name for name in found)


def test_stations_show_travel():
    report = evaluate(as_stations(drifting()), as_stations(ensemble(drift=0)))
    assert differing(report) & OF_MAPS == {"travel"}
    assert "motion" not in report


def test_motion_is_towards_higher_coordinates_however_they_are_stored():
    report = evaluate(drifting().isel(lon=slice(None, None, -1)).transpose("lon", ...), ensemble())
    expected = perfect_report().motion.sel(grid_axis="lon")
    _, actual, lower, upper = report.motion.sel(grid_axis="lon").values
    assert np.all(abs(actual - expected[1]) < upper - lower)


def test_pairs_avoid_masked_cells():
    """Every other column is masked, so no two cells are one apart along a row."""
    report = evaluate(drifting().where(lambda x: x.lon % 2 == 1), ensemble())
    along_rows = report.texture.sel(estimate="record", grid_axis="lon")
    assert along_rows.notnull().values.tolist() == [False, True, True]
    assert not differing(report)


def test_a_daily_cycle_that_moves_is_not_travel():
    time = dates(years=1, freq="3h")
    cycle = 3 * np.sin(2 * np.pi * (time.hour.values[:, None] - [0, 3]) / 24)
    noise = np.random.default_rng(0).standard_normal(cycle.shape)
    record = xr.Dataset({"x": (("time", "site"), cycle + noise)}, {"time": time})
    report = evaluate(record, record).sel(estimate="record", pair=0)
    assert abs(report.lagged_correlation.diff("leader")) > 0.7
    assert abs(report.travel).max() < 3.5 * np.sqrt(2 / len(time))
