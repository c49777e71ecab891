from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.fixtures.make import RUN
from tests.models.cases import model_for, record_for, weibull_model
from tests.models.covariates.records import (
    CALM,
    ROUGH,
    driven_model,
    expected_means,
    pressure,
    record,
)
from tests.support import as_polar, assert_same, grid_model, no_compute, wind_grid
from xwindgen.cli import main

FUTURE = pressure("2030-01-01", 360, seed=5)
STORED = sorted((Path(__file__).parents[2] / "fixtures").glob("format*/covariates*"))
both_models = pytest.mark.parametrize("name", ["regional", "msvar"])


def follow(covariates=FUTURE, name="regional", **options):
    return driven_model(name).weathergen.simulate(covariates=covariates, **{"seed": 1} | options)


@both_models
def test_daily_means_follow_a_new_driver(name):
    daily = follow(name=name, members=20).wind_speed.coarsen(time=4).mean().mean("realization")
    # Twenty members leave 0.1 of noise. A model that ignored the driver would be off by 1.6.
    assert np.sqrt(np.mean((daily.values.T - expected_means(FUTURE)) ** 2)) < 0.2


@both_models
def test_the_driver_steers_the_regimes(name):
    def roughness(model):
        ensemble = model.weathergen.simulate(covariates=FUTURE, members=20, seed=1)
        spread = ensemble.wind_speed.var("realization").mean("station").values
        first = FUTURE.p.values[:, 0].repeat(4) - 1000
        return np.sqrt(spread[first > 0.7].mean() / spread[first < -0.7].mean())

    model = driven_model(name)
    # Halfway to the truth, on a log scale. The ratio's sampling error is about 0.03.
    assert roughness(model) > np.sqrt(ROUGH / CALM)
    assert abs(roughness(model.assign(covariate_tilt=0 * model.covariate_tilt)) - 1) < 0.2


def test_a_coarsened_grid_is_downscaled_with_an_honest_band():
    fine = wind_grid(pd.date_range("2001-01-01", periods=1460), shape=(4, 4))
    coarse = fine.coarsen(lat=2, lon=2).mean()
    model = fine.isel(time=slice(1095)).weathergen.fit(regimes=1, covariates=coarse)
    truth, driver = fine.u[1095:], coarse.isel(time=slice(1095, None))
    members = model.weathergen.simulate(covariates=driver, members=40, seed=1).u.compute()
    held = driver.u.reindex_like(truth, method="nearest")
    assert (members.mean("realization") - truth).std() < (held - truth).std()
    low, high = np.quantile(members, [0.05, 0.95], axis=0)
    # Forty members' band holds 0.9 * 39/41 of new values, known here to about 0.012.
    assert abs(((truth >= low) & (truth <= high)).mean() - 0.856) < 0.04


@both_models
def test_the_seed_promises_hold(name):
    whole = follow(name=name, members=3).compute()
    assert_same(follow(FUTURE.chunk(time=50), name, members=3, chunks={"time": 101}), whole)
    assert_same(
        follow(name=name, members=[2], periods=42), whole.isel(realization=[2], time=slice(42))
    )
    part = driven_model(name).isel(station=[1])
    assert_same(
        part.weathergen.simulate(covariates=FUTURE, members=3, seed=1), whole.isel(station=[1])
    )


@both_models
def test_chunks_change_nothing_across_gaps(name):
    time = follow().time.values[np.r_[:30, 45:61, 300:330, 590:620, 1400:1440]]
    assert_same(follow(name=name, time=time, chunks={"time": 2}), follow(name=name, time=time))


def test_own_daily_means_are_kept_without_a_jump_at_midnight():
    time = pd.date_range("2001-01-01", periods=8 * 730, freq="3h")
    wind = wind_grid(time, shape=(1, 2), memory=0.9)
    daily = wind.resample(time="D").mean()
    model = wind.sel(time="2001").weathergen.fit("msvar", regimes=1, covariates=daily)
    driver = daily.sel(time="2002")
    u = model.weathergen.simulate(covariates=driver, members=10, seed=1).u.values
    # Departures that ignored the day would leave an error of 0.7 in its mean.
    assert (u.reshape(10, 365, 8, 1, 2).mean(2) - driver.u.values).std() < 0.3
    ramps = np.diff(u, axis=1)
    assert abs(ramps.std() / wind.u.diff("time").std() - 1) < 0.15
    assert abs(ramps[:, 7::8].std() / ramps.std() - 1) < 0.15  # held means would give 2


