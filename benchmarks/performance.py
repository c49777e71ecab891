"""Measure speed and memory: ``python benchmarks/performance.py [part ...]``.

The parts are ``grid``, ``evaluate``, ``site``, ``markov``, ``msar``, ``scale``, ``long`` and
``large``. They need the ``benchmarks`` extra, and ``large`` needs 40 GB in the temporary directory.
Each ratio is of two processor times taken side by side, after compiling. $RECORD names a Zarr store
of a wind's two components, to take the place of the artificial grid. $MODELS narrows ``scale`` and
``large``.
"""

import os
import pickle
import resource
import shutil
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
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
VARIABLES = {"regional": ["u", "v"], "markov": ["wind_speed"]}
MODELS = os.environ.get("MODELS", "regional markov").split()


def report(name: str, ours: float, theirs: float, unit: str) -> None:
    print(f"{name:58} {ours:8.3g} {unit} against {theirs:8.3g}: {ours / theirs:.3g}x", flush=True)


def compare(
    name: str, ours: Callable[[], object], theirs: Callable[[], object], count: int, runs: int = 10
) -> None:
    """Time two ways to make `count` values, in turn. The first round compiles, and is dropped."""
    rounds = [(split_seconds(ours), split_seconds(theirs)) for _ in range(1 + runs)]
    taken = np.array(rounds[1:]) / count * 1e9
    report(f"{name}, median of {runs}", *np.median(taken.sum(2), 0), "ns")
    report("  the best", *taken.sum(2).min(0), "ns")
    report("  the median without the system's share", *np.median(taken[..., 0], 0), "ns")


def split_seconds(work: Callable[[], object]) -> np.ndarray:
    """This process's own time, and the system's, which goes mostly to giving it fresh memory."""
    start = resource.getrusage(resource.RUSAGE_SELF)[:2]
    work()
    return np.subtract(resource.getrusage(resource.RUSAGE_SELF)[:2], start)


def core_seconds(work: Callable[[], object], client: Client | None = None) -> float:
    """The processor time of this process and of any workers, with the system's share."""

    def clock() -> float:
        return time.process_time() + (sum(client.run(time.process_time).values()) if client else 0)

    start = clock()
    work()
    return clock() - start


@contextmanager
def one_thread() -> Iterator[None]:
    with dask.config.set(scheduler="synchronous"), threadpool_limits(1):
        yield


def wind(scratch: Path) -> xr.Dataset:
    """A year of hours on 64 x 64 cells."""
    if "RECORD" in os.environ:
        return xr.open_zarr(os.environ["RECORD"], consolidated=False)
    return write_record(scratch / "record.zarr", 64, 53)[["u", "v"]].isel(time=slice(YEAR))


def speed_of(record: xr.Dataset) -> xr.Dataset:
    return np.hypot(*record.values()).drop_attrs().to_dataset(name="wind_speed").load()


def corner(record: xr.Dataset, *sizes: int) -> xr.Dataset:
    space = [dim for dim in next(iter(record.values())).dims if dim != "time"]
    return record.isel(dict(zip(space, map(slice, sizes), strict=True)))


def write(to_zarr: Callable[[str], object], scratch: Path, client: Client) -> float:
    taken = core_seconds(lambda: to_zarr(str(scratch / "out.zarr")), client)
    shutil.rmtree(scratch / "out.zarr")
    return taken


def grid(scratch: Path) -> None:
    from sklearn.utils.extmath import randomized_svd

    record, models = wind(scratch).load(), []
    with one_thread():
        maps = np.hstack([v.values.reshape(record.sizes["time"], -1) for v in record.values()])
        compare(
            "regional fit / randomised SVD",
            lambda: models.append(record.weathergen.fit()),
            lambda: randomized_svd(maps, 256, n_iter=4),
            maps.size,
            runs=3,
        )
        print(f"  the model has {models[0].nbytes / models[0].status.size / 1e3:.0f} kB a cell")
        against_normals("regional simulate / NumPy normals", models[0], YEAR, maps.size)
    to_zarr_against_normals(models[0], scratch)


def against_normals(name: str, model: xr.Dataset, periods: int, count: int) -> None:
    rng = np.random.default_rng()
    compare(
        name,
        lambda: model.weathergen.simulate(periods=periods, seed=1).compute(),
        lambda: rng.standard_normal(count, np.float32),
        count,
    )


def to_zarr_against_normals(model: xr.Dataset, scratch: Path) -> None:
    model.weathergen.to_zarr(scratch / "model.zarr")
    stored = xr.open_zarr(scratch / "model.zarr")
    ensemble = stored.weathergen.simulate(periods=YEAR, members=8, seed=1)
    u, rng = next(iter(ensemble.values())).data, da.random.default_rng()
    noise = rng.standard_normal((2, *u.shape), chunks=(1, *u.chunksize), dtype="f4")
    with cluster(2, scratch) as client:
        write(ensemble.isel(realization=[0]).weathergen.to_zarr, scratch, client)  # loads kernels
        both = ensemble.weathergen.to_zarr, noise.to_zarr
        taken = [[write(job, scratch, client) / noise.size * 1e9 for job in both] for _ in range(2)]
    report("regional to Zarr on 2 workers / Dask normals to Zarr", *np.min(taken, 0), "ns")


