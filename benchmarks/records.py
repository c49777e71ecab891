"""The real records that the benchmarks use, read from the folder $XWINDGEN_DATA.

docs/records.md says where each can be had, and how it is laid out.
"""

import os
from pathlib import Path

import xarray as xr

# Each record's files and its wind.
RECORDS = {
    "Horns Rev": ("era5_hornsrev/*.nc", ["u100", "v100"]),
    "Horns Rev, two heights": ("era5_hornsrev/*.nc", ["u10", "v10", "u100", "v100"]),
    "Kerala": ("era5land_kerala_daily/*.nc", ["u10", "v10"]),
    "Brittany": ("brittany_erai_speed.nc", ["wind_speed"]),
    "Ireland": ("irish_wind.nc", ["wind_speed"]),
    "Petrolina": ("inmet_petrolina_hourly.nc", ["wind_speed"]),
    "Australia": ("barra2_australia_hourly.nc", ["uas", "vas"]),
    "Europe": ("era5_europe_countries_hourly.nc", ["ws100"]),
    "ECA&D": ("ecad_europe_daily.nc", ["sfcWind"]),
    "Brazil": ("inmet_brazil_hourly.nc", ["sfcWind"]),
}

# What a joint model fits beside the wind.
BESIDE_WIND = {
    "ECA&D": ["tas", "tasmin", "tasmax", "pr", "rsds", "hurs"],
    "Europe": ["tas", "rsds"],
    "Brazil": ["tas", "rsds", "pr", "hurs"],
    "Kerala": ["t2m", "d2m", "tp"],
}


def load(name: str, joint: bool = False) -> xr.Dataset:
    pattern, variables = RECORDS[name]
    folder = os.environ.get("XWINDGEN_DATA")
    if not folder or not (files := sorted(Path(folder).glob(pattern))):
        raise SystemExit(f"Set XWINDGEN_DATA to a folder that has {pattern}: see docs/records.md.")
    with xr.open_mfdataset(files, data_vars="minimal", coords="minimal", compat="override") as data:
        record = data[variables + BESIDE_WIND[name] if joint else variables].load()
    return record.isel(station=slice(None, None, 4)) if name == "Brazil" else record
