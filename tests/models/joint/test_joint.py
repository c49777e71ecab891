"""A model of several variables: what it simulates."""

import numpy as np
import pytest
import xarray as xr

from tests.models.joint.records import (
    NAMES,
    assert_possible,
    flawed,
    joint_model,
    link,
    members,
    weather,
)
from tests.support import as_polar, as_speed, wind_grid

WHOLE = {"latitude": [1]}  # the cells with every variable
# Anomalies last about two days, so 4 years have 700 independent ones, and three cells 1,500.
LINK_ERROR = 1 / np.sqrt(1500)


def test_bounds_orders_and_night_are_kept():
    assert_possible(members())


def test_a_variable_may_be_absent_or_constant_at_a_site():
    made = members().isel(latitude=0)
    assert made[NAMES].isel(longitude=0).isnull().to_dataarray().all()
    assert made.tas.isel(longitude=1).isnull().all()
    assert made.drop_vars("tas").isel(longitude=[1, 2]).notnull().to_dataarray().all()
    assert (made.pr.isel(longitude=2) == 0).all()
    assert joint_model().pr__status[0].values.tolist() == [1, 0, 2]
    assert joint_model().status[0].values.tolist() == [1, 0, 0]


@pytest.mark.parametrize("name", NAMES)
def test_each_variable_has_its_distribution(name):
    # One member's 1% quantile of u is unsure by 0.14 spreads, so the limit is four errors of 16.
    record, made = flawed()[name].isel(WHOLE), members(16)[name].isel(WHOLE)
    levels = [0.01, 0.1, 0.5, 0.9, 0.99]
    # The 99% quantile of rain, the least sure of these, has an error of a tenth of the spread.
    allowed = 0.3 if name == "pr" else 0.15
    assert abs(made.quantile(levels) - record.quantile(levels)).max() < allowed * record.std()
    assert abs(made.mean() - record.mean()) < 3 * LINK_ERROR * record.std()


def test_piles_keep_their_share_and_dry_spells_their_length():
    record, made = weather().isel(WHOLE), members().isel(WHOLE)
    for name, bound in [("pr", 0), ("hurs", 100)]:
        share = float((record[name] == bound).mean())
        error = np.sqrt(share * (1 - share)) * LINK_ERROR
        assert abs(float((made[name] == bound).mean()) - share) < 2 * error

    def changes(rain):
        return float((rain > 0).astype(int).diff("time").astype(bool).mean())

    shuffled = record.pr.isel(time=np.random.default_rng(0).permutation(record.sizes["time"]))
    assert changes(made.pr) == pytest.approx(changes(record.pr), rel=0.15)
    assert changes(shuffled) > 1.5 * changes(record.pr)


def test_sunshine_stays_under_the_records_most_for_the_season_and_hour():
    def most(sunshine):
        slots = (sunshine.time.dt.hour * 12 + sunshine.time.dt.month - 1).rename("slot")
        return sunshine.groupby(slots).max("time").transpose("slot", ...).values

    record, made = (
        most(x).reshape(8, 12, -1)
        for x in (flawed().rsds.isel(WHOLE), members().rsds.isel(WHOLE).max("realization"))
    )
    assert (made <= np.max([np.roll(record, n, 1) for n in (-1, 0, 1)], 0)).all()
    assert (made[record == 0] == 0).all()


@pytest.mark.parametrize("pair", [("rsds", "hurs"), ("pr", "hurs"), ("tas", "tasmax")])
def test_links_between_variables_are_kept(pair):
    record, made = flawed().isel(WHOLE), members().isel(WHOLE)
    wanted, first, second = link(*(record[name] for name in pair)), *(made[n] for n in pair)
    assert abs(link(first, second) - wanted) < 3 * LINK_ERROR
    unrelated = second.roll(realization=1, roll_coords=False)
    assert abs(link(first, unrelated) - wanted) > 3 * LINK_ERROR


def test_chunks_and_a_selection_change_no_value():
    part = joint_model().isel(latitude=[0], longitude=[2, 1])
    made = part.weathergen.simulate(periods=300, members=[2], seed=1, chunks={"time": 77})
    whole = members().sel(realization=[2], time=made.time).isel(latitude=[0], longitude=[2, 1])
    xr.testing.assert_allclose(made, whole, rtol=1e-4, atol=1e-3)


def test_summary_names_each_margin_and_its_reason():
    text = joint_model().weathergen.summary()
    assert "margin of u100 and v100: wind" in text
    assert "margin of hurs: bounded from 0 to 100, by its standard name" in text
    assert "margin of tasmin: plain, by its standard name; below tas" in text


def test_a_speed_and_direction_go_with_their_gust_without_the_library():
    grid = wind_grid(shape=(1, 2))
    record = as_polar(grid)
    factor = 1.2 + np.random.default_rng(0).exponential(0.3, grid.u.shape)
    record["gust"] = (record.wind_speed * factor).drop_attrs()
    model = record.weathergen.fit(variables=list(record), resample=False, regimes=1)
    made = model.weathergen.simulate(seed=1).compute()
    assert (made.gust >= made.wind_speed * (1 - 1e-6)).all()
    assert 0 <= made.wind_from_direction.min() < 1 < 359 < made.wind_from_direction.max() < 360
    assert abs(made.gust.mean() / record.gust.mean() - 1) < 0.06


@pytest.mark.parametrize("model", ["regional", "par"])
def test_models_of_other_variables_draw_other_noise(model):
    record = as_speed(wind_grid(shape=(1, 1)))

    def run(name):
        fitted = record.rename(wind_speed=name).weathergen.fit(model)
        return fitted.weathergen.simulate(seed=1)[name].compute()

    surface = run("wind_speed")
    assert xr.corr(surface, run("sfcWind")) > 0.999
    assert abs(xr.corr(surface, run("ws100"))) < 0.25  # the seasons give 0.1, and chance 0.04


@pytest.mark.parametrize("model", ["markov", "msvar", "par"])
def test_other_families_point_to_the_regional_model(model):
    with pytest.raises(ValueError, match="together with the 'regional' model"):
        weather().weathergen.fit(model, variables=["tas", "pr"])


def test_a_variable_with_nothing_to_fit_is_named():
    record = weather()[["tas"]].assign(z0=xr.ones_like(weather().tas))
    with pytest.raises(ValueError, match="'z0' is empty, constant or too short at every site"):
        record.weathergen.fit(variables=["tas", "z0"])
