"""A model with covariates, given a record too. The record is artificial."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.models.covariates.records import driven_model, pressure, record
from tests.support import assert_same, wind_grid
from xwindgen.cli import main

WIND = wind_grid(pd.date_range("2001-01-01", periods=8 * 730, freq="3h"), shape=(1, 2), memory=0.9)
DAILY = WIND.resample(time="D").mean()
both_models = pytest.mark.parametrize("name", ["regional", "msvar"])


@cache
def model(name):
    return WIND.sel(time="2001").weathergen.fit(name, regimes=1, covariates=DAILY)


@pytest.mark.slow
@both_models
def test_members_go_on_from_the_record_and_follow_the_covariates(name):
    errors = []
    for end in range(3000, 3460, 59):  # at every time of day
        run = {"covariates": DAILY, "periods": 1, "members": 8, "seed": 1}
        begun = model(name).weathergen.simulate(initial=WIND.isel(time=slice(end)), **run)
        free = model(name).weathergen.simulate(start=WIND.time[end], **run)
        assert begun.time[0] == WIND.time[end]
        errors.append([((e.u[:, 0] - WIND.u[end - 1]) ** 2).mean().values for e in (begun, free)])
    jump, free_jump = np.sqrt(np.mean(errors, 0)) / float(WIND.u.diff("time").std())
    assert abs(jump - 1) < 0.3 < free_jump - 1  # each is known to about 0.1


@both_models
def test_each_driver_has_its_own_start_whatever_the_chunks(name):
    driver, past = (
        DAILY.sel(time=slice("2002-01-20", "2002-02-20")),
        WIND.sel(time=slice("2002-02-01 09")),
    )
    drivers = xr.concat([driver, driver.copy(data={k: v + 1 for k, v in driver.items()})], "member")
    run = {"initial": past, "seed": 1}
    both = model(name).weathergen.simulate(
        covariates=drivers.chunk(time=3), chunks={"time": 3}, **run
    )
    assert both.time[-1] == pd.Timestamp("2002-02-20 21:00")
    one = model(name).weathergen.simulate(covariates=drivers.isel(member=1), members=[1], **run)
    assert_same(both.isel(realization=[1]).drop_vars("driver"), one)
    late = one.u.sel(time=slice("2002-02-03", None)).coarsen(time=8).mean()
    assert (late.values - drivers.u[1].sel(time=slice("2002-02-03", None)).values).std() < 0.4


def test_the_covariates_may_begin_where_the_record_ends_and_no_later():
    def run(first):
        driver = DAILY.sel(time=slice(first, "2002-01-09"))
        driver = driver.convert_calendar("standard", use_cftime=True)
        return model("msvar").weathergen.simulate(initial=WIND.sel(time="2001"), covariates=driver)

    assert np.isfinite(run("2002-01-01").u).all()
    with pytest.raises(ValueError, match="covariates begin only at 2002-01-02"):
        run("2002-01-02")


@both_models
def test_gaps_are_filled_from_the_covariates_and_the_record(name):
    truth = WIND.sel(time=slice("2002-01", "2002-04"))
    place = xr.DataArray(np.arange(truth.sizes["time"]) % 120, dims="time")
    long, short = place >= 80, (place < 70) & (place % 7 == 3)
    filled = model(name).weathergen.infill(truth.where(~long & ~short), 4, 1, covariates=DAILY)
    error = filled.u.compute() - truth.u
    assert abs(error.where(~long & ~short)).max() < 1e-5
    # Without the covariates, the means of days so far from any reading would be off by about 2.
    assert error.sel(time=long).coarsen(time=8).mean().std() < 0.6
    assert error.sel(time=short).std() < 0.92 * error.sel(time=long).std()  # each to about 3%


@both_models
def test_regimes_are_decoded_with_the_help_of_the_covariates(name):
    fitted = driven_model(name)
    decoded = fitted.weathergen.decode(record(), covariates=pressure())
    rough = pressure().p.values[:, 0].repeat(4) > 1000
    assert abs(np.corrcoef(decoded.regime[1:], rough[1:])[0, 1]) > 0.8
    blind = fitted.assign(covariate_tilt=0 * fitted.covariate_tilt)
    without = blind.weathergen.decode(record(), covariates=pressure())
    assert decoded.log_likelihood > without.log_likelihood + 50


def test_the_command_line_fills_gaps_with_covariates(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gappy = WIND.isel(time=slice(400)).drop_isel(time=range(100, 120))
    for name, data in {"m": model("msvar"), "r": gappy, "c": DAILY}.items():
        data.to_netcdf(f"{name}.nc")
    command = "infill m.nc r.nc --covariates c.nc --seed 1 -o e.zarr"
    assert main(command.split()) == 0
    expected = model("msvar").weathergen.infill(gappy, seed=1, covariates=DAILY)
    assert_same(xr.open_zarr("e.zarr"), expected)
