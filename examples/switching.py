"""Choose a number of regimes, decode a new year, and follow the weather across a few sites.

Runs on artificial data and writes to the current directory.
"""

import numpy as np

import xwindgen

grid = xwindgen.sample().isel(time=slice(None, None, 2))  # every 6 hours
print("regions along one latitude:", grid.weathergen.regions(3).region[0].values)

# A transect from west to east. The last year is kept out of the fits.
wind = grid.isel(latitude=0, longitude=slice(0, 8, 2))
past, new = wind.sel(time=slice("2003")), wind.sel(time="2004")

scores = past.weathergen.select("msvar", regimes=[1, 2, 3], order=1)
regimes = int(scores.bic.idxmin())
model = past.weathergen.fit("msvar", regimes=regimes, order=1)
print(model.weathergen.summary())

decoded = model.weathergen.decode(new)
speed = (
    np.hypot(wind.u100, wind.v100)
    .assign_attrs(standard_name="wind_speed", long_name="wind speed", units="m s-1")
    .to_dataset(name="wind_speed")
)
means = (
    speed.wind_speed.sel(time="2004").groupby(decoded.regime.where(decoded.regime >= 0)).mean(...)
)
print("mean speed of each regime in 2004:", means.values.round(1))

# Regimes may also be given, here as daily weather types of the whole field.
types = xwindgen.weather_types(grid.u100.resample(time="1D").mean(), 4)
typed = past.weathergen.fit("msvar", regimes=types, order=1)
ensemble = typed.weathergen.simulate(start="2030-01-01", periods=1460, members=10, seed=1)
ensemble.weathergen.to_zarr("typed.zarr", overwrite=True)

# One regional wind, which each site sees a little early or a little late.
latent = speed.sel(time=slice("2003")).weathergen.fit("state_space")
print(f"regional wind: rho {latent.rho:.2f}; loadings at t + 1, t and t - 1, from the west:")
print(latent.loadings.values.round(2))
print(
    "one-step MSPE in 2004:", latent.weathergen.decode(speed.sel(time="2004")).mspe.values.round(2)
)
