"""Fit an artificial atlite cutout, and turn a member into wind and solar power with atlite.

Needs the ``examples`` extra. Writes record.nc and member.nc into the current directory, and
downloads nothing.
"""

import warnings

import atlite
import numpy as np
import xarray as xr
from atlite.pv.solar_position import SolarPosition

import xwindgen

WEATHER = ["wnd100m", "roughness", "influx_direct", "influx_diffuse", "albedo", "temperature"]
SOLAR_CONSTANT = 1361  # W m-2


def sun_over(data: xr.Dataset) -> dict[str, xr.DataArray]:
    """What a cutout says of the sun. It follows from date and place, so it is not simulated."""
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        sun = SolarPosition(data.chunk(time=-1)).transpose("time", "y", "x").compute()
    top = (SOLAR_CONSTANT * np.sin(sun.altitude).clip(min=0)).assign_attrs(units="W m**-2")
    return {"solar_altitude": sun.altitude, "solar_azimuth": sun.azimuth, "influx_toa": top}


def as_cutout(weather: xr.Dataset, path: str) -> atlite.Cutout:
    data = weather[WEATHER].assign(sun_over(weather))
    data.assign_attrs(module="era5", prepared_features=["wind", "influx", "temperature"]).to_netcdf(
        path
    )
    return atlite.Cutout(path, chunks={"time": -1})


def artificial_weather() -> xr.Dataset:
    """The sample on 3 by 4 cells across its coast, under the names and units of a cutout."""
    sample = xwindgen.sample(["u100", "v100", "tas", "rsds"]).drop_attrs()
    sample = sample.isel(latitude=slice(4, 7), longitude=slice(4, None, 3))
    sample = sample.rename(latitude="y", longitude="x").assign_coords(
        lon=lambda d: d.x, lat=lambda d: d.y
    )
    speed, top = np.hypot(sample.u100, sample.v100), sun_over(sample)["influx_toa"]
    clearness = (sample.rsds / top.clip(min=1)).clip(max=0.8)
    diffuse = sample.rsds * (1.25 - 1.4 * clearness).clip(0.15, 1)
    fields = {
        "wnd100m": (speed, "m s**-1"),
        "roughness": ((3e-5 + 2e-6 * speed**2).where(sample.land_fraction < 0.5, 0.1), "m"),
        "influx_direct": (sample.rsds - diffuse, "W m**-2"),
        "influx_diffuse": (diffuse, "W m**-2"),
        "albedo": (
            (0.06 + 0.1 * sample.land_fraction + 0.05 * clearness).where(sample.rsds > 0, 0),
            "(0 - 1)",
        ),
        "temperature": (sample.tas, "K"),
    }
    weather = {name: field.assign_attrs(units=units) for name, (field, units) in fields.items()}
    return xr.Dataset(weather, attrs={"source": "artificial"}).transpose("time", "y", "x")


def capacity_factors(cutout: atlite.Cutout) -> dict[str, float]:
    wind = cutout.wind(turbine="Vestas_V112_3MW", aggregate_time="mean")
    solar = cutout.pv(panel="CSi", orientation="latitude_optimal", aggregate_time="mean")
    return {"wind": float(wind.mean()), "solar": float(solar.mean())}


record = as_cutout(artificial_weather(), "record.nc")
model = record.data.weathergen.fit(variables=WEATHER)
print(model.weathergen.summary())

# Fifty years, so that the luck of a few windy ones does not decide the comparison.
ensemble = model.weathergen.simulate(start="2030", years=50, seed=1)
member = as_cutout(ensemble.isel(realization=0).compute(), "member.nc")

expected, found = capacity_factors(record), capacity_factors(member)
for source in expected:
    error = found[source] / expected[source] - 1
    print(f"{source}: record {expected[source]:.3f}, member {found[source]:.3f} ({error:+.1%})")
    assert abs(error) < 0.03, f"The {source} capacity factor is not the record's."
