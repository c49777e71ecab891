"""Set the memory that ``xwindgen info`` foretells beside what a fit and a run take. Linux only.

Run as ``python benchmarks/needs.py``. Each job has a fresh process with one thread, and an
artificial hourly grid of u and v.
"""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import dask
import xarray as xr
from support import peak_memory, write_record

from xwindgen.engine.needs import fit_memory, run_memory
from xwindgen.engine.runs import record_to_fit
from xwindgen.store.model_format import read_model

GRIDS = [(4, 520), (24, 104), (64, 52)]  # cells along a side, and weeks


def fit(folder: Path) -> tuple[float, float]:
    record = xr.open_zarr(folder / "record.zarr", consolidated=False)[["u", "v"]]
    with dask.config.set(scheduler="synchronous"):
        record.weathergen.fit().weathergen.to_zarr(folder / "model.zarr")
    return sum(fit_memory(record_to_fit(record, None, None))) / 1e9, peak_memory()


def run(folder: Path) -> tuple[float, float]:
    model = xr.open_zarr(folder / "model.zarr")
    with dask.config.set(scheduler="synchronous"):
        ensemble = model.weathergen.simulate(periods=2**27 // model.status.size // 4, members=4)
        ensemble.weathergen.to_zarr(folder / "ensemble.zarr")
    return run_memory(read_model(model)) / 1e9, peak_memory()


if __name__ == "__main__":
    print("| Cells | Years | Fit: foretold, taken (GB) | Run: foretold, taken (GB) |")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for side, weeks in GRIDS:
            with tempfile.TemporaryDirectory() as folder:
                write_record(Path(folder, "record.zarr"), side, weeks)
                found = [pool.submit(job, Path(folder)).result() for job in (fit, run)]
            cells = [f"{foretold:.2f}, {taken:.2f}" for foretold, taken in found]
            print(f"| {side**2:,} | {weeks // 52} | {' | '.join(cells)} |", flush=True)
