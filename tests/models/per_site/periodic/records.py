"""Artificial monthly records."""

import numpy as np
import xarray as xr

import xwindgen  # noqa: F401


def monthly(values, **coords):
    """A record of `flow` (time) or (time, station) that starts in a January."""
    time = (np.datetime64("1701-01") + np.arange(len(values))).astype("datetime64[s]")
    dims = ("time", "station")[: values.ndim]
    coords = {name: ("station", coord) for name, coord in coords.items()}
    return xr.Dataset({"flow": (dims, values)}, {"time": time, **coords})


def autoregress(coefficients, innovations):
    """A periodic autoregression with `coefficients` (month, lag), written out plainly."""
    series = np.array(innovations, float)
    for t in range(coefficients.shape[1], len(series)):
        for lag, coefficient in enumerate(coefficients[t % 12], start=1):
            series[t] += coefficient * series[t - lag]
    return series


def rivers(years=60, stations=3, seed=0):
    """Seasonal lognormal flows with a common part."""
    rng = np.random.default_rng(seed)
    shocks = rng.normal(size=(12 * years, stations)) + rng.normal(size=(12 * years, 1))
    season = np.cos(2 * np.pi * np.arange(12 * years) / 12)[:, None]
    flow = np.exp(4 + season + 0.2 * autoregress(np.full((12, 1), 0.7), shocks))
    number = np.arange(stations)
    names = [f"G{n}" for n in number]
    return monthly(flow, station=names, lat=-10 - number**2 / 10, lon=-50.0 + number)


def flows(model, years, members=1, seed=1):
    """Simulated flows (member, time, ...) from a January on."""
    run = model.weathergen.simulate(start="2001", periods=12 * years, members=members, seed=seed)
    return run.flow.transpose("realization", "time", ...).values
