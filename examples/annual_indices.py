"""Simulate wind, temperature and rain together, and take climate indices of them with xclim.

Needs the ``examples`` extra. The record is artificial, and nothing is downloaded.
"""

import pandas as pd
import xarray as xr
import xclim

import xwindgen

# xclim takes daily values, with their CF names and units.
steps = xwindgen.sample("all").isel(latitude=slice(4, 7), longitude=slice(4, None, 3))
days = steps.coarsen(time=8, coord_func="min")
record = days.mean()[["u100", "v100", "tas"]].assign(
    tasmin=days.min().tasmin, tasmax=days.max().tasmax, pr=days.mean().pr / 3600
)
record.pr.attrs.update(standard_name="precipitation_flux", units="kg m-2 s-1")
for name, method in {"tas": "mean", "tasmin": "minimum", "tasmax": "maximum", "pr": "mean"}.items():
    record[name].attrs["cell_methods"] = f"time: {method} within days"

model = record.weathergen.fit(variables=list(record))
ensemble = model.weathergen.simulate(start="2030", years=10, members=4, seed=1).persist()


def indices(weather: xr.Dataset) -> xr.Dataset:
    """For each year, cell and member. The ensemble goes in as it is."""
    return xr.Dataset(
        {
            "heating degree days": xclim.atmos.heating_degree_days(ds=weather),
            "frost days": xclim.atmos.frost_days(ds=weather),
            "daily range (K)": xclim.atmos.daily_temperature_range(ds=weather),
            "rain (mm)": xclim.atmos.precip_accumulation(pr=weather.pr),
            "wet days": xclim.atmos.wetdays(ds=weather),
        }
    ).mean(("latitude", "longitude"))


ours, theirs = indices(record).to_dataarray(), indices(ensemble).to_dataarray().compute()
years = ("time", "realization")
table = pd.DataFrame(
    {
        "record": ours.mean("time").to_series(),
        "ensemble": theirs.mean(years).to_series(),
        "1 year in 20, low": theirs.quantile(0.05, years).to_series(),
        "high": theirs.quantile(0.95, years).to_series(),
    }
)
print(table.rename_axis(None).round(1).to_string())
assert theirs.notnull().all(), "xclim found gaps in the ensemble."
assert (abs(table.ensemble / table.record - 1) < 0.1).all(), "An index is not the record's."
