"""What the record's own pieces give the regional model, and what they may not cost."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import cKDTree
from scipy.stats import skew

from tests.models.regional.records import as_record, drifting, drifting_model, fronts
from tests.support import assert_same, grid_model, near, red_noise, wind_grid
from xwindgen.kernels.library import decode, encode
from xwindgen.models.regional import concerns, pieces, stability


def speeds(model, members=1, **run):
    return model.weathergen.simulate(members=members, seed=1, **run).wind_speed.values


def motion(speed):
    """How much better a cell predicts the one two cells east than west, four hours later."""
    x = (speed - speed.mean(0)) / speed.std(0)
    return (x[:-4, :, :-2] * x[4:, :, 2:] - x[:-4, :, 2:] * x[4:, :, :-2]).mean()


def speckle(speed):
    return np.diff(speed, 2, axis=2).std()


@pytest.mark.slow
def test_weather_moves_and_keeps_its_texture_and_without_the_library_stands_still():
    record = drifting().wind_speed.values
    moving, standing = (speeds(drifting_model(resample))[0] for resample in (True, False))
    # Over 196 cells and 2,400 hours chance moves each by 2%. Blocks cut a tenth of the pairs.
    assert near(motion(moving) / motion(record), 1, 0.15)
    assert near(speckle(moving) / speckle(record), 1, 0.1)
    assert motion(standing) < 0.5 * motion(record)


def test_an_hourly_texture_is_the_same_in_any_chunks_and_parts():
    run = {"start": "1981-02-01", "periods": 300, "members": 2, "seed": 1}
    model = drifting_model()
    assert model.stride_steps > 1
    assert model.fade_steps > 1
    part = model.isel(lat=[7, 3], lon=slice(5, 9)).weathergen.simulate(chunks={"time": 7}, **run)
    assert_same(part, model.weathergen.simulate(**run).isel(lat=[7, 3], lon=slice(5, 9)))


def test_members_go_on_from_a_textured_record_without_a_jump():
    record = drifting()
    step = abs(record.wind_speed.diff("time")).mean()

    def change(end, **start):
        first = speeds(drifting_model(), 4, periods=1, **start)[:, 0]
        return abs(first - record.wind_speed.values[end - 1]).mean() / step.item()

    ends = range(1000, 2400, 175)
    # The record's texture fades and does not drift, which adds about 0.3 on so fast a field.
    # One start is unsure by 0.2, so the mean of eight by 0.07.
    assert 0.8 < np.mean([change(end, initial=record.isel(time=slice(end))) for end in ends]) < 1.5
    assert np.mean([change(end) for end in ends]) > 2


def nearest_spell(speed, record, apart=0):
    """How near the nearer three-day spells come to one of the record's."""
    ours, theirs = (
        np.lib.stride_tricks.sliding_window_view(s, 72)[:, ::6] for s in (speed, record)
    )
    tried = np.arange(0, len(ours), 23)
    distance, where = cKDTree(theirs).query(ours[tried], 1 + 2 * apart)
    distance = np.where(abs(where.T - tried) >= apart, distance.T, np.inf)
    return np.quantile(np.atleast_2d(distance).min(0), 0.2)