def test_the_ensemble_is_lazy_and_covers_the_drivers_period_on_its_calendar():
    driver = pressure("2050-01-01", 360, calendar="360_day", use_cftime=True)
    driven_model()
    with no_compute():
        ensemble = follow(driver)
    assert ensemble.indexes["time"].calendar == "360_day"
    assert [str(t) for t in ensemble.indexes["time"][[0, -1]]] == [
        "2050-01-01 00:00:00",
        "2050-12-30 18:00:00",
    ]
    assert np.corrcoef(ensemble.wind_speed[0, 0, 1::4], expected_means(driver)[:, 0])[0, 1] > 0.8
    assert follow(driver, start="2050-02-30").sizes["time"] == 4 * 301


def test_stamps_order_and_spare_variables_change_nothing():
    noon = FUTURE.assign_coords(time=FUTURE.time + pd.Timedelta("12h"), x=FUTURE.x.astype("f4"))
    other = noon.assign(spare=noon.p).isel(x=slice(None, None, -1)).transpose().rename(time="t")
    assert_same(follow(other), follow())
    assert_same(follow(FUTURE.p), follow())


def test_a_monthly_index_drives_a_record_with_gaps():
    time = pd.date_range("2001-01-01", "2005-12-31")
    months = pd.date_range("2001-01-01", periods=60, freq="MS") + pd.Timedelta("14D")
    rng = np.random.default_rng(0)
    index = xr.DataArray(rng.standard_normal(60), {"time": months}, name="nao")
    values = 2 * index.values.repeat(months.days_in_month) + rng.standard_normal(len(time))
    values[rng.random(len(time)) < 0.05] = np.nan
    station = xr.Dataset({"anomaly": ("time", values)}, {"time": time})
    model = station.weathergen.fit("msvar", "anomaly", regimes=1, covariates=index)
    monthly = model.weathergen.simulate(covariates=-index, seed=1).compute().resample(time="MS")
    assert np.corrcoef(monthly.mean().anomaly.squeeze(), -index)[0, 1] > 0.95


def test_a_reference_period_removes_a_bias():
    biased = pressure().assign(p=lambda d: d.p.copy(data=1.5 * d.p.values - 480))
    with pytest.warns(UserWarning, match="far outside the fitted range"):
        follow(biased)
    assert_same(follow(biased, reference=(2001, 2002)), follow(pressure()))


def test_dates_that_the_driver_lacks_can_be_left_out():
    time = follow().time[:200]
    assert_same(follow(FUTURE.drop_isel(time=100), time=time), follow(time=time))


@pytest.mark.parametrize(
    ("covariates", "options", "message"),
    [
        (None, {}, "follows p. Give covariates="),
        (FUTURE.rename(p="q"), {}, "lack 'p'"),
        (FUTURE.assign_coords(x=[1, 2, 3]), {}, "another grid.*'x'"),
        (FUTURE.isel(x=0), {}, "another grid"),
        (FUTURE.p.assign_attrs(units="m"), {}, "units 'm'.*'hPa'"),
        (FUTURE.isel(time=slice(0, None, 2)), {}, "time step of 2 days"),
        (FUTURE.drop_isel(time=10), {}, "missing for 4 of.*2030-01-11"),
        (FUTURE.where(FUTURE.time != FUTURE.time[10]), {}, "missing for 4 of.*2030-01-11"),
        (FUTURE * np.nan, {}, "missing for 1,440 of"),
        (FUTURE, {"start": "2029-12-31"}, "missing for 4 of"),
        (FUTURE, {"periods": 1441}, "missing for 1 of"),
        (FUTURE.convert_calendar("noleap"), {"time": ["2030-01-01"]}, "calendar"),
        (FUTURE.expand_dims(realization=2, member_id=2), {}, "several ensemble dimensions"),
        (FUTURE.drop_vars("time"), {}, "dimension of dates"),
        (FUTURE, {"reference": (1990, 1999)}, "0 date.*reference period"),
        (FUTURE, {"reference": ("then", "now")}, "not two dates"),
    ],
)
def test_unsuitable_covariates_are_refused(covariates, options, message):
    with pytest.raises(ValueError, match=message):
        follow(covariates, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: record().weathergen.fit(covariates=pressure(days=700)), "missing for 120"),
        (lambda: record().weathergen.fit(covariates=0 * pressure()), "empty or constant"),
        (lambda: pressure().weathergen.fit(variables="p", covariates=record()), "finer"),
        (lambda: record().weathergen.fit("msvar", power=0, covariates=pressure()), "power=0"),
        (lambda: grid_model().weathergen.simulate(covariates=FUTURE), "without covariates"),
        (lambda: grid_model().weathergen.simulate(reference=(1, 2)), "Give those too"),
        (lambda: driven_model().weathergen.decode(record()), "follows p. Give covariates="),
        (lambda: driven_model().isel(covariate_series=[0]).weathergen.summary(), "damaged"),
        (lambda: driven_model().isel(covariate_feature=[0]).weathergen.summary(), "damaged"),
        (lambda: weibull_model().weathergen.simulate(regimes=FUTURE), "no regime that all"),
        (lambda: grid_model().weathergen.simulate(regimes=FUTURE), "one series"),
        (lambda: grid_model().weathergen.simulate(regimes=FUTURE.p[:, 0]), "are 0 to 2"),
    ],
)
def test_other_mistakes_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@both_models
def test_members_follow_decoded_regimes(name):
    model = model_for(name)
    decoded = model.weathergen.decode(record_for(name))
    ensemble = model.weathergen.simulate(regimes=decoded, members=2, seed=1, chunks={"time": 700})
    regimes, known = ensemble.regime.values, decoded.regime.values >= 0
    assert ensemble.indexes["time"].equals(decoded.indexes["time"])
    assert (regimes == decoded.regime.values)[:, known].all()
    assert regimes.min() == 0
    free = model.weathergen.simulate(regimes=0 * decoded.regime - 1, seed=1)
    assert_same(free, model.weathergen.simulate(seed=1))


