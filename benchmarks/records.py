"""The real records that the benchmarks use, read from the folder $XWINDGEN_DATA."""

import os
from pathlib import Path

import xarray as xr

RECORDS = {
    "Horns Rev": ("era5_hornsrev/*.nc", ["u100", "v100"]),
    "Kerala": ("era5land_kerala_daily/*.nc", ["u10", "v10"]),
    "Brittany": ("brittany_erai_speed.nc", ["wind_speed"]),
    "Ireland": ("irish_wind.nc", ["wind_speed"]),
    "Petrolina": ("inmet_petrolina_hourly.nc", ["wind_speed"]),
    "Australia": ("barra2_australia_hourly.nc", ["uas", "vas"]),
    "Europe": ("era5_europe_countries_hourly.nc", ["ws100"]),
}


def load(name: str) -> xr.Dataset:
    pattern, variables = RECORDS[name]
    files = sorted(Path(os.environ["XWINDGEN_DATA"]).glob(pattern))
    with xr.open_mfdataset(files, data_vars="minimal", coords="minimal", compat="override") as data:
        return data[variables].load()


def time_of(record: xr.Dataset) -> str:
    return next(str(dim) for dim in record.dims if record[dim].dtype.kind == "M")
