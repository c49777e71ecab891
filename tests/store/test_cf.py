import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xwindgen
from tests.support import as_polar, as_stations, grid_model, wind_grid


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
        grid[name].attrs["grid_mapping"] = "rotated_pole"
    return grid.assign_coords(lat=(lat.dims, lat.values), lon=(lon.dims, lon.values)).assign(
        rotated_pole=((), np.bytes_(""), pole),
        rlat_bnds=(("rlat", "bnds"), grid.rlat.values[:, None] + [0.5, -0.5]),
    )


def passes_checker(path):
    checker = Path(sys.executable).with_name("compliance-checker")
    return subprocess.run([checker, "--test=cf:1.11", path], check=False).returncode == 0


@pytest.mark.parametrize("make", [like_era5, rotated, lambda: as_stations(as_polar(wind_grid()))])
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
