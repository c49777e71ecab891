"""An artificial record whose mean and turbulence follow a daily field."""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

import xwindgen
from tests.support import SPEED, red_noise

SLOPES = np.array([[2.0, 0.0], [1.0, -1.0], [0.0, 1.5]])
CALM, ROUGH = 0.3, 1.0


def pressure(start="2001-01-01", days=730, seed=0, **calendar):
    """Two cells of unit spread about 1000, and one that is masked."""
    cells = 1000 + red_noise(np.random.default_rng(seed), (days, 3), 0.8) * [1, 1, np.nan]
    coords = {"time": xr.date_range(start, periods=days, **calendar), "x": [0.1, 0.2, 0.3]}
    return xr.Dataset({"p": (("time", "x"), cells, {"units": "hPa"})}, coords)


def expected_means(covariates):
    """The daily means that the covariates imply: (day, station)."""
    return 12 + (covariates.p.values[:, :2] - 1000) @ SLOPES.T


@cache
def record():
    """6-hourly speeds, which are rough while the first cell is high and calm otherwise."""
    daily, rng = pressure(), np.random.default_rng(1)
    spread = np.where(daily.p.values[:, :1] > 1000, ROUGH, CALM).repeat(4, 0)
    speed = expected_means(daily).repeat(4, 0) + spread * rng.standard_normal((len(spread), 3))
    time = pd.date_range("2001-01-01", periods=len(speed), freq="6h")
    return xr.Dataset({"wind_speed": (("time", "station"), speed, SPEED)}, {"time": time})


@cache
def driven_model(name="regional"):
    return record().weathergen.fit(name, regimes=2, order=1, covariates=pressure())


def stored_downscaling(start):
    """A small model of three variables that follow their daily means, and some such means."""
    weather = xwindgen.sample(["tas", "rsds", "pr"]).isel(latitude=[0], longitude=[0])
    daily, year = weather.resample(time="D").mean(), weather.sel(time="2001")
    options = {"regimes": 1, "order": 1, "resample": False}
    model = year.weathergen.fit(variables=list(year), covariates=daily, **options)
    return model, daily.isel(time=slice(12)).assign_coords(time=pd.date_range(start, periods=12))
