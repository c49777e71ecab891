"""Score models on real records: ``python benchmarks/scores.py SCORER [PART ...]``.

The parts are defaults, models, extremes and large. SCORER is a Python file with
``score(record, ensemble, names)`` and ``LIMITS``. It is kept apart from the package, with which it
shares no code. The records are read from $XWINDGEN_DATA, but for the artificial one of large.
"""

import os
import runpy
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from support import write_record

import xwindgen  # noqa: F401

RECORDS = {
    "Horns Rev": ("era5_hornsrev/*.nc", ["u100", "v100"]),
    "Kerala": ("era5land_kerala_daily/*.nc", ["u10", "v10"]),
    "Brittany": ("brittany_erai_speed.nc", ["wind_speed"]),
    "Ireland": ("irish_wind.nc", ["wind_speed"]),
}
SPEED_MODELS = ["regional", "msvar", "state_space", "markov", "semi_markov", "msar", "par", "dvine"]
VECTOR_MODELS = ["regional", "msvar", "msar", "polar"]
SHOWN = ["quantiles", "seasonal", "acf", "ramp_sd", "calm_spell", "storm_spell", "corr", "lag_corr"]

SCORER = runpy.run_path(sys.argv[1])
LIMITS = SCORER["LIMITS"]


def load(name: str) -> xr.Dataset:
    pattern, variables = RECORDS[name]
    files = sorted(Path(os.environ["XWINDGEN_DATA"]).glob(pattern))
    with xr.open_mfdataset(files, data_vars="minimal", coords="minimal", compat="override") as data:
        return data[variables].load()


def score(record: xr.Dataset, model: xr.Dataset) -> dict[str, float]:
    dates = record[next(iter(record.data_vars.values())).dims[0]]
    ensemble = model.weathergen.simulate(dates, members=12, seed=1).compute()
    with warnings.catch_warnings(action="ignore"):
        return SCORER["score"](record, ensemble, list(record.data_vars))


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def cell(scores: dict[str, float], key: str) -> str:
    text = f"{scores[key]:.3f}" if key in scores else ""
    return f"**{text}**" if scores.get(key, 0) > LIMITS[key] else text


def defaults() -> None:
    scores, seconds = {}, []
    for name in RECORDS:
        record, start = load(name), time.perf_counter()
        model = record.weathergen.fit()
        seconds.append(f"{time.perf_counter() - start:.0f}")
        scores[name] = score(record, model)
    record = load("Horns Rev")
    early = record.sel(time=slice("2004")).weathergen.fit()
    scores["Horns Rev, held out"] = score(record.sel(time=slice("2005", None)), early)
    row("Score", "Limit", *scores)
    for key, limit in LIMITS.items():
        row(f"`{key}`", limit, *(cell(found, key) for found in scores.values()))
    row("Seconds to fit", "", *seconds, "")


def models() -> None:
    records = {name: load(name) for name in ("Ireland", "Brittany")}
    records["Horns Rev, 6-hourly"] = load("Horns Rev").isel(time=slice(None, None, 6))
    for name, record in records.items():
        vector = len(record.data_vars) == 2
        shown = SHOWN + ["rose"] * vector
        row(name, "Limits met", *(f"`{key}`" for key in shown))
        for model in VECTOR_MODELS if vector else SPEED_MODELS:
            scores = score(record, record.weathergen.fit(model))
            met = sum(value <= LIMITS[key] for key, value in scores.items())
            row(f"`{model}`", f"{met} of {len(scores)}", *(cell(scores, key) for key in shown))


def extremes() -> None:
    record = load("Horns Rev")
    site = {"latitude": 0, "longitude": 0}
    model = record.sel(time=slice("2004")).weathergen.fit().isel(site)
    run = model.weathergen.simulate(start="2030-01-01", periods=8_766_000, seed=1)
    for label, wind in (("record", record.isel(site)), ("1,000 years", run)):
        speed = np.hypot(wind.u100, wind.v100).values.ravel()
        maxima = speed[: len(speed) // 8766 * 8766].reshape(-1, 8766).max(1)
        row(label, *(f"{x:.1f}" for x in (maxima.mean(), maxima.std(), maxima.min(), maxima.max())))


def large() -> None:
    with tempfile.TemporaryDirectory() as folder:
        record = write_record(Path(folder) / "record.zarr", 96, 105)[["u", "v"]].load()
    score_large(record)


def score_large(record: xr.Dataset) -> None:
    """Score sites all over the grid, and a patch where four chunks meet. Then look for seams."""
    model, (_, y, x) = record.weathergen.fit(), next(iter(record.values())).dims
    rows, columns = np.divmod(np.linspace(0, 96**2 - 1, 200).astype(int), 96)
    samples = {
        "200 cells all over": {y: xr.Variable("cell", rows), x: xr.Variable("cell", columns)},
        "12 x 12 cells": {y: slice(26, 38), x: slice(26, 38)},
    }
    shown = ["corr", "lag_corr", "area_sd", "roughness"]
    row("", "Limits met", *(f"`{key}`" for key in shown))
    for label, sites in samples.items():
        scores = score(record.isel(sites), model.isel(sites))
        missed = {key: round(value, 3) for key, value in scores.items() if value > LIMITS[key]}
        row(label, len(scores) - len(missed), *(cell(scores, key) for key in shown), missed)
    ensemble = model.weathergen.simulate(seed=1).isel(realization=0)
    winds = record, ensemble.compute()
    speeds = [np.hypot(*(wind[name] for name in record.data_vars)) for wind in winds]
    for dim, other in ((y, x), (x, y)):
        seen, made = (s.diff(dim).std("time").mean(other).values for s in speeds)
        ratio = made / seen
        # A seam would make one step between neighbours stand out from the two beside it.
        jumps = np.abs(2 * ratio[1:-1] / (ratio[:-2] + ratio[2:]) - 1)
        edges = np.cumsum(ensemble.chunks[dim])[:-1] - 2
        row(
            f"steps along {dim}",
            f"{ratio.min():.2f} to {ratio.max():.2f} of the record's",
            f"jump at chunk edges {jumps[edges].max():.1%}",
            f"median {np.median(jumps):.1%}, largest {jumps.max():.1%} after {jumps.argmax() + 1}",
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (defaults, models, extremes, large)}
    for name in sys.argv[2:] or parts:
        parts[name]()
