"""The figures in docs/regional.md and joint.md: ``python -m benchmarks.regional [PART ...]``.

The parts are tails, millennium, regions, shear and variables. Run it from the project's root.
The records are read from $XWINDGEN_DATA.
"""

import sys
import time
import tracemalloc

import dask
import numpy as np
import xarray as xr

import xwindgen
from benchmarks.records import load
from benchmarks.scoring.base import time_of
from tests.models.regional.records import tail_errors

FAR = 1000  # km


def speed_of(wind: xr.Dataset) -> xr.DataArray:
    parts = [wind[name] for name in wind.data_vars if name != "regime"]
    return parts[0] if len(parts) == 1 else np.hypot(*parts)


def tails() -> None:
    """The 50- and 500-year levels from artificial 30-year records whose tail is known."""
    for shape in (0.2, 0.0, -0.2):
        errors = tail_errors(shape, records=100)
        pairs = zip(errors.mean(0), errors.std(0, ddof=1), strict=True)
        print(
            shape,
            *(f"bias {m:+.1%} ± {s / len(errors) ** 0.5:.1%}, spread {s:.0%};" for m, s in pairs),
            flush=True,
        )


def millennium() -> None:
    """Each site's highest speed in 1,000 years, over its record's."""
    for name, steps in (("Kerala", 365_250), ("Horns Rev", 8_766_000)):
        record = load(name)
        axis, model = time_of(record), record.weathergen.fit()
        run = model.weathergen.simulate(start="2030-01-01", periods=steps, seed=1)
        highest = speed_of(run).max(["realization", axis], skipna=False).compute()
        ratio = (highest / speed_of(record).max(axis)).values.ravel()
        ratio = ratio[np.isfinite(ratio)]
        low, middle, high = np.quantile(ratio, [0, 0.5, 1])
        over = np.mean(ratio > 2)
        print(f"{name}: {low:.2f} to {high:.2f}, median {middle:.2f}; over 2: {over:.1%}")


def regions() -> None:
    """Whether distant sites are turbulent on the same days, by each day's mean square change."""
    for name in ("Australia", "Europe"):
        record = load(name)
        place = (
            next(record[c] for c in record.coords if str(c).startswith(n)) for n in ("lat", "lon")
        )
        lat, lon = map(np.deg2rad, (coordinate.values for coordinate in place))
        points = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        far = 6371 * np.arccos((points.T @ points).clip(-1, 1)) > FAR
        found = {"record": likeness(speed_of(record), far)}
        for resample in (True, False):
            run = record.weathergen.fit(resample=resample).weathergen.simulate(members=3, seed=1)
            members = speed_of(run).compute()
            found[f"resample={resample}"] = np.mean([likeness(m, far) for m in members])
        print(name, {label: round(float(value), 3) for label, value in found.items()}, flush=True)


def shear() -> None:
    """The exponent of the power law between Horns Rev's two heights."""
    record = load("Horns Rev, two heights")
    run = record.weathergen.fit(variables=list(record)).weathergen.simulate(members=6, seed=1)
    for label, wind in {"record": record, "ensemble": run.compute()}.items():
        exponent = np.log10(speed_of(wind[["u100", "v100"]]) / speed_of(wind[["u10", "v10"]]))
        print(f"{label}: mean {exponent.mean():.4f}, standard deviation {exponent.std():.4f}")


def variables() -> None:
    """Processor seconds and peak bytes of a fit and of a run, by the number of variables."""
    record = xwindgen.sample("all").isel(latitude=slice(8), longitude=slice(8), time=slice(5840))
    names = ["tas", "rsds", "pr", "hurs", "u100", "v100", "tasmin", "tasmax"]
    with dask.config.set(scheduler="synchronous"):
        for count in (8, 2, 4, 8):  # the first only loads the kernels
            tracemalloc.start()
            start = time.process_time()
            model = record.weathergen.fit(variables=names[:count])
            fitted, peak = time.process_time(), tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            model.weathergen.simulate(members=4, seed=1).compute()
            seconds = f"fit {fitted - start:.1f} s, run {time.process_time() - fitted:.2f} s"
            print(
                f"{count}: {seconds}, peak {peak / 1e6:.0f} MB, model {model.nbytes / 1e6:.1f} MB"
            )


def likeness(speed: xr.DataArray, pairs: np.ndarray) -> float:
    daily = np.log((speed.diff("time") ** 2).coarsen(time=24, boundary="trim").mean())
    anomalies = daily.groupby("time.month") - daily.groupby("time.month").mean()
    return float(np.corrcoef(anomalies.transpose(..., "time"))[pairs].mean())


if __name__ == "__main__":
    parts = {part.__name__: part for part in (tails, millennium, regions, shear, variables)}
    for name in sys.argv[1:] or parts:
        parts[name]()
