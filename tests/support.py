"""Artificial records with known properties, and helpers that several test files share."""

from contextlib import contextmanager
from functools import cache

import dask
import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

import xwindgen  # noqa: F401

SPEED = {"standard_name": "wind_speed", "units": "m s-1"}


def red_noise(rng, shape, memory):
    """A unit-variance AR(1) along the first axis."""
    shocks = rng.standard_normal(shape)
    shocks[1:] *= np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], shocks, axis=0)


def wind_grid(time=None, shape=(3, 4), seed=0, memory=0.8):
    """u and v with a seasonal cycle, and correlation that falls with distance."""
    time = pd.date_range("2001-01-01", periods=2920, freq="6h") if time is None else time
    points = np.indices(shape).reshape(2, -1).T
    distance = np.linalg.norm(points[:, None] - points, axis=-1)
    factor = np.linalg.cholesky(np.exp(-distance / 5))
    noise = red_noise(np.random.default_rng(seed), (len(time), 2, len(points)), memory) @ factor.T
    season = 1 + 0.25 * np.cos(2 * np.pi * (np.asarray(time.month) - 1) / 12)
    wind = (4 * noise + np.array([[3], [1]])) * season[:, None, None]
    dims = ("time", "lat", "lon")
    return xr.Dataset(
        {
            name: (dims, wind[:, i].reshape(-1, *shape), {"units": "m s-1"})
            for i, name in enumerate("uv")
        },
        {"time": time, "lat": 55.0 - np.arange(shape[0]), "lon": 5.0 + np.arange(shape[1])},
    )


def as_speed(grid):
    return np.hypot(grid.u, grid.v).assign_attrs(SPEED).to_dataset(name="wind_speed")


def as_polar(grid):
    direction = np.rad2deg(np.arctan2(-grid.u, -grid.v)) % 360
    attrs = {"standard_name": "wind_from_direction", "units": "degree"}
    return as_speed(grid).assign(wind_from_direction=direction.assign_attrs(attrs))


def as_stations(grid):
    stations = grid.stack(station=("lat", "lon")).reset_index("station")
    return stations.assign_coords(station=[f"S{n}" for n in range(stations.sizes["station"])])


@cache
def grid_model():
    return wind_grid().weathergen.fit()


def assert_same(actual, expected):
    """Equal but for float32 rounding in matrix products."""
    xr.testing.assert_allclose(actual.compute(), expected.compute(), rtol=1e-4, atol=2e-3)


@contextmanager
def no_compute():
    def refuse(*args, **kwargs):
        raise AssertionError("Dask was asked to compute")

    with dask.config.set(scheduler=refuse):
        yield


def near(actual, expected, tolerance):
    """Whether two numbers, which may be 0-d arrays, are within an absolute tolerance."""
    return abs(float(actual) - float(expected)) <= float(tolerance)


def autocorrelation(values, lag=1):
    """Along the last axis, pooled over the others."""
    return np.corrcoef(values[..., :-lag].ravel(), values[..., lag:].ravel())[0, 1]


def open_record(data, pattern):
    files = sorted(data.glob(pattern))
    return xr.open_mfdataset(files, data_vars="minimal", coords="minimal", compat="override")


REALISM_RECORDS = {
    "Horns Rev": ("era5_hornsrev/*.nc", ["u100", "v100"]),
    "Kerala": ("era5land_kerala_daily/*.nc", ["u10", "v10"]),
    "Brittany": ("brittany_erai_speed.nc", ["wind_speed"]),
    "Ireland": ("irish_wind.nc", ["wind_speed"]),
}
