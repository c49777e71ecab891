import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwindgen
from tests.support import as_polar, as_speed, as_stations, grid_model, wind_grid


def like_era5():
    grid = wind_grid().rename(u="u100", v="v100", time="valid_time", lat="latitude")
    for name in grid.data_vars:
        grid[name].attrs = {"units": "m s**-1", "standard_name": "unknown", "GRIB_paramId": 1}
        grid[name].encoding = {"dtype": "int16", "scale_factor": 1e-4, "chunksizes": (7, 1, 1)}
    return grid.assign_coords(number=0, expver=("valid_time", ["0001"] * grid.sizes["valid_time"]))


def rotated():
    grid = wind_grid().rename(lat="rlat", lon="rlon")
    grid.rlat.attrs = {"standard_name": "grid_latitude", "units": "degrees", "bounds": "rlat_bnds"}
    grid.rlon.attrs = {"standard_name": "grid_longitude", "units": "degrees"}
    lat, lon = xr.broadcast(grid.rlat - 9, grid.rlon + 9)
    pole = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 39.25,
        "grid_north_pole_longitude": -162.0,
    }
    for name in grid.data_vars:
        grid[name].attrs |= {"grid_mapping": "rotated_pole", "cell_methods": "time: mean"}
    return grid.assign_coords(lat=(lat.dims, lat.values), lon=(lon.dims, lon.values)).assign(
        rotated_pole=((), np.bytes_(""), pole),
        rlat_bnds=(("rlat", "bnds"), grid.rlat.values[:, None] + [0.5, -0.5]),
    )


def passes_checker(path):
    checker = Path(sys.executable).with_name("compliance-checker")
    return subprocess.run([checker, "--test=cf:1.11", path], check=False).returncode == 0


@pytest.mark.parametrize("make", [like_era5, rotated, lambda: as_stations(as_polar(wind_grid()))])
@pytest.mark.slow
def test_a_netcdf_copy_passes_the_cf_checker(make, tmp_path):
    record = make()
    ensemble = record.weathergen.fit(regimes=2).weathergen.simulate(periods=30, members=2, seed=1)
    ensemble.weathergen.to_zarr(tmp_path / "wind.zarr")
    stored = xr.open_zarr(tmp_path / "wind.zarr")
    xr.testing.assert_equal(stored.compute(), ensemble.compute())
    ensemble.to_netcdf(tmp_path / "wind.nc")
    assert passes_checker(tmp_path / "wind.nc")
    if "station" in record.dims:
        assert stored.station.values.tolist() == record.station.values.tolist()
        assert stored.station.attrs["cf_role"] == "timeseries_id"
    if "rotated_pole" in record:
        assert stored[stored.u.attrs["grid_mapping"]].attrs["grid_north_pole_latitude"] == 39.25
        np.testing.assert_array_equal(stored[stored.rlat.attrs["bounds"]], record.rlat_bnds)


def means(time, methods="area: time: mean"):
    record = as_speed(wind_grid(time, (1, 1)))
    record.wind_speed.attrs["cell_methods"] = methods
    return record.weathergen.fit("par")


@pytest.mark.parametrize(
    ("time", "first"),
    [
        (pd.date_range("2001-01-01", periods=800), ["2031-01-01", "2031-01-02"]),
        (pd.date_range("2001-01-01 12:00", periods=800), ["2031-01-01", "2031-01-02"]),
        (
            pd.date_range("2001-01-01 03:00", periods=2000, freq="6h"),
            ["2031-01-01", "2031-01-01 06"],
        ),
        (pd.date_range("1961-01-31", periods=480, freq="ME"), ["2031-01-01", "2031-02-01"]),
        (xr.date_range("2001", periods=800, calendar="360_day"), ["2031-01-01", "2031-01-02"]),
    ],
    ids=["midnight", "noon", "middle of 6 hours", "end of month", "360 days"],
)
def test_means_over_time_have_bounds(time, first, tmp_path):
    run = means(time).weathergen.simulate(start="2031-01-01", periods=40, seed=1)
    run.weathergen.to_zarr(tmp_path / "wind.zarr")
    run.to_netcdf(tmp_path / "wind.nc")
    for ensemble in (
        run,
        xr.open_zarr(tmp_path / "wind.zarr"),
        xr.load_dataset(tmp_path / "wind.nc"),
    ):
        assert list(ensemble.data_vars) == ["wind_speed"]
        bounds = ensemble[ensemble.time.attrs["bounds"]].values
        assert [pd.Timestamp(str(edge)) for edge in bounds[0]] == list(map(pd.Timestamp, first))
        assert (bounds[1:, 0] == bounds[:-1, 1]).all()
        assert (
            (bounds[:, 0] <= ensemble.time.values) & (ensemble.time.values < bounds[:, 1])
        ).all()


@pytest.mark.parametrize("methods", ["area: mean time: point", "area: mean (comment: time: any)"])
def test_instants_have_no_bounds(methods):
    run = means(pd.date_range("2001", periods=800), methods).weathergen.simulate(periods=5)
    assert set(run.dims) == set(run.wind_speed.dims)
    assert "bounds" not in run.time.attrs
    assert "CF-1.12" in run.attrs["Conventions"].split()


def test_a_store_begun_by_a_release_without_bounds_is_resumed(tmp_path):
    run = means(pd.date_range("2001", periods=800)).weathergen.simulate(periods=9, seed=1)
    earlier = run.drop_vars("time_bnds").copy(deep=True)
    del earlier.time.attrs["bounds"]
    earlier.attrs["history"] = run.history.replace(xwindgen.__version__, "0.0.1")
    earlier.weathergen.to_zarr(tmp_path / "wind.zarr")
    (tmp_path / "wind.zarr/wind_speed/c/0/0/0/0").unlink()
    run.weathergen.to_zarr(tmp_path / "wind.zarr", resume=True)
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "wind.zarr"), earlier)


def test_an_ensemble_with_bounds_is_shared_refitted_and_evaluated(tmp_path):
    model, store = means(pd.date_range("2001", periods=800)), tmp_path / "wind.zarr"
    for members in [2, 3], [0, 1]:
        run = model.weathergen.simulate(members=members, seed=1)
        run.weathergen.to_zarr(store, shared=True)
    ensemble = xr.open_zarr(store)
    xr.testing.assert_equal(ensemble.time_bnds, run.time_bnds)
    member = ensemble.isel(realization=0)
    assert "time_bnds" in member.weathergen.fit("par").weathergen.simulate(periods=3).coords
    assert member.weathergen.evaluate(ensemble).attrs["xwindgen_kind"] == "report"


def test_the_checker_can_fail(tmp_path):
    like_era5().drop_encoding().to_netcdf(tmp_path / "raw.nc")
    assert not passes_checker(tmp_path / "raw.nc")


def test_provenance_is_enough_to_repeat_a_run():
    ensemble = grid_model().weathergen.simulate(periods=20)
    assert ensemble.attrs["xwindgen_version"] == xwindgen.__version__
    assert json.loads(ensemble.attrs["xwindgen_settings"])["options"]["regimes"] == 3
    assert ensemble.u.attrs["standard_name"] == "eastward_wind"
    again = grid_model().weathergen.simulate(periods=20, seed=ensemble.attrs["xwindgen_seed"])
    xr.testing.assert_identical(again.compute(), ensemble.compute())
    other = grid_model().weathergen.simulate(periods=20)
    assert other.attrs["xwindgen_seed"] != ensemble.attrs["xwindgen_seed"]
