"""Several drivers, read lazily."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr

from tests.models.covariates.records import driven_model, pressure
from tests.support import assert_same, no_compute
from xwindgen.cli import main

LABELS = ["r2i1p1f1", "r10i1p1f1", "r1i1p1f1"]
SINGLES = [pressure("2030-01-01", 120, seed=seed) for seed in range(3)]
DRIVERS = xr.concat(SINGLES, "member_id").assign_coords(member_id=LABELS)


def follow(covariates, **options):
    return driven_model().weathergen.simulate(covariates=covariates, seed=1, **options)


@pytest.mark.parametrize("chunks", [None, {"member_id": 2, "time": 7, "x": 1}], ids=str)
def test_member_n_follows_driver_n(chunks):
    drivers = DRIVERS.chunk(chunks) if chunks else DRIVERS
    ensemble = follow(drivers, members=[1, 3, 5], chunks={"realization": 2, "time": 97})
    assert ensemble.driver.values.tolist() == [LABELS[1], LABELS[0], LABELS[2]]
    assert ensemble.chunks["realization"] == (2, 1)
    singles = [follow(SINGLES[n % 3], members=[n]) for n in (1, 3, 5)]
    assert_same(ensemble.drop_vars("driver"), xr.concat(singles, "realization"))


def test_there_is_one_member_for_each_driver_by_default():
    numbered = DRIVERS.drop_vars("member_id").rename(member_id="realization")
    assert follow(numbered).driver.values.tolist() == [0, 1, 2]
    assert "driver" not in follow(SINGLES[0]).coords


def test_a_large_ensemble_of_drivers_is_read_only_where_it_is_needed():
    read = []

    def block(block_id=None):
        read.append(block_id[:2])
        return pressure(days=360, seed=block_id[0]).p.values[None]

    values = da.map_blocks(block, chunks=((1,) * 50, (360,) * 150, (3,)), meta=np.empty((0, 0, 0)))
    time = xr.date_range("1951-01-01", periods=150 * 360)
    drivers = xr.DataArray(values, {"time": time, "x": DRIVERS.x}, ("realization", "time", "x"))
    drivers = drivers.rename("p").assign_attrs(units="hPa")
    driven_model()
    with no_compute():
        ensemble = follow(drivers, chunks={"time": 1200})
        follow(drivers, reference=(1961, 1990), bias="monthly", years=1)
    assert not read
    assert dict(ensemble.sizes) == {"realization": 50, "time": 4 * len(time), "station": 3}
    assert np.isfinite(ensemble.wind_speed[7, :, :10]).all()
    assert set(read) == {(7, 0)}


def test_values_are_checked_where_they_are_read():
    broken = DRIVERS.copy(deep=True)
    broken.p[1, 10, 0] = -9999
    message = "of member_id r10i1p1f1 are missing for 4 of.*2030-01-11"
    with pytest.raises(ValueError, match=message):
        follow(broken)
    ensemble = follow(broken.chunk(member_id=1, time=5))
    ensemble.isel(realization=0).compute()
    with pytest.raises(ValueError, match=message):
        ensemble.compute()
    with pytest.raises(ValueError, match="missing for 4 of"):
        follow(broken.chunk().drop_isel(time=3))
    far = follow(DRIVERS.assign(p=DRIVERS.p.copy(data=DRIVERS.p.values + 20)).chunk())
    with pytest.warns(UserWarning, match="far outside the fitted range"):
        far.compute()


def test_a_value_like_a_marker_is_kept_in_a_chunk_of_its_own():
    driver = SINGLES[0].isel(time=slice(6)).copy(deep=True)
    driver.p[2, 0] = 999
    assert_same(follow(driver.chunk(time=1, x=1)), follow(driver))


def test_jobs_share_a_store_that_names_the_drivers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DRIVERS.to_netcdf("drivers.nc")
    DRIVERS.isel(member_id=[1, 0, 2]).to_netcdf("others.nc")
    driven_model().to_netcdf("m.nc")
    run = "simulate m.nc -o e.zarr --seed 1 --covariates {} --members {}"
    assert main(run.format("drivers.nc", "2:4").split()) == 0
    assert main(run.format("others.nc", "0:2").split()) != 0
    assert main(run.format("drivers.nc", "0:2").split()) == 0
    stored = xr.open_zarr("e.zarr")
    assert stored.driver.values.tolist() == [*LABELS, LABELS[0]]
    assert_same(stored.drop_vars("driver"), follow(DRIVERS, members=4).drop_vars("driver"))