def test_fronts_rise_fast_and_fall_slowly_in_weather_that_is_no_copy():
    record = fronts().wind_speed.values[:, 0]
    members, gaussian = (
        speeds(fronts().weathergen.fit(resample=r), 8)[:, 0] for r in (True, False)
    )
    skews = skew(np.diff(members), axis=1)
    assert near(skews.mean(), skew(np.diff(record)), 3 * skews.std())
    assert skew(np.diff(gaussian), axis=1).mean() < skew(np.diff(record)) - 3 * skews.std()
    own = nearest_spell(record, record, apart=72)
    assert nearest_spell(members[0], record) > 0.8 * own
    assert nearest_spell(np.roll(record, 5000), record) < 0.8 * own  # what a replay would give


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(1, 1), pytest.param((3, 3), marks=pytest.mark.slow)])
def test_a_model_keeps_within_its_size_however_long_the_record(shape):
    time = pd.date_range("1981", "1986", freq="h")
    model = wind_grid(time, shape).weathergen.fit(regimes=1)
    assert 0.85 * pieces.BYTES_PER_SITE < model.nbytes / model.status.size < 48_000
    assert model.sizes["library_step"] < len(time) / 2
    months = (model.piece_season.values * 12).astype(int)
    assert len(set(months)) >= 11
    assert len(set(model.piece_step.values // 8766)) >= 4


def test_without_resampling_a_model_holds_no_piece_of_the_record():
    model = drifting_model(resample=False)
    assert model.sizes["library_step"] == model.sizes["fast_step"] == model.sizes["slow_step"] == 0
    assert max(model.sizes.values()) < drifting().sizes["time"] / 10


def test_a_site_with_long_gaps_has_a_library_without_holes_or_repeats():
    record = wind_grid()
    record = record.where(
        (record.lat != 55) | (record.lon != 5) | (record.time > record.time[1800])
    )
    model = record.weathergen.fit(modes=3).isel(lat=0, lon=0, component=0)
    texture = decode(model.fast_texture.values, model.fast_scale.values)
    assert near(texture[:1800].std() / texture[1800:].std(), 1, 0.25)
    windows = np.lib.stride_tricks.sliding_window_view(model.fast_texture.values, 8)
    assert len(np.unique(windows, axis=0)) == len(windows)


def test_a_broken_record_is_fitted_without_a_library_and_says_so():
    record = wind_grid().isel(time=np.arange(2920) % 12 < 8)
    assert "too broken to resample" in record.weathergen.fit().weathergen.summary()
    assert "steps of the record" in grid_model().weathergen.summary()


def test_codes_keep_both_ordinary_values_and_a_rare_front():
    series = np.random.default_rng(0).standard_normal((2, 5000))
    series[1, 7] = 25
    error = decode(*encode(series)) - series
    assert error.std(1).max() < 0.03
    assert abs(error[1, 7]) < 1e-4


def test_a_fit_that_misses_its_aims_warns_once_and_the_summary_repeats_it():
    rng = np.random.default_rng(0)
    # A record that nearly repeats itself every 16 days, which no weather does.
    record = as_record(
        7
        * np.exp(
            0.3 * np.tile(red_noise(rng, (16, 1), 0.3), (100, 1))
            + 0.05 * rng.standard_normal((1600, 1))
        ),
        "D",
    )
    with pytest.warns(UserWarning, match=r"changes of speed over time by [+-][\d,]+%") as caught:
        model = record.weathergen.fit()
    assert len(caught) == 1
    assert "warning: The model misses the record" in model.weathergen.summary()


def test_unstable_dynamics_are_damped_with_a_warning_and_keep_their_ramps(monkeypatch):
    with_level = stability.with_level
    monkeypatch.setattr(stability, "with_level", lambda fast, pull: with_level(1.2 * fast, pull))
    monkeypatch.setattr(concerns, "_FAR_SHARE", np.inf)
    with pytest.warns(UserWarning, match=r"unstable, and were damped by \d+\.\d%"):
        model = drifting().weathergen.fit()
    ramps = np.diff(speeds(model)[0], axis=0).std() / drifting().wind_speed.diff("time").std()
    assert near(ramps, 1, 0.05)


def test_night_stays_dark():
    record = fronts(6000)
    daylight = np.maximum(-np.cos(2 * np.pi * record.time.dt.hour / 24) + 0.1, 0)
    sun = (record.wind_speed * 50 * daylight).drop_attrs().to_dataset(name="rsds")
    with warnings.catch_warnings(action="ignore"):  # sunshine is no wind, and misses its aims
        made = sun.weathergen.fit(variables="rsds").weathergen.simulate(members=3, seed=1).rsds
    assert (made.where(daylight == 0, 0) == 0).all()
    assert (made.sel(time=made.time.dt.hour == 12) > 0).mean() > 0.99
    assert near(made.mean() / sun.rsds.mean(), 1, 0.05)
