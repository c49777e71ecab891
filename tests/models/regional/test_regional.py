import warnings

import numpy as np
import pandas as pd
import pytest

from tests.support import (
    REALISM_RECORDS,
    as_polar,
    as_speed,
    as_stations,
    assert_same,
    autocorrelation,
    grid_model,
    near,
    open_record,
    red_noise,
    wind_grid,
)
from xwindgen.models.parts import modes
from xwindgen.models.parts.gaps import fill_gaps


def statistics(grid):
    u, v = (grid[name].transpose(..., "time").values for name in "uv")
    speed = np.hypot(u, v)
    winter = np.isin(grid.time.dt.month, [12, 1, 2])
    return np.array(
        [
            *np.nanquantile(speed, [0.05, 0.5, 0.99]),
            np.nanmean(u),
            np.nanmean(speed[..., winter]) / np.nanmean(speed),
            np.nanstd(np.diff(speed)),
            np.nanstd(speed[..., 8:] - speed[..., :-8]),
            np.nanstd(speed[0, 0] - speed[0, 1]),
            np.nanstd(speed[0, 0] - speed[2, 3]),
        ]
    )


def deviations(model, record):
    """How far the record lies from the mean member, in the members' standard deviations."""
    ensemble = model.weathergen.simulate(members=30, seed=1).compute()
    members = np.array([statistics(ensemble.isel(realization=m)) for m in range(30)])
    return np.abs(statistics(record) - members.mean(0)) / members.std(0)


def test_the_record_could_be_a_member_and_another_climate_could_not():
    assert deviations(grid_model(), wind_grid()).max() < 3
    assert deviations(grid_model(), wind_grid(memory=0.7)).max() > 6


def test_scattered_gaps_add_no_roughness():
    record = wind_grid()
    gappy = record.where(np.random.default_rng(0).random(record.u.shape) > 0.15)
    assert deviations(gappy.weathergen.fit(), record).max() < 3


def test_what_the_modes_leave_out_is_kept_and_is_the_same_in_any_chunks(monkeypatch):
    monkeypatch.setattr(modes, "MAX_MODES", 6)
    model = wind_grid().weathergen.fit(modes=3, resample=False)
    assert (model.sizes["leading_mode"], model.sizes["mode"]) == (3, 6)
    assert (model.residual_spread > 0.1).all()
    assert deviations(model, wind_grid())[:7].max() < 3
    whole = model.weathergen.simulate(periods=900, seed=1)
    part = model.isel(lon=[2]).weathergen.simulate(periods=900, seed=1, chunks={"time": 200})
    assert_same(part, whole.isel(lon=[2]))


