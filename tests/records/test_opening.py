"""The kinds of path and file that the command line is given."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.support import as_speed, wind_grid
from xwindgen.cli import main
from xwindgen.cli.opening import open_files

TIME = pd.date_range("2001-01-01", periods=24, freq="6h", unit="ns")


def test_a_quoted_pattern_may_start_at_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    record = wind_grid(TIME)
    for name in "uv":
        record[[name]].to_netcdf(tmp_path / f"rec_{name}.nc")
    xr.testing.assert_equal(open_files(["~/rec*.nc"]), record)
    xr.testing.assert_equal(open_files(["~/rec_u.nc"]), record[["u"]])


@pytest.mark.parametrize("name", ["mast.csv", "MAST.CSV", "mast.csv.gz"])
def test_a_table_is_refused_with_a_conversion_that_works(tmp_path, monkeypatch, capsys, name):
    monkeypatch.chdir(tmp_path)
    series = as_speed(wind_grid(TIME)).wind_speed[:, 0, 0].to_series()
    series.to_csv(name)
    assert main(["fit", name, "-o", "model.zarr"]) == 1
    [line] = capsys.readouterr().err.splitlines()
    exec(line.partition("'time': ")[2], {"pandas": pd})
    np.testing.assert_allclose(open_files(["record.nc"]).wind_speed, series)


def write_grib(path, fields):
    """`fields` are (time, 2, 2), by their ECMWF parameter numbers."""
    eccodes = pytest.importorskip("eccodes")
    pytest.importorskip("cfgrib")
    grid = {
        "Ni": 2,
        "Nj": 2,
        "latitudeOfFirstGridPointInDegrees": 55,
        "latitudeOfLastGridPointInDegrees": 54,
        "longitudeOfFirstGridPointInDegrees": 5,
        "longitudeOfLastGridPointInDegrees": 6,
        "iDirectionIncrementInDegrees": 1,
        "jDirectionIncrementInDegrees": 1,
    }
    with path.open("wb") as file:
        for parameter, field in fields.items():
            for stamp, values in zip(TIME, field.values, strict=True):
                message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
                when = {"dataDate": int(f"{stamp:%Y%m%d}"), "dataTime": 100 * stamp.hour}
                for key, value in (grid | when | {"paramId": parameter}).items():
                    eccodes.codes_set(message, key, value)
                eccodes.codes_set_values(message, values.ravel())
                eccodes.codes_write(message, file)
                eccodes.codes_release(message)


def test_grib_opens_with_all_its_heights_and_fits(tmp_path):
    record, path = wind_grid(TIME, (2, 2)), tmp_path / "download"
    write_grib(path, {167: record.u + 280, 165: record.u, 166: record.v})
    opened = open_files([str(path)])
    assert set(opened) == {"t2m", "u10", "v10"}
    np.testing.assert_allclose(opened.v10, record.v, atol=1e-3)
    options = ["-v", "u10", "-m", "markov", "--set", "season=None", "--traceback"]
    assert main(["fit", str(path), "-o", str(tmp_path / "model.zarr"), *options]) == 0
    assert xr.open_zarr(tmp_path / "model.zarr").weathergen.simulate().indexes["time"].equals(TIME)
    assert {file.name for file in tmp_path.iterdir()} == {"download", "model.zarr"}


def test_grib_without_cfgrib_says_what_to_install(tmp_path, monkeypatch):
    (tmp_path / "era5.grib").write_bytes(b"GRIB")
    monkeypatch.setattr("xwindgen.cli.opening.find_spec", lambda name: None)
    with pytest.raises(ImportError, match="pip install cfgrib"):
        open_files([str(tmp_path / "era5.grib")])
