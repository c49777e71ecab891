"""A wind of which one variable is missing keeps the other."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import as_polar, autocorrelation, near, wind_grid
from xwindgen.engine.graph.execution import compute
from xwindgen.engine.graph.reading import whole_tiles
from xwindgen.margins.vectors import from_components
from xwindgen.records.record import read_record

SPEED, DIRECTION = "wind_speed", "wind_from_direction"
STEPS = 2920
TIMES = xr.DataArray(np.arange(STEPS), dims="time")


def station_wind(calm_direction=None, memory=0.8):
    """Two sites, of whose winds a tenth are calms."""
    record = as_polar(wind_grid(shape=(1, 2), memory=memory))
    calm = record[SPEED] < 2.1
    record[SPEED] = record[SPEED].where(~calm, 0)
    if calm_direction is not None:
        record[DIRECTION] = record[DIRECTION].where(~calm, calm_direction)
    return record


def as_models_see(record):
    """(site, variable, time), in the record's own variables."""
    record = read_record(record, None)
    [tile] = compute(*whole_tiles(record)[0].items)
    return from_components(tile.values, record.quantity)


@st.composite
def outages(draw):
    start, length = draw(st.integers(0, STEPS - 1)), draw(st.integers(1, 2400))
    scattered = np.random.default_rng(start).random(STEPS) < draw(st.floats(0, 0.5))
    return ((start <= TIMES) & (start + length > TIMES)) | scattered


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(hidden=st.sampled_from([SPEED, DIRECTION, "u", "v"]), out=outages(), light=st.floats(0, 4))
def test_hiding_one_variable_leaves_every_value_of_the_other(hidden, out, light):
    record = wind_grid(shape=(1, 2)) if hidden in "uv" else station_wind()
    if hidden == DIRECTION:  # light and variable
        out = out | (record[SPEED] < light)
    whole, half = (
        as_models_see(record),
        as_models_see(record.assign({hidden: record[hidden].where(~out)})),
    )
    other = int(hidden in (SPEED, "u"))
    assert np.isfinite(half).all()
    # A calm has no direction, whether it was observed or drawn.
    counts = (whole[:, 0] > 0) & (half[:, 0] > 0) if hidden == SPEED else np.s_[:]
    error = (half[:, other] - whole[:, other] + 180) % 360 - 180
    assert np.abs(error[counts]).max() < 1e-3


@pytest.mark.parametrize("calm_direction", [None, 0, np.nan])
def test_an_anemometer_outage_keeps_the_share_of_calms(calm_direction):
    record = station_wind(calm_direction)
    half = record.assign({SPEED: record[SPEED].where(TIMES // 100 % 2 == 0)})
    calms = float((record[SPEED] == 0).mean())
    error = np.sqrt(calms * (1 - calms) / (STEPS / 4))
    assert calms / 2 > 3 * error  # to draw no calms would fail
    assert near((as_models_see(half)[:, 0] == 0).mean(), calms, 3 * error)


@pytest.mark.parametrize("hidden", ["u", DIRECTION])
def test_what_is_drawn_keeps_its_spread_its_memory_and_its_neighbour(hidden):
    grid = wind_grid(shape=(1, 2), memory=0.9)
    record = grid if hidden == "u" else as_polar(grid)
    out = (TIMES // 100 % 2 == 0).values
    found = as_models_see(record.assign({hidden: record[hidden].where(~TIMES.copy(data=out))}))
    u = found[:, 0] if hidden == "u" else -found[:, 0] * np.sin(np.deg2rad(found[:, 1]))
    drawn, true = u[:, out], grid.u.values.T[:, 0, out]
    independent = out.sum() * (1 - 0.9**2) / (1 + 0.9**2)
    assert near(drawn.std() / true.std(), 1, 4 / np.sqrt(independent))
    # Independent draws would give about 0.2 for both.
    assert autocorrelation(drawn) > 0.85 * autocorrelation(true)
    assert np.corrcoef(drawn)[0, 1] > 0.75 * np.corrcoef(true)[0, 1]


def test_a_direction_missing_for_one_step_stays_near_north():
    record = as_polar(wind_grid(shape=(1, 1), memory=0.99))
    record[DIRECTION][99:102, 0, 0] = [359, np.nan, 1]
    assert np.cos(np.deg2rad(as_models_see(record)[0, 1, 100])) > 0.8


def test_a_vane_outage_leaves_the_ensemble_s_speeds():
    record = station_wind(np.nan).isel(lon=[0])
    half = record.assign({DIRECTION: record[DIRECTION].where(TIMES > 1400)})
    speed = half.weathergen.fit(regimes=1).weathergen.simulate(members=8, seed=1)[SPEED]
    true, independent = record[SPEED], 8 * STEPS / 9
    assert near(speed.mean(), true.mean(), 4 * true.std() / np.sqrt(independent))
    assert near((speed == 0).mean(), (true == 0).mean(), 4 * 0.3 / np.sqrt(independent))


def test_a_site_without_a_vane_is_named_and_not_taken_for_calm():
    record = station_wind(np.nan)
    record[DIRECTION][:, 0, 1] = np.nan
    with pytest.warns(UserWarning, match="'lon': 6.0.*fewer than 20 steps with both"):
        assert record.weathergen.fit(regimes=1).status.values.tolist() == [[0, 3]]
    with pytest.raises(ValueError, match="Fit the one that they have on its own"):
        record.isel(lon=1).weathergen.fit()


@pytest.mark.parametrize("polar", [False, True])
def test_infill_keeps_a_half_and_follows_it_into_the_gaps_beside_it(polar):
    grid = wind_grid(pd.date_range("2001", periods=STEPS, freq="6h"), (1, 1), memory=0.95)
    record = as_polar(grid) if polar else grid
    kept, lost = record
    model = record.weathergen.fit(regimes=1)
    given = record.assign({kept: record[kept].where(TIMES % 2 == 0)})
    given[lost] = record[lost].where(TIMES % 200 == 0)
    found = model.weathergen.infill(given, 4, 1)[kept].compute()
    error = (found - record[kept]).transpose("time", ...).values
    assert np.abs(error[::2]).max() < 1e-4
    # Blind to the halves, draws would err by nearly 1.4 standard deviations.
    assert error[1::2].std() < 0.8 * record[kept].std()