def test_filled_gaps_are_like_the_missing_values():
    rng, count = np.random.default_rng(0), 20_000
    truth = (0.95 * red_noise(rng, (count, 1), 0.9) + 0.31 * red_noise(rng, (count, 4), 0.5)).T
    gaps = np.repeat(rng.random((4, count // 20)) < 0.1, 20, axis=1)
    filled = np.where(gaps, np.nan, truth).astype("f4")
    fill_gaps(filled, np.arange(count), seed=0)
    np.testing.assert_allclose(filled[~gaps], truth[~gaps], atol=1e-6)
    expected = np.std(truth[0] - truth[1])
    margin = 4 / np.sqrt(gaps[0].sum() / 2)
    assert near(np.std((filled[0] - filled[1])[gaps[0]]) / expected, 1, margin)
    assert np.std(truth[1][gaps[0]]) > (1 + margin) * expected  # what zeros would give


def test_regimes_come_calmest_first():
    record = as_speed(wind_grid())
    stormy = np.digitize(red_noise(np.random.default_rng(3), 2920, 0.97), [-0.4, 0.6])
    record.wind_speed.values *= np.array([0.4, 1, 2.2])[stormy, None, None]
    model = record.weathergen.fit()
    ensemble = model.weathergen.simulate(members=10, seed=1).compute()
    area = ensemble.wind_speed.mean(["lat", "lon"]).values
    assert (np.diff(model.regime_mean) > 0).all()
    assert (np.diff([area[ensemble.regime == regime].mean() for regime in range(3)]) > 0).all()


def test_direction_is_a_vector_and_calms_stay_calms():
    grid = wind_grid(shape=(1, 2))
    record = as_stations(as_polar(grid.assign(u=grid.u - 3, v=grid.v - 8)))  # from the north
    record = record.where(record.wind_speed > 4, 0)
    ensemble = record.weathergen.fit().weathergen.simulate(members=20, seed=1).compute()
    direction = ensemble.wind_from_direction
    assert 0 <= direction.min() <= direction.max() < 360
    assert (direction.where(ensemble.wind_speed == 0, 0) == 0).all()
    for share in (lambda d: d.wind_speed == 0, lambda d: abs(d.wind_from_direction - 180) < 90):
        members = share(ensemble).mean(["time", "station"])
        assert near(members.mean(), share(record).mean(), members.std())


@pytest.mark.parametrize(("freq", "periods"), [("10min", 9000), ("D", 1100), ("MS", 360)])
def test_a_single_point_fits_at_any_step(freq, periods):
    time = pd.date_range("2001-01-01", periods=periods, freq=freq)
    record = as_speed(wind_grid(time, shape=(1, 1))).squeeze()
    speed = record.weathergen.fit().weathergen.simulate(members=20, seed=1).wind_speed.values
    assert speed.shape == (20, periods)
    for measure in (np.mean, np.std, autocorrelation):
        members = [measure(member) for member in speed]
        expected = measure(record.wind_speed.values)
        assert near(np.mean(members), expected, 2 * np.std(members))


def test_seasonal_blocks_fit_and_other_seasons_are_refused():
    time = pd.date_range("1990-01-01", "2009-12-31", freq="D")
    record = as_speed(wind_grid(time[time.month == 1]))
    model = record.weathergen.fit()
    assert "January only" in model.weathergen.summary()
    means = model.weathergen.simulate(members=20, seed=1).wind_speed.mean(["time", "lat", "lon"])
    assert near(means.mean(), record.wind_speed.mean(), means.std())
    with pytest.raises(ValueError, match="no data in February"):
        model.weathergen.simulate(start="2030-01-20", periods=20)


@pytest.mark.parametrize("periods", [130, 1500])
def test_a_thousand_years_stay_sane(periods):
    time = pd.date_range("2001-01-01", periods=periods, freq="3D")
    record = as_speed(wind_grid(time, shape=(2, 2), memory=0.95))
    run = record.weathergen.fit().weathergen.simulate(periods=122_000, seed=1)
    speed = run.wind_speed.values
    assert speed.min() >= 0
    assert 1 < speed.max() / record.wind_speed.max() < 2.5
    assert near(speed[0, -20_000:].mean() / record.wind_speed.mean(), 1, 0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", REALISM_RECORDS)
def test_real_records_keep_their_power_and_their_ramps(data, name):
    pattern, variables = REALISM_RECORDS[name]
    with open_record(data, pattern) as files:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The record has a trend")  # Ireland's masts moved
            model = files.weathergen.fit(variables=variables)
        record = files[variables].load()
    time, *space = record[variables[0]].dims
    # Enough years for the mean power to be known within 1%, at no more than 200 sites.
    some = {dim: slice(None, None, 1 + record.sizes[dim] // 20) for dim in space}
    model, record = model.isel(some), record.isel(some)
    members = 12 if record.sizes[time] > 5000 else 72
    ensemble = model.weathergen.simulate(members=members, seed=1).compute()
    actual, simulated = (
        sum(d[variable] ** 2 for variable in variables) ** 0.5 for d in (record, ensemble)
    )
    assert (simulated.notnull() == actual.notnull().any(time)).all()
    assert near((simulated**3).mean() / (actual**3).mean(), 1, 0.04)
    assert near(simulated.diff(time).std() / actual.diff(time).std(), 1, 0.05)