def evaluate(scratch: Path) -> None:
    record, rng = wind(scratch).load(), np.random.default_rng()
    members = xr.concat([record.roll(time=shift) for shift in (2400, 4800)], "realization")
    count = (record.nbytes + members.nbytes) // 4
    with one_thread():
        corner(record, 2, 64).weathergen.evaluate(members)  # loads the kernels
        ours = core_seconds(lambda: record.weathergen.evaluate(members))
        theirs = core_seconds(lambda: rng.standard_normal(count, np.float32))
    report("evaluate / a normal for each value read", ours, theirs, "s")


def site(scratch: Path) -> None:
    record = write_record(scratch / "record.zarr", 1, 12 * 52)[["u", "v"]].isel(lat=0, lon=0)
    with one_thread():
        model, steps = record.weathergen.fit(), 200 * YEAR
        against_normals("one site for 200 years / a normal for each step", model, steps, steps)


def markov(scratch: Path) -> None:
    from quantecon import MarkovChain

    record = speed_of(corner(wind(scratch), 16, 64))
    plain = {"spatial": "independent", "season": None}
    with one_thread():
        for name, options in (("markov", {}), ("independent markov with no season", plain)):
            model = record.weathergen.fit("markov", **options)
            matrix = model.transition.values[0, 0].astype(float)
            chain = MarkovChain(matrix / matrix.sum(1, keepdims=True))
            compare(
                f"{name} / quantecon",
                lambda model=model: model.weathergen.simulate(periods=YEAR, seed=1).compute(),
                lambda chain=chain: chain.simulate(YEAR, num_reps=16 * 64),
                16 * 64 * YEAR,
            )


def msar(scratch: Path) -> None:
    with one_thread():
        record = write_record(scratch / "record.zarr", 64, 53)
        msar_against_statsmodels(record.isel(lat=0, lon=slice(0, None, 4), time=slice(YEAR)))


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


def scale(scratch: Path) -> None:
    """Ten times the cells, steps or members; and the graph of a very large job."""
    record = write_record(scratch / "small.zarr", 32, 53)
    for name in MODELS:
        model = record.weathergen.fit(name, VARIABLES[name])
        model.isel(lat=np.arange(320) % 32).weathergen.to_zarr(scratch / f"{name}.zarr")
        wide = xr.open_zarr(scratch / f"{name}.zarr")
        base = {"model": wide.isel(lat=slice(32)), "periods": CHUNK, "members": 6}
        with cluster(2, scratch) as client:
            runs = {}
            changes = {"warm": {}, "base": {}, "cells": {"model": wide}}
            changes |= {"steps": {"periods": 10 * CHUNK}, "members": {"members": 60}}
            for label, change in changes.items():
                job = base | change
                ensemble = job.pop("model").weathergen.simulate(seed=1, **job)
                runs[label] = (
                    write(ensemble.weathergen.to_zarr, scratch, client),
                    worker_peak(client),
                )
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


def watched_fit(record: xr.Dataset, name: str, client: Client) -> xr.Dataset:
    processes, models = client.run(os.getpid), []
    peak_memory(), worker_peak(client)
    taken = core_seconds(lambda: models.append(record.weathergen.fit(name)), client)
    print(
        f"{name}: fitted {models[0].status.size:,} cells x {record.sizes['time']:,} steps in "
        f"{taken:.0f} core-seconds; peak of a worker {worker_peak(client):.2f} GB, of the client "
        f"{peak_memory():.2f} GB; workers survived: {client.run(os.getpid) == processes}; "
        f"{models[0].nbytes / models[0].status.size / 1e3:.0f} kB a cell",
        flush=True,
    )
    return models[0]


def long(scratch: Path) -> None:
    """Fit 30 years of hours, with more cells than the workers can hold at once."""
    record = write_record(scratch / "long.zarr", 24, 1566)[["u", "v"]]
    with cluster(2, scratch) as client:
        watched_fit(record, "regional", client)


def large(scratch: Path) -> None:
    """Fit records larger than two workers' memory together, and write 20 GB from each model."""
    for name in MODELS:
        shutil.rmtree(scratch / "large.zarr", ignore_errors=True)
        weeks = 418 // len(VARIABLES[name])
        record = write_record(scratch / "large.zarr", 128, weeks)[VARIABLES[name]]
        with cluster(2, scratch) as client:
            members = round(20e9 / (4 * YEAR * 128**2 * len(record.data_vars)))
            model = watched_fit(record, name, client)
            ensemble = model.weathergen.simulate(periods=YEAR, members=members, seed=1)
            taken = write(ensemble.weathergen.to_zarr, scratch, client)
            print(
                f"  wrote {ensemble.nbytes / 1e9:.1f} GB in {taken:.0f} core-seconds; peak of a "
                f"worker {worker_peak(client):.2f} GB",
                flush=True,
            )


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (grid, evaluate, site, markov, msar, scale, long, large)
    }
    for part in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[part](Path(folder))
