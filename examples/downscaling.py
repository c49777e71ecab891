"""Learn fine, 3-hourly wind from coarse daily means, and downscale a climate model with it.

Runs on artificial data and writes to the current directory.
"""

import numpy as np
import xarray as xr

import xwindgen

fine = xwindgen.sample().isel(latitude=slice(4), longitude=slice(8, 12))
coarse = fine.coarsen(latitude=2, longitude=2).mean().resample(time="D").mean()
model = fine.sel(time=slice("2001", "2003")).weathergen.fit(covariates=coarse)
print(model.weathergen.summary())

# A year that the fit has not seen shows how well the members follow their driver.
truth = fine.u100.sel(time="2004")
members = model.weathergen.simulate(covariates=coarse.sel(time="2004"), members=20, seed=1)
daily = [u.coarsen(time=8).mean() for u in (members.u100.compute(), truth)]
print(f"correlation of daily means with the truth: {xr.corr(*daily):.3f}")

# This stands in for a climate model: it has no leap days, and blows 30% too hard.
with xr.set_options(keep_attrs=True):
    climate = 1.3 * coarse.convert_calendar("noleap")
ensemble = model.weathergen.simulate(covariates=climate, reference=(2001, 2003), members=3, seed=1)
ensemble.weathergen.to_zarr("downscaled.zarr", overwrite=True)

for name, wind in [("record", fine), ("downscaled", xr.open_zarr("downscaled.zarr"))]:
    print(f"{name}: mean speed {np.hypot(wind.u100, wind.v100).mean().compute():.2f} m/s")
