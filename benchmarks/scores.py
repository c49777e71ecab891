"""Score models: ``python benchmarks/scores.py SCORERS [PART ...]``.

The parts are defaults, held_out, grids and models. SCORERS is a folder with realism.py, field.py
and risk.py, each with ``score(record, ensemble, names)`` and ``LIMITS``, and with the makers of the
artificial grids. It is kept apart from the package, with which it shares no code. The records are
read from $XWINDGEN_DATA. Grids that were made before are read from $XWINDGEN_GRIDS, if that is set.
"""

import importlib
import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from records import load, time_of

import xwindgen  # noqa: F401

SPEED_MODELS = ["regional", "msvar", "state_space", "markov", "semi_markov", "msar", "par", "dvine"]
VECTOR_MODELS = ["regional", "msvar", "msar", "polar"]
SHOWN = ["quantiles", "seasonal", "acf", "ramp_sd", "calm_spell", "storm_spell", "corr", "lag_corr"]

# The scorers that each record is given to.
SCORED = {
    "Horns Rev": "realism risk",
    "Kerala": "realism",
    "Brittany": "realism risk",
    "Ireland": "realism risk",
    "Petrolina": "risk",
    "Australia": "realism field risk",
    "Europe": "realism field risk",
}

sys.path.insert(0, sys.argv[1])
SCORERS = {name: importlib.import_module(name) for name in ("realism", "field", "risk")}
LIMITS = {key: limit for scorer in SCORERS.values() for key, limit in scorer.LIMITS.items()}
Scores = dict[str, tuple[float, float]]  # each error, and what is allowed


def judge(record: xr.Dataset, ensemble: xr.Dataset, scorers: str = "realism") -> Scores:
    found = {}
    with warnings.catch_warnings(action="ignore"):
        for name in scorers.split():
            found |= SCORERS[name].score(record, ensemble, list(record.data_vars))
    return {k: v if isinstance(v, tuple) else (v, LIMITS[k]) for k, v in found.items()}


def score(
    record: xr.Dataset, model: xr.Dataset, scorers: str = "realism", members: int = 12
) -> Scores:
    ensemble = model.weathergen.simulate(record[time_of(record)], members=members, seed=1)
    return judge(record, ensemble.compute(), scorers)


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def cell(scores: Scores, key: str) -> str:
    if key not in scores:
        return ""
    error, allowed = scores[key]
    return f"**{error:.3f}**" if abs(error) > allowed else f"{error:.3f}"


def met(scores: Scores) -> str:
    return f"{sum(abs(e) <= allowed for e, allowed in scores.values())} of {len(scores)}"


def table(columns: dict[str, Scores]) -> None:
    row("Score", "Limit", *columns)
    for key, limit in LIMITS.items():
        if any(key in scores for scores in columns.values()):
            row(f"`{key}`", limit, *(cell(scores, key) for scores in columns.values()))
    row("Met", "", *map(met, columns.values()))
    worst = (max(abs(e) / allowed for e, allowed in s.values()) for s in columns.values())
    row("Worst, over what is allowed", "", *(f"{ratio:.1f}" for ratio in worst))


def defaults() -> None:
    scores, seconds = {}, []
    for name, scorers in SCORED.items():
        record, start = load(name), time.perf_counter()
        model = record.weathergen.fit()
        seconds.append(f"{time.perf_counter() - start:.0f}")
        scores[name] = score(record, model, scorers)
    table(scores)
    row("Seconds to fit", "", *seconds)


def held_out() -> None:
    """Fit alternate years, and set both the model and those years against the others."""
    columns = {}
    for name in ("Horns Rev", "Australia"):
        record = load(name)
        dates = record.indexes["time"]
        # Years run from July, as the scorer's do, and have no leap day, so that all are alike.
        year = np.asarray(dates.year - (dates.month < 7))
        whole = (year > year[0]) & (year < year[-1]) & ~((dates.month == 2) & (dates.day == 29))
        last = year[0] + (year[-1] - year[0] - 1) // 2 * 2
        others = record.isel(time=whole & ((year - year[0]) % 2 == 0) & (year <= last))
        fitted = record.isel(time=whole & ((year - year[0]) % 2 == 1) & (year <= last))
        model = score(others, fitted.weathergen.fit(), "realism risk")
        twice = fitted.assign_coords(time=others.time).expand_dims(realization=2)
        halves = judge(others, twice, "realism risk")
        # One half has no spread of members, so it is allowed what the model is.
        columns[f"{name}, model"] = model
        columns[f"{name}, fitted years"] = {k: (halves[k][0], model[k][1]) for k in model}
    table(columns)


def grids() -> None:
    columns = {}
    for name, size in {"stress": (128, 8760), "storm": (2,)}.items():
        stored = Path(os.environ.get("XWINDGEN_GRIDS", "")) / f"{name}.zarr"
        make = getattr(importlib.import_module(f"{name}_grid"), f"{name}_grid")
        record = xr.open_zarr(stored, consolidated=False).load() if stored.exists() else make(*size)
        columns[name] = score(record, record.weathergen.fit(), "field", members=2)
    table(columns)


def models() -> None:
    records = {name: load(name) for name in ("Ireland", "Brittany")}
    records["Horns Rev, 6-hourly"] = load("Horns Rev").isel(time=slice(None, None, 6))
    for name, record in records.items():
        vector = len(record.data_vars) == 2
        shown = SHOWN + ["rose"] * vector
        row(name, "Limits met", *(f"`{key}`" for key in shown))
        for model in VECTOR_MODELS if vector else SPEED_MODELS:
            scores = score(record, record.weathergen.fit(model))
            row(f"`{model}`", met(scores), *(cell(scores, key) for key in shown))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (defaults, held_out, grids, models)}
    for name in sys.argv[2:] or parts:
        parts[name]()