def test_daily_regimes_hold_for_their_day_and_shape_the_values():
    daily = xr.DataArray(np.arange(360) // 10 % 2, {"time": FUTURE.time})
    ensemble = follow(name="msvar", regimes=daily, members=20).compute()
    assert (ensemble.regime == daily.values.repeat(4)).all()
    spread = ensemble.wind_speed.std("realization").mean("station").values.reshape(18, 2, 40)
    assert spread[:, 1].mean() / spread[:, 0].mean() > np.sqrt(ROUGH / CALM)


def test_another_driver_cannot_resume_a_store(tmp_path):
    store = tmp_path / "e.zarr"
    calm = xr.zeros_like(FUTURE.p[:, 0])
    follow(regimes=calm).weathergen.to_zarr(store)
    follow(FUTURE.copy(deep=True), regimes=calm).weathergen.to_zarr(store, resume=True)
    for other in follow(regimes=calm + 1), follow(pressure("2030-01-01", 360), regimes=calm):
        with pytest.raises(ValueError, match="another history"):
            other.weathergen.to_zarr(store, resume=True)


def test_the_command_line_matches_the_library(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    regimes = (FUTURE.p[:, 1] > 1000).astype(int).rename("regime")
    for name, data in {"r": record(), "p": pressure(), "f": FUTURE, "g": regimes}.items():
        data.to_netcdf(f"{name}.nc")
    fit = "fit r.nc -o m.zarr -m msvar --set regimes=2 --set order=1 --covariates p.nc"
    assert main(fit.split()) == 0
    assert "covariates: p, as 2 mode(s)" in capsys.readouterr().out
    run = (
        "simulate m.zarr -o e.zarr --seed 1 --covariates f.nc --regimes g.nc --reference 2030 2030"
    )
    assert main(run.split()) == 0
    expected = follow(name="msvar", regimes=regimes, reference=(2030, 2030))
    assert_same(xr.open_zarr("e.zarr"), expected)


@pytest.mark.parametrize("folder", STORED, ids=lambda folder: f"{folder.parent.name}-{folder.name}")
def test_a_stored_model_still_follows_its_covariates(folder):
    model, covariates, expected = (
        xr.load_dataset(folder / f"{name}.nc") for name in ("model", "covariates", "ensemble")
    )
    assert_same(model.weathergen.simulate(covariates=covariates, **RUN), expected)


def test_a_model_stored_without_monthly_means_says_so():
    model = xr.load_dataset(STORED[0] / "model.nc")
    with pytest.raises(ValueError, match="Fit it again"):
        model.weathergen.simulate(covariates=pressure(), reference=(2001, 2002), bias="monthly")


@pytest.mark.parametrize("options", [{}, {"model": "msvar", "season": None}], ids=str)
def test_gaps_and_odd_sites_come_out_as_without_covariates(options):
    gappy = as_polar(record_for("regional")).isel(lat=[0])
    daily = gappy.wind_speed.isel(lon=3, drop=True).resample(time="D").mean().fillna(5)
    model = gappy.weathergen.fit(**options, regimes=1, order=1, covariates=daily)
    speed = model.weathergen.simulate(covariates=daily, seed=1).wind_speed.squeeze().values.T
    assert np.isnan(speed[:2]).all()
    np.testing.assert_allclose(speed[2], np.hypot(3, 3), rtol=1e-5)
    assert abs(speed[3].mean() / gappy.wind_speed[..., 3].mean() - 1) < 0.04
