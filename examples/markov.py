"""Chains at each site: fitted to a record, built from an atlas, and run on a drought index.

All the data here is artificial.
"""

import numpy as np
import pandas as pd
import xarray as xr

import xwindgen

sample = xwindgen.sample().isel(latitude=slice(3), longitude=slice(0, None, 5))
record = np.hypot(sample.u100, sample.v100).drop_attrs().to_dataset(name="wind_speed")


def memory(wind: xr.Dataset, steps: int) -> float:
    return float(xr.corr(wind.wind_speed, wind.wind_speed.shift(time=steps), "time").mean())


print(f"record: one-day autocorrelation {memory(record, 8):.2f}")
for options in (xwindgen.Markov(states=12), xwindgen.SemiMarkov(states=12, variant=2)):
    model = record.weathergen.fit(options)
    ensemble = model.weathergen.simulate(members=4, seed=1).compute()
    print(f"{type(options).__name__}: one-day autocorrelation {memory(ensemble, 8):.2f}")

site = model.isel(latitude=0, longitude=0)
for spent in (1, 4):
    chance = site.weathergen.state_probability(2, state=1, spent=spent).sel(lead=2, state=1)
    print(f"Still in class 1 six hours on, after {spent} step(s) there: {chance:.0%}")

atlas = record.mean("time")
generator = atlas.weathergen.from_weibull(
    mean="wind_speed", shape=2.0, autocorrelation=0.9, freq="h", correlation_length=400
)
year = generator.weathergen.simulate(start="2030-01-01", periods=8760, seed=1).compute()
print(f"From the atlas: one-hour autocorrelation {memory(year, 1):.2f}")

months = pd.date_range("1961-01-01", periods=720, freq="MS")
rain = xr.Dataset({"pr": ("time", np.random.default_rng(0).gamma(2, 40, 720))}, {"time": months})
droughts = rain.weathergen.spi(scale=6).weathergen.fit("markov", "spi", states="agnew")
index = droughts.weathergen.simulate(start="2030-01-01", periods=12_000, seed=1).spi.compute()
print(f"Months of extreme drought in 1,000 years: {(index <= -1.65).mean():.1%}")
