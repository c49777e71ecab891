"""Small artificial records, and a local cluster, for the blocks that name a reader's own."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, wraps
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize
from distributed import LocalCluster
from filelock import FileLock
from scipy.signal import lfilter

import xwindgen

IMPORTS = {"np": np, "pd": pd, "xr": xr, "xwindgen": xwindgen}
JOB = {"SLURM_ARRAY_TASK_ID": "0", "SLURM_CPUS_PER_TASK": "1"}

_sample = cache(xwindgen.sample)


def weather(side: int = 2, years: int = 1) -> xr.Dataset:
    """All the sample's variables, on a square of cells, every 3 hours from 2001."""
    cells = {"latitude": slice(side), "longitude": slice(side)}
    return _sample("all").isel(cells).sel(time=slice(str(2000 + years))).copy(deep=True)


def wind(side: int = 2, years: int = 1) -> xr.Dataset:
    """`u100` and `v100` alone."""
    return weather(side, years)[["u100", "v100"]]


def stations() -> xr.Dataset:
    """A year of `wind_speed` at five stations."""
    rows, columns = xr.Variable("station", [0, 2, 1, 3, 0]), xr.Variable("station", range(5))
    sites = wind(5).isel(latitude=rows, longitude=columns)
    speed = np.hypot(sites.u100, sites.v100).drop_attrs(deep=False).assign_attrs(units="m s-1")
    return speed.to_dataset(name="wind_speed").assign_coords(station=[f"A85{n}" for n in range(5)])


def gauges() -> xr.Dataset:
    """Monthly `streamflow` and rain, `pr`, at four gauges from 1961 to 2000."""
    time = pd.date_range("1961-01-01", periods=480, freq="MS")
    lon = np.array([-55.0, -54.7, -53.5, -52.0])
    likeness = np.exp(-np.abs(lon[:, None] - lon) / 4)
    noise = np.random.default_rng(0).multivariate_normal(np.zeros(4), likeness, len(time))
    mean = 4 + 0.8 * np.cos(2 * np.pi * time.month.values[:, None] / 12)
    flow = np.exp(mean + 0.25 * lfilter([1], [1, -0.7], noise, axis=0))
    dims = ("time", "gauge")
    return xr.Dataset(
        {
            "streamflow": (dims, flow, {"units": "m3 s-1"}),
            "pr": (dims, np.exp(mean + 0.5 * noise), {"units": "mm"}),
        },
        {"time": time, "lon": ("gauge", lon), "lat": ("gauge", [-14.0] * 4)},
    )


def heights() -> xr.Dataset:
    """A field `z` on one `level`, with the dates of `wind`."""
    return wind(6).u100.drop_attrs(deep=False).expand_dims(level=[500]).to_dataset(name="z")


def docstring_names() -> dict[str, xr.Dataset]:
    """What the examples in docstrings may take as given."""
    record = wind()
    model = record.weathergen.fit()
    ensemble = model.weathergen.simulate(members=2, seed=1)
    return {"record": record, "model": model, "ensemble": ensemble, "era5": heights()}


def slurm() -> None:
    """Make `dask_jobqueue.SLURMCluster` a cluster of threads in this process."""

    class Cluster(LocalCluster):
        def __init__(self, **job: Any) -> None:
            super().__init__(n_workers=1, processes=False, dashboard_address="127.0.0.1:0")

        def scale(self, n: int = 1, jobs: int = 1) -> None:
            super().scale(n)

    sys.modules["dask_jobqueue"] = SimpleNamespace(SLURMCluster=Cluster)


@contextmanager
def shared_fits(folder: Path) -> Iterator[None]:
    """Fit a record that is in memory only once for the same arguments, over all pages."""
    fit = xr.Dataset.weathergen.fit
    folder.mkdir(exist_ok=True)

    @wraps(fit)
    def fit_once(self: Any, *arguments: Any, **options: Any) -> xr.Dataset:
        if self._dataset.chunks:
            return fit(self, *arguments, **options)
        path = folder / f"{tokenize(self._dataset, arguments, options)}.nc"
        with FileLock(f"{path}.lock"):
            if path.exists():
                return xr.load_dataset(path)
            model = fit(self, *arguments, **options)
            model.to_netcdf(path)
            return model

    with mock.patch.object(xr.Dataset.weathergen, "fit", fit_once):
        yield
