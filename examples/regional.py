"""Fit a grid, simulate a century, and ask it what four years cannot tell.

Runs on artificial data and writes to the current directory. For real data, replace the sample
with ``xr.open_mfdataset("era5_*.nc")``.
"""

import numpy as np
import xarray as xr

import xwindgen

record = xwindgen.sample().isel(latitude=slice(4), longitude=slice(6))
model = record.weathergen.fit(variables=["u100", "v100"])
print(model.weathergen.summary())

# A part of a model gives the values that the whole would have there.
site = {"latitude": 51.0, "longitude": -1.0}
century = model.sel(site).weathergen.simulate(start="2030-01-01", periods=292_192, seed=1)
century.weathergen.to_zarr("century.zarr", overwrite=True)

for name, wind in [("record", record.sel(site)), ("century", xr.open_zarr("century.zarr"))]:
    speed = np.hypot(wind.u100, wind.v100).compute()
    yearly = speed.groupby("time.year").mean()
    print(
        f"{name}: mean {speed.mean():.2f} m/s, calmest year {yearly.min():.2f} m/s, "
        f"strongest wind {speed.max():.1f} m/s"
    )
