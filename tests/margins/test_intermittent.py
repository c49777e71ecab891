"""The chains keep zeros: how many, in which season, at which hour, and in what spells."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import ndtr

from tests.support import near, red_noise

DAYS = pd.date_range("2001-01-01", periods=3652)
MEMBERS = 10
OPTIONS = [
    ("markov", {}),
    ("semi_markov", {}),
    ("markov", {"states": [0, 0.1, 2, 10, 100], "within": "uniform"}),
]


def monsoon():
    """Dry on 93% of winter's days and on 30% of summer's."""
    threshold = 0.5 + np.cos(2 * np.pi * DAYS.day_of_year.values / 365)
    rain = (
        10 * np.maximum(red_noise(np.random.default_rng(0), len(DAYS), 0.6) - threshold, 0) ** 1.5
    )
    return xr.Dataset({"pr": ("time", rain.round(1))}, {"time": DAYS})


def simulate(record, model, **options):
    [name] = record
    fitted = record.weathergen.fit(model, name, spatial="independent", **options)
    return fitted.weathergen.simulate(members=MEMBERS, seed=1)[name].compute()


@pytest.mark.parametrize(("model", "options"), OPTIONS)
def test_dry_days_keep_their_share_and_their_season(model, options):
    record = monsoon()
    rain, made = record.pr, simulate(record, model, **options)
    independent = len(DAYS) / 3
    assert made.min() == 0
    assert near((made == 0).mean(), (rain == 0).mean(), 4 * 0.5 / np.sqrt(MEMBERS * independent))
    assert near(made.mean(), rain.mean(), 4 * rain.std() / np.sqrt(MEMBERS * independent))
    seasons = [(x == 0).groupby("time.season").mean(...) for x in (made, rain)]
    np.testing.assert_allclose(*seasons, atol=2 * 0.5 / np.sqrt(independent / 4))


@pytest.mark.parametrize("model", ["markov", "semi_markov"])
def test_dry_spells_keep_their_length(model):
    rain, made = monsoon().pr, simulate(monsoon(), model)
    # Days that were independent but for the season would change a third of the time, not 21%.
    changes = [np.diff(x.values == 0).mean() for x in (made, rain)]
    assert near(*changes, 4 * np.sqrt(0.2 * 0.8 / len(DAYS)))


@pytest.mark.parametrize("model", ["markov", "semi_markov"])
@pytest.mark.parametrize(("freq", "latitude", "stray"), [("h", 45, 0), ("3h", 20, 0), ("h", 5, 2)])
def test_night_stays_dark(model, freq, latitude, stray):
    time, rng = pd.date_range("2001", "2002", freq=freq), np.random.default_rng(0)
    tilt, north = -0.41 * np.cos(2 * np.pi * time.day_of_year.values / 365), np.deg2rad(latitude)
    hour = np.cos(np.pi * time.hour.values / 12)
    sun = np.sin(north) * np.sin(tilt) - np.cos(north) * np.cos(tilt) * hour
    light = 1000 * sun.clip(0) * (0.2 + 0.7 * ndtr(red_noise(rng, len(time), 0.9)))
    light += stray * (rng.random(len(time)) < 0.02)  # a real sensor flickers at night
    made = simulate(xr.Dataset({"rsds": ("time", light)}, {"time": time}), model).values
    assert made[:, sun < -0.4].max() <= 10 * stray
    # Flicker makes night less than certain, and the same few waves then leave day so too.
    assert (made[:, sun > 0.3] == 0).mean() <= (0.002 if stray else 0)


def test_an_hour_that_is_dark_all_year_has_no_chance_of_sun():
    """At 56 degrees north, where summer nights are too short for a few waves to follow."""
    time = pd.date_range("2001", "2002", freq="h")
    tilt = -0.41 * np.cos(2 * np.pi * time.day_of_year.values / 365)
    sun = 0.83 * np.sin(tilt) - 0.56 * np.cos(tilt) * np.cos(np.pi * time.hour.values / 12)
    light = 1000 * sun.clip(0) * np.random.default_rng(0).uniform(0.2, 0.9, len(time))
    model = xr.Dataset({"rsds": ("time", light)}, {"time": time}).rsds.weathergen.fit("markov")
    made = model.weathergen.simulate(members=100, seed=1).rsds.values
    assert not made[:, time.hour == 0].any()


def test_a_run_goes_on_from_a_dry_or_a_wet_day():
    record = monsoon()
    model, shares = record.weathergen.fit("markov", "pr"), []
    for last in (0, 15):
        initial = record.sel(time=slice("2005-05-01")).copy(deep=True)
        initial.pr[-3:] = last
        made = model.weathergen.simulate(initial=initial, periods=1, members=200, seed=1)
        shares.append(float((made.pr == 0).mean()))
    assert shares[0] > shares[1] + 4 * np.sqrt(2 * 0.25 / 200)


def test_chunks_and_neighbours_change_no_dry_day():
    rain = monsoon().pr
    record = xr.concat([rain, rain + 1, rain.shift(time=9)], "site").to_dataset()
    model = record.weathergen.fit("markov", "pr")
    assert model.intermittent.values.tolist() == [1, 0, 1]
    whole = model.weathergen.simulate(periods=400, seed=1).pr.isel(site=2)
    part = model.isel(site=2).weathergen.simulate(periods=400, seed=1, chunks={"time": 70}).pr
    np.testing.assert_allclose(part, whole, rtol=1e-4)
