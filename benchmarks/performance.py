"""Measure speed and scale: ``python benchmarks/performance.py [speed] [scale] [memory]``.

Needs the ``benchmarks`` extra, and for ``memory`` 40 GB in the temporary directory. Each ratio is
of two times taken side by side, after compiling. $MODELS narrows ``memory`` to some models.
"""

import os
import pickle
import shutil
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import xarray as xr
from distributed import Client
from support import cluster, peak_memory, seconds, write_record
from threadpoolctl import threadpool_limits

import xwindgen  # noqa: F401

YEAR = 8760
CHUNK = 8192  # steps of a full chunk, so that longer runs have more chunks and not larger ones


def report(name: str, ours: float, theirs: float, unit: str) -> None:
    print(f"{name:58} {ours:8.3g} {unit} against {theirs:8.3g}: {ours / theirs:.3g}x", flush=True)


def compare(
    name: str, ours: Callable[[], object], theirs: Callable[[], object], count: int
) -> None:
    """Time two ways to make `count` values, in turn. The first round compiles, and is dropped."""
    rounds = [(clocks(ours), clocks(theirs)) for _ in range(11)]
    elapsed, user = np.moveaxis(rounds[1:], -1, 0) / count * 1e9
    report(f"{name}, best of 10", *elapsed.min(0), "ns")
    report("  the median", *np.median(elapsed, 0), "ns")
    report("  the median without the system's time", *np.median(user, 0), "ns")


def clocks(work: Callable[[], object]) -> tuple[float, float]:
    start = os.times().user
    return seconds(work), os.times().user - start


def values_in(ensemble: xr.Dataset) -> int:
    return sum(variable.size for name, variable in ensemble.items() if name != "regime")


def write(ensemble: xr.Dataset, store: Path) -> float:
    return timed_write(ensemble.weathergen.to_zarr, store)


def timed_write(to_zarr: Callable[[str], object], store: Path) -> float:
    taken = seconds(lambda: to_zarr(str(store)))
    shutil.rmtree(store)
    return taken


def speed(scratch: Path) -> None:
    record = write_record(scratch / "record.zarr", 64, 53)
    models = []
    taken = seconds(lambda: models.append(record.weathergen.fit(variables=["u", "v"])))
    print(f"regional fit of 64 x 64 cells and a year, with any compiling: {taken:.0f} s")
    with dask.config.set(scheduler="synchronous"), threadpool_limits(1):
        regional_in_memory(models[0])
        markov_against_quantecon(record.isel(lat=slice(16)))
        msar_against_statsmodels(record.isel(lat=0, lon=slice(0, None, 4), time=slice(YEAR)))
    regional_to_zarr(models[0], scratch)


def regional_in_memory(model: xr.Dataset) -> None:
    ensemble = model.weathergen.simulate(periods=YEAR, seed=1)
    count = values_in(ensemble)
    rng = np.random.default_rng()
    compare(
        "regional simulate / NumPy normals",
        ensemble.compute,
        lambda: rng.standard_normal(count, np.float32),
        count,
    )


