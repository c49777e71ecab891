"""Records and perfect ensembles, drawn from one known process."""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

from tests.support import red_noise, wind_grid
from xwindgen.diagnostics.report.wording import having
from xwindgen.diagnostics.statistics.verdicts import Verdict
from xwindgen.engine.evaluate import evaluate


def dates(start="2001", years=2.0, freq="6h"):
    return pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=365 * years), freq=freq)[
        :-1
    ]


def members(make, count=12, seed=1):
    return xr.concat([make(seed=seed + member) for member in range(count)], "realization")


def wind_members(time=None, count=12, seed=1, **options):
    return members(lambda seed: wind_grid(time, seed=seed, **options), count, seed)


def flows(seed=0, years=40):
    """Skewed and seasonal monthly flows at three gauges."""
    noise = red_noise(np.random.default_rng(seed), (12 * years, 4), 0.7)
    season = np.cos(np.arange(12 * years) * np.pi / 6)[:, None]
    values = 100 * np.exp(0.5 * (0.8 * noise[:, :1] + 0.6 * noise[:, 1:]) + season)
    time = pd.date_range("1950", periods=12 * years, freq="MS")
    return xr.Dataset({"flow": (("time", "gauge"), values, {"units": "m3 s-1"})}, {"time": time})


def drifting(seed=0, drift=1, speckle=0.0, years=1):
    """An artificial field on 5 by 8 cells, which moves `drift` cells east in each 3-hour step.

    Its variance is 1 without the `speckle`. Cells d apart have the correlation exp(-d² / 16), and a
    parcel keeps a correlation of 0.8 over a step.
    """
    time, rng = dates(years=years, freq="3h"), np.random.default_rng(seed)
    noise = red_noise(rng, (len(time), 14, 24), 0.8)
    field = gaussian_filter(noise, 2, mode="wrap", axes=(1, 2)) * 4 * np.sqrt(np.pi)
    field = np.stack([np.roll(x, drift * step, -1)[:5, :8] for step, x in enumerate(field)])
    field += speckle * rng.standard_normal(field.shape)
    coords = {"time": time, "lat": 55.0 - np.arange(5), "lon": 5.0 + np.arange(8)}
    return xr.Dataset({"x": (("time", "lat", "lon"), field)}, coords)


def weather(seed=0, years=2):
    """Seven artificial variables at four sites, every 6 hours. Warmth follows a south wind."""
    time = dates(years=years)
    wind = wind_grid(time, (2, 2), seed)
    noise = red_noise(np.random.default_rng([seed, 1]), (len(time), 3, 2, 2), 0.7)
    cloud, warmth, damp = noise.swapaxes(0, 1)
    cloud = 0.8 * cloud + 0.12 * (wind.u.values - 3)
    season, hour = (np.asarray(x)[:, None, None] for x in (time.day_of_year, time.hour))
    summer = -np.cos(2 * np.pi * season / 365)
    sun = np.maximum(0.2 * summer - 0.6 * np.cos(hour * np.pi / 12), 0)
    tas = 283 + 8 * summer + 4 * sun + 2 * warmth + 0.5 * np.roll(wind.v.values, 2, 0)
    fields = {
        "tas": (tas, "K"),
        "tasmax": (tas + np.exp(-0.3 * cloud), "K"),
        "hurs": (np.clip(80 + 10 * cloud + 6 * damp, 0, 100), "%"),
        "rsds": (1000 * sun / (1 + np.exp(cloud)), "W m-2"),
        "pr": (np.maximum(cloud + 0.4 * damp - 0.6, 0) ** 1.5, "mm h-1"),
    }
    return wind.assign({k: (wind.u.dims, x, {"units": units}) for k, (x, units) in fields.items()})


@cache
def perfect_weather():
    return members(weather, 15).assign_attrs(xwindgen_kind="ensemble")


@cache
def weather_report():
    return evaluate(weather(), perfect_weather())


@cache
def perfect():
    return wind_members()


@cache
def grid_report():
    return evaluate(wind_grid(), perfect())


def differing(report):
    return set(having(report, Verdict.DIFFERS))
