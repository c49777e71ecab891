import numpy as np
import pandas as pd
import xarray as xr

from tests.support import red_noise
from xwindgen.margins.cycles import waves
from xwindgen.models.covariates.response import Response


def test_the_response_changes_with_the_season_only_where_that_helps():
    time, rng = pd.date_range("2001-01-01", "2004-12-31"), np.random.default_rng(0)
    index = xr.DataArray(red_noise(rng, (len(time),), 0.7), {"time": time}, name="nao")
    winter = np.cos(2 * np.pi * (index.time.dt.dayofyear - 20) / 365)
    mean = xr.concat([2 * winter * index, 2 * index], "station")
    record = (mean + rng.standard_normal(mean.shape)).to_dataset(name="anomaly")
    model = record.sel(time=slice("2003")).weathergen.fit(
        "msvar", "anomaly", regimes=1, covariates=index
    )
    assert (model.covariate_seasonal_slope[1] == 0).all()
    run = model.weathergen.simulate(covariates=index.sel(time="2004"), members=25, seed=1)
    # The members leave 0.2 of noise. One slope for the whole year would be off by 1.4.
    assert ((run.anomaly.mean("realization") - mean).std("time") < 0.3).all()


def test_sunny_days_have_a_wide_range_and_a_warming_is_the_same_at_all_hours():
    days, rng = pd.date_range("2001-01-01", periods=400), np.random.default_rng(0)
    sun, other = rng.standard_normal((2, len(days)))
    variables = {"sun": ("time", sun), "t": ("time", 10 + 2 * other, {"units": "degC"})}
    daily = xr.Dataset(variables, {"time": days})
    swing = np.outer(4 + sun + 0.5 * other, [-1, 0, 1, 0]).ravel()
    values = daily.t.values.repeat(4) + swing + 0.3 * rng.standard_normal(len(swing))
    time = pd.date_range("2001-01-01", periods=len(values), freq="6h")
    record = xr.Dataset({"t": ("time", values, daily.t.attrs)}, {"time": time})
    model = record.weathergen.fit("msvar", "t", regimes=1, covariates=daily)
    now, warmer = (
        model.weathergen.simulate(covariates=driver, seed=1).t.values.reshape(-1, 4)
        for driver in (daily, daily.assign(t=daily.t.copy(data=daily.t.values + 3)))
    )
    assert np.corrcoef(now[:, 2] - now[:, 0], sun)[0, 1] > 0.6  # else 0, within 0.1
    assert np.ptp((warmer - now).mean(0)) < 0.05  # the record's own link would give 1.5


def test_no_fold_holds_one_season_of_every_year():
    phase, rng = np.arange(4 * 365) / 365, np.random.default_rng(0)
    basis = np.vstack([np.ones(len(phase)), waves(phase, 6)])
    response = Response(basis, rng.standard_normal((1, len(phase))), np.ones(1))
    errors = response.split(rng.standard_normal((1, 1, len(phase))))[1]
    assert errors.std() < 1.05  # known to 0.02; a season's cycle out of the others gives far more