def markov_against_quantecon(record: xr.Dataset) -> None:
    from quantecon import MarkovChain

    model = record.weathergen.fit("markov", "wind_speed", spatial="independent", season=None)
    ensemble = model.weathergen.simulate(periods=YEAR, seed=1)
    matrix = model.transition.values[0, 0].astype(float)
    chain = MarkovChain(matrix / matrix.sum(1, keepdims=True))
    count = values_in(ensemble)
    compare(
        "markov simulate / quantecon",
        ensemble.compute,
        lambda: chain.simulate(YEAR, num_reps=count // YEAR),
        count,
    )


def msar_against_statsmodels(record: xr.Dataset) -> None:
    from statsmodels.tsa.api import MarkovRegression

    record, models = record[["wind_speed"]].load(), []
    options = {"regimes": 3, "order": 2, "power": 1.0, "season": None, "spatial": "independent"}
    ours = seconds(lambda: models.append(record.weathergen.fit("msar", **options)), 2)
    x = record.wind_speed.values[:, 0].astype(float)
    peer = MarkovRegression(
        x[2:], 3, exog=np.column_stack([x[1:-1], x[:-2]]), switching_variance=True
    )
    results = []
    with warnings.catch_warnings(action="ignore"):
        theirs = seconds(lambda: results.append(peer.fit()))
    report("msar fit per cell / statsmodels", ours / record.sizes["lon"], theirs, "s")
    print(f"  log-likelihood {float(models[0].log_likelihood[0]):.1f} against {results[0].llf:.1f}")


def regional_to_zarr(model: xr.Dataset, scratch: Path) -> None:
    model.weathergen.to_zarr(scratch / "model.zarr")
    ensemble = xr.open_zarr(scratch / "model.zarr").weathergen.simulate(
        periods=YEAR, members=12, seed=1
    )
    store, times = scratch / "out.zarr", {}
    for workers in (1, 2):
        with cluster(workers, scratch):
            write(ensemble.isel(realization=[0, 1]), store)  # loads the kernels
            times[workers] = min(write(ensemble, store) for _ in range(2))
            if workers == 2:
                u, rng = ensemble.u.data, da.random.default_rng()
                noise = rng.standard_normal((2, *u.shape), chunks=(1, *u.chunksize), dtype="f4")
                theirs = min(timed_write(noise.to_zarr, store) for _ in range(2))
    report("regional to Zarr on 2 workers / Dask normals to Zarr", times[2], theirs, "s")
    report("the same on 1 worker / on 2", times[1], times[2], "s")


def scale(scratch: Path) -> None:
    """Ten times the cells, steps or members; and the graph of a very large job."""
    record = write_record(scratch / "small.zarr", 32, 53)
    for name, variables in (("regional", ["u", "v"]), ("markov", "wind_speed")):
        model = record.weathergen.fit(name, variables)
        model.isel(lat=np.arange(320) % 32).weathergen.to_zarr(scratch / f"{name}.zarr")
        wide = xr.open_zarr(scratch / f"{name}.zarr")
        base = {"model": wide.isel(lat=slice(32)), "periods": CHUNK, "members": 16}
        with cluster(2, scratch) as client:
            runs = {}
            changes = {"warm": {}, "base": {}, "cells": {"model": wide}}
            changes |= {"steps": {"periods": 10 * CHUNK}, "members": {"members": 160}}
            for label, change in changes.items():
                job = base | change
                ensemble = job.pop("model").weathergen.simulate(seed=1, **job)
                runs[label] = write(ensemble, scratch / "out.zarr"), worker_peak(client)
        for label in ("cells", "steps", "members"):
            report(f"{name} to Zarr, ten times the {label}", runs[label][0], runs["base"][0], "s")
            report("  peak memory of a worker", runs[label][1], runs["base"][1], "GB")
        large_graph(name, wide.isel(lon=np.arange(313) % 32))


def large_graph(name: str, model: xr.Dataset) -> None:
    runs = []
    taken = seconds(lambda: runs.append(model.weathergen.simulate(periods=30 * YEAR, members=100)))
    blocks = next(iter(runs[0].values())).data.npartitions
    size = len(pickle.dumps(runs[0].__dask_graph__())) / 1e6
    print(f"{name}, {model.status.size:,} cells x 30 years x 100 members: {blocks:,} chunks, "
          f"graph built in {taken:.1f} s, {size:.0f} MB pickled", flush=True)  # fmt: skip


def worker_peak(client: Client) -> float:
    return max(client.run(peak_memory).values())


def memory(scratch: Path) -> None:
    """Fit records larger than two workers' memory together, and write 20 GB from each model."""
    for name in os.environ.get("MODELS", "regional markov").split():
        variables, weeks = (["u", "v"], 209) if name == "regional" else (["wind_speed"], 418)
        shutil.rmtree(scratch / "large.zarr", ignore_errors=True)
        part = write_record(scratch / "large.zarr", 128, weeks)[variables]
        with cluster(2, scratch) as client:
            processes, models = client.run(os.getpid), []
            peak_memory()
            fit = seconds(lambda: models.append(part.weathergen.fit(name)))  # noqa: B023
            peak = worker_peak(client)
            members = round(20e9 / (4 * YEAR * 128**2 * len(part.data_vars)))
            ensemble = models[0].weathergen.simulate(periods=YEAR, members=members, seed=1)
            written = write(ensemble, scratch / "out.zarr")
            print(
                f"{name}: fitted {part.nbytes / 1e9:.1f} GB in {fit:.0f} s "
                f"(worker peak {peak:.2f} GB), wrote {ensemble.nbytes / 1e9:.1f} GB in "
                f"{written:.0f} s ({worker_peak(client):.2f} GB); "
                f"client peak {peak_memory():.2f} GB; "
                f"workers survived: {client.run(os.getpid) == processes}",
                flush=True,
            )


if __name__ == "__main__":
    parts = {"speed": speed, "scale": scale, "memory": memory}
    for part in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[part](Path(folder))
