"""Several variables of the artificial sample, from their own daily means."""

from functools import cache

import numpy as np
import pytest
import xarray as xr

import xwindgen
from tests.support import assert_same

pytestmark = pytest.mark.slow
NAMES = ["tas", "rsds", "pr"]


@cache
def fitted():
    record = xwindgen.sample(NAMES).isel(latitude=[0], longitude=[0, 8])
    daily = record.resample(time="D").mean()
    model = record.sel(time=slice("2003")).weathergen.fit(
        variables=NAMES, regimes=1, covariates=daily
    )
    return model, record.sel(time="2004"), daily.sel(time="2004")


def follow(driver, **options):
    return fitted()[0].weathergen.simulate(covariates=driver, seed=1, **options).compute()


def test_each_variable_follows_its_own_daily_means_within_its_bounds():
    _, truth, driver = fitted()
    members = follow(driver, members=3)
    daily = members[NAMES].coarsen(time=8, coord_func="min").mean()
    weather = [d - d.rolling(time=31, center=True, min_periods=1).mean() for d in (daily, driver)]
    for name, least in {"tas": 0.95, "rsds": 0.95, "pr": 0.75}.items():
        assert xr.corr(*(d[name] for d in weather), "time").min() > least
        assert abs(members[name].diff("time").std() / truth[name].diff("time").std() - 1) < 0.2
    assert abs((members.pr > 0).mean() - (truth.pr > 0).mean()) < 0.03
    assert_same(follow(driver.chunk(time=40), members=3, chunks={"time": 501}), members)


@pytest.mark.filterwarnings("ignore:The covariates lie far")
def test_a_warming_beyond_the_record_passes_in_full():
    _, truth, driver = fitted()
    warm = driver.copy(data={"tas": driver.tas + 15, "rsds": 2 * driver.rsds, "pr": driver.pr})
    before, after = follow(driver), follow(warm)
    warmest = before.tas > before.tas.quantile(0.95)
    assert abs((after.tas - before.tas).where(warmest).mean() - 15) < 0.45
    assert after.rsds.max() <= 1.1 * truth.rsds.max()
    assert (after.rsds.sel(time=after.time.dt.hour == 0) == 0).all()
    assert after.pr.min() == 0


def test_a_record_can_be_continued_filled_and_decoded():
    model, truth, driver = fitted()
    past = truth.sel(time=slice("2004-06-01", "2004-06-20 09"))
    warmer = past.copy(deep=True)
    warmer.tas[-1] += 1
    after = [follow(driver, periods=1, initial=record).tas for record in (past, warmer)]
    assert (after[1] - after[0]).min() > 0.1
    gappy = truth.sel(time=slice("2004-05", "2004-07")).where(lambda d: d.time.dt.month != 6)
    filled = model.weathergen.infill(gappy, seed=1, covariates=driver).sel(time="2004-06").compute()
    assert np.isfinite(filled.to_dataarray()).all()
    for name in ("tas", "rsds"):
        daily = filled[name].coarsen(time=8, coord_func="min").mean()
        assert xr.corr(daily, driver[name], "time").min() > 0.9
    decoded = model.weathergen.decode(truth, covariates=driver)
    shuffled = driver.roll(time=100)
    assert (
        decoded.log_likelihood > model.weathergen.decode(truth, covariates=shuffled).log_likelihood
    )
