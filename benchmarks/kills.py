"""Kill the client or a worker at a random moment of a write, resume, and compare every byte.

    python benchmarks/kills.py [KILLS]

Half of the writes replace an older store. A write that ends before its kill does not count.
"""

import logging
import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from multiprocessing.synchronize import Event
from pathlib import Path

import dask
import distributed.utils
import numpy as np
import xarray as xr
from distributed import Client, LocalCluster

import xwindgen

PROCESSES = multiprocessing.get_context("forkserver")  # so that each need not import anew
WORKERS = 2


def ensemble(folder: Path, seed: int) -> xr.Dataset:
    model = xr.load_dataset(folder / "model.nc")
    chunks = {"realization": 1, "time": 50}
    return model.weathergen.simulate(periods=150, members=2, seed=seed, chunks=chunks)


def write(address: str, folder: Path, store: Path, begun: Event) -> None:
    with Client(address):
        run = ensemble(folder, seed=1)
        begun.set()
        run.weathergen.to_zarr(store, overwrite=True)
        begun.clear()


def files(store: Path) -> dict[Path, bytes]:
    return {p.relative_to(store): p.read_bytes() for p in store.rglob("*") if p.is_file()}


def disturb(client: Client, folder: Path, store: Path, victim: str, delay: float) -> float | None:
    """Write in another process. Gives how long that took, if it ended before the kill."""
    client.wait_for_workers(WORKERS)
    begun = PROCESSES.Event()
    job = PROCESSES.Process(target=write, args=(client.scheduler.address, folder, store, begun))
    job.start()
    workers = sorted(client.run(os.getpid, on_error="ignore").values())
    if not begun.wait(120):
        raise TimeoutError("The client did not start.")
    start = time.monotonic()
    while begun.is_set() and job.is_alive() and time.monotonic() - start < delay:
        time.sleep(0.002)
    took = None if begun.is_set() and job.is_alive() else time.monotonic() - start
    if took is None:
        os.kill(job.pid if victim == "client" else workers[0], signal.SIGKILL)
    job.join()
    return took


def state_of(store: Path, old: dict[Path, bytes], new: dict[Path, bytes]) -> str:
    """What a reader would find."""
    found = {path: data for path, data in files(store).items() if path.parts[0] != ".xwindgen"}
    if Path("zarr.json") not in found:
        return "no store"
    if b"xwindgen_unfinished" in found[Path("zarr.json")]:
        return "unfinished"
    if found in (old, new):
        return "old store" if found == old else "new store"
    return f"DAMAGE in {sorted({str(path) for path, _ in found.items() ^ new.items()})}"


def main(kills: int, folder: Path, client: Client) -> int:
    record = xwindgen.sample().isel(latitude=[0], longitude=[0, 1], time=slice(8760))
    with dask.config.set(scheduler="synchronous"):
        speed = np.sqrt(record.u100**2 + record.v100**2).drop_attrs().to_dataset(name="wind_speed")
        speed.weathergen.fit("markov").to_netcdf(folder / "model.nc")
        for seed, name in enumerate(["old", "new"]):
            ensemble(folder, seed).weathergen.to_zarr(folder / name)
    old, new, run = files(folder / "old"), files(folder / "new"), ensemble(folder, seed=1)
    longest = min(disturb(client, folder, folder / "new", "", np.inf) or 0 for _ in range(3))
    rng, states, same = np.random.default_rng(0), Counter[tuple[str, str]](), 0
    while states.total() < kills:
        store = Path(tempfile.mkdtemp(dir=folder), "wind.zarr")
        victim, replacing = str(rng.choice(["client", "worker"])), rng.random() < 0.5
        if replacing:
            shutil.copytree(folder / "old", store)
        if disturb(client, folder, store, victim, rng.uniform(0, 1.2 * longest)) is not None:
            continue
        state = state_of(store, old, new)
        states[victim, state] += 1
        begun = state != "old store" or (store / ".xwindgen" / "ready").exists()
        run.weathergen.to_zarr(store, resume=begun, overwrite=not begun)
        same += files(store) == new and "DAMAGE" not in state
        print(f"{states.total()}: {victim}, {state}; {same} the same", file=sys.stderr)
    for (victim, state), count in sorted(states.items()):
        print(f"{victim} killed, leaving {state}: {count}")
    print(f"{same} of {kills} ended as the undisturbed store, byte for byte")
    return int(same < kills)


if __name__ == "__main__":
    dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"})
    distributed.utils.get_mp_context()  # sets a list of its own, which the next line replaces
    PROCESSES.set_forkserver_preload(["distributed", "netCDF4", "xwindgen"])
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with (
        tempfile.TemporaryDirectory() as scratch,
        LocalCluster(n_workers=WORKERS, threads_per_worker=1, **options) as cluster,
        Client(cluster) as connected,
    ):
        status = main(int(sys.argv[1]) if sys.argv[1:] else 100, Path(scratch), connected)
    sys.exit(status)
