"""Artificial records of any size, and the means to time and to watch a job."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from distributed import Client, LocalCluster
from scipy import fft

WEEK = 168


def weeks_of_wind(side: int) -> Iterator[np.ndarray]:
    """Hourly (component, time, y, x) with structure at all scales, drifting east. Not weather."""
    rng = np.random.default_rng(0)
    size = fft.next_fast_len(side + 16)
    east, north = 2 * np.pi * fft.rfftfreq(size), 2 * np.pi * fft.fftfreq(size)[:, None]
    wavenumber = np.hypot(east, north)
    amplitude = (0.1**2 + wavenumber**2) ** -1.2
    amplitude *= 4 * size / np.sqrt(np.square(amplitude).sum())
    memory = np.exp(-0.02 - 0.1 * wavenumber)
    drift = (memory * np.exp(-0.5j * east)).astype(np.complex64)
    refresh = (amplitude * size / 2 * np.sqrt(1 - memory**2)).astype(np.float32)
    state = np.zeros((2, *drift.shape), np.complex64)
    while True:
        shocks = rng.standard_normal((WEEK, *state.shape, 2), np.float32).view(np.complex64)[..., 0]
        for shock in shocks:
            shock[:] = state = drift * state + refresh * shock
        yield 2 + fft.irfft2(shocks, (size, size))[..., :side, :side].swapaxes(0, 1)


def write_record(path: Path, side: int, weeks: int) -> xr.Dataset:
    """Store u, v and their speed as archives do, in whole maps, and open them lazily."""
    together = max(64**2 // side**2, 1)  # weeks in a file
    dims, shape = ("time", "lat", "lon"), (weeks * WEEK, side, side)
    empty = da.empty(shape, dtype=np.float32, chunks=(together * WEEK, -1, -1))
    coords = {
        "time": pd.date_range("2001-01-01", periods=shape[0], freq="h"),
        "lat": 0.25 * np.arange(side),
        "lon": 0.25 * np.arange(side),
    }
    template = xr.Dataset(dict.fromkeys(["u", "v", "wind_speed"], (dims, empty)), coords)
    plain = {name: {"compressors": None} for name in template.data_vars}
    template.to_zarr(path, compute=False, consolidated=False, encoding=plain)
    source = islice(weeks_of_wind(side), weeks)
    for start in range(0, shape[0], together * WEEK):
        u, v = np.concatenate(list(islice(source, together)), 1)
        part = xr.Dataset({"u": (dims, u), "v": (dims, v), "wind_speed": (dims, np.hypot(u, v))})
        part.to_zarr(path, region={"time": slice(start, start + len(u))}, consolidated=False)
    return xr.open_zarr(path, consolidated=False)


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The shortest of some runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


@contextmanager
def cluster(workers: int, scratch: Path) -> Iterator[Client]:
    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit="2GB",
            local_directory=str(scratch),
            dashboard_address="127.0.0.1:0",
            silence_logs=logging.ERROR,
        ) as local,
        Client(local) as client,
    ):
        yield client


def peak_memory() -> float:
    """The most memory that this process has held since the last call, in GB. Linux only."""
    status = dict(line.split(":") for line in Path("/proc/self/status").read_text().splitlines())
    Path("/proc/self/clear_refs").write_text("5")
    return int(status["VmHWM"].split()[0]) / 1e6
