"""Go on from the end of a record, and fill a gap in it.

Runs on artificial data and writes to the current directory.
"""

import numpy as np
import xarray as xr

import xwindgen

record = xwindgen.sample()[["u100", "v100"]].isel(latitude=slice(3), longitude=slice(3))
model = record.weathergen.fit()
site = {"latitude": 1, "longitude": 1}

# The members start together, and spread out as they forget the record.
outlook = model.weathergen.simulate(initial=record, periods=40, members=50, seed=1)
u = outlook.u100.isel(site).compute()
print(f"last observed u100: {record.u100.isel(site)[-1]:.1f} m/s")
for lead in (1, 4, 40):
    step = u.isel(time=lead - 1)
    print(f"{lead:2} steps on: {step.mean():.1f} +- {step.std():.1f} m/s")

# One site loses 200 steps.
gap = site | {"time": slice(400, 600)}
gappy = record.isel(time=slice(1000)).copy(deep=True)
gappy[gap] = np.nan
model.weathergen.infill(gappy, members=20, seed=1).weathergen.to_zarr("filled.zarr", overwrite=True)
filled, truth = xr.open_zarr("filled.zarr").u100.isel(gap).compute(), record.u100.isel(gap)
error = filled.mean("realization") - truth
print(f"in the gap: error {error.std():.2f} m/s, against a spread of {truth.std():.2f} m/s")
