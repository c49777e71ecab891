"""Files as they were downloaded either fit and simulate, or are refused for a true reason."""

import numpy as np
import pytest
import xarray as xr

from xwindgen.cli import main

QUICK = "-m markov --set spatial=independent"


@pytest.mark.parametrize(
    ("files", "options"),
    [
        ("inmet_petrolina_hourly.nc", f"-v wind_speed {QUICK}"),
        ("la_haute_borne_scada_10min.nc", f"-v wind_speed {QUICK}"),
        ("nclimdiv_precip_monthly.nc", f"-v pr {QUICK}"),
        ("ons_newave_monthly.nc", f"-v streamflow {QUICK}"),
        ("spi_ref_climate_indices.nc", "-v pr"),
        ("odd/cordex_pr_rotated_noleap/*.nc", f"-v pr {QUICK}"),
        ("odd/cordex_sfcwind_rotated/*.nc", ""),
        ("odd/era5_monthly_expver/*.nc", ""),
        ("odd/pr_cmip5_calendars/*CanESM2*.nc", f"-v pr {QUICK} --set season=None"),
        ("odd/pr_cmip5_calendars/*HadGEM2*.nc", f"-v pr {QUICK} --set season=None"),
        ("odd/merra2_reskit_short/*.nc4", f"-v U50M {QUICK}"),
    ],
)
@pytest.mark.slow
def test_a_file_fits_and_simulates(data, tmp_path, files, options):
    model, store = str(tmp_path / "model.zarr"), str(tmp_path / "out.zarr")
    assert main(["fit", str(data / files), "-o", model, *options.split(), "--traceback"]) == 0
    assert main(["simulate", model, "-o", store, "--periods", "70", "--traceback"]) == 0
    ensemble, fitted = xr.open_zarr(store), xr.open_zarr(model).status.compute() == 0
    for name in set(ensemble.data_vars) - {"regime"}:
        assert np.isfinite(ensemble[name]).where(fitted, True).all()
        if "rotated" in files:
            assert "grid_north_pole_latitude" in ensemble[ensemble[name].grid_mapping].attrs


@pytest.mark.parametrize(
    ("files", "options", "reason"),
    [
        ("odd/cmip5_uv_global_monthly/*.nc", "", "has 12 time steps"),
        ("odd/era5_bengal_newcds/*.nc", "", "irregular: mostly 6 hours"),
        ("odd/merra2_reskit_short/*.nc4", "", "several winds"),
        ("odd/merra2_reskit_short/*.nc4", "-v U50M V50M", "has 71 time steps"),
        ("odd/pr_cmip5_calendars/*.nc", "-v pr", "different calendars"),
        ("ouessant_direction.nc", "", "cannot fit 'wind_from_direction'"),
    ],
)
def test_a_file_is_refused_for_a_true_reason(data, tmp_path, capsys, files, options, reason):
    assert main(["fit", str(data / files), "-o", str(tmp_path / "m.zarr"), *options.split()]) == 1
    assert reason in capsys.readouterr().err


def test_an_impossible_reading_never_reaches_the_ensemble(data):
    record = xr.load_dataset(data / "nyc_asos_hourly.nc")
    with pytest.warns(UserWarning, match="^1 value"):
        model = record.weathergen.fit()
    assert model.weathergen.simulate(members=5, seed=1).wind_speed.max() < 50
