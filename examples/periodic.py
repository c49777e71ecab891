"""Simulate monthly inflows to a cascade of reservoirs, and ask how bad a drought can get.

Runs on artificial data and writes to the current directory. It needs ``xwindgen[vine]``.
"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

import xwindgen

# Sixty years at six gauges. Rain is more alike the closer they are, and the first three are on
# one river.
names = ["spring", "gorge", "delta", "hills", "lake", "plain"]
longitude = np.array([-55.0, -54.7, -53.5, -52.0, -51.5, -48.0])
time = pd.date_range("1961-01-01", periods=720, freq="MS")
likeness = np.exp(-np.abs(longitude[:, None] - longitude) / 4)
rain = np.random.default_rng(0).multivariate_normal(np.zeros(6), likeness, len(time))
wet_season = np.cos(2 * np.pi * (time.month.values[:, None] - 2) / 12)
flow = np.exp(4 + 0.8 * wet_season + 0.25 * lfilter([1], [1, -0.7], rain, axis=0))
flow[:, :3] = flow[:, :3].cumsum(axis=1)
record = xr.Dataset(
    {"flow": (("time", "gauge"), flow, {"units": "m3 s-1", "long_name": "artificial inflow"})},
    {"time": time, "gauge": names, "lon": ("gauge", longitude), "lat": ("gauge", [-14.0] * 6)},
)

adjacent = pd.DataFrame(0, names, names)
for upper, lower in [("spring", "gorge"), ("gorge", "delta")]:
    adjacent.loc[upper, lower] = adjacent.loc[lower, upper] = 1

model = record.weathergen.fit(
    xwindgen.DVine(spatial="spatial_vine"), "flow", pair_covariates={"adjacent": adjacent}
)
print(model.weathergen.summary())
print(model.spatial_coefficient.long_name, model.spatial_coefficient.values.round(2))


def driest_year(inflow: xr.DataArray) -> xr.DataArray:
    """The lowest yearly inflow to the whole system, as a share of the record's mean."""
    total = inflow.sum("gauge").coarsen(time=12).mean()
    return total.min("time") / record.flow.sum("gauge").mean()


print(f"record: the driest year has {driest_year(record.flow):.0%} of the mean inflow")
models = {
    "dvine, spatial vine": model,
    "par, gaussian": record.weathergen.fit("par", "flow"),
    "par, independent": record.weathergen.fit("par", "flow", spatial="independent"),
}
for name, candidate in models.items():
    ensemble = candidate.weathergen.simulate(start="2030", periods=720, members=100, seed=1)
    low, middle = driest_year(ensemble.flow.compute()).quantile([0.05, 0.5]).values
    print(f"{name}: {middle:.0%} in a typical sixty years, {low:.0%} in the worst of twenty")

scenarios = model.weathergen.simulate(start="2030", periods=60, members=200, seed=1)
scenarios.weathergen.to_zarr("inflows.zarr", overwrite=True)
