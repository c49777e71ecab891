import numpy as np
import pandas as pd
import xarray as xr

from tests.support import red_noise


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
