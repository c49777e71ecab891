"""The figures of docs/markov.md, from the records in the folder $XWINDGEN_DATA."""

import os
from itertools import product
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import stats

import xwindgen

DATA = Path(os.environ["XWINDGEN_DATA"])
MINUTES = (10, 50, 100, 200, 500, 1000)


def distances(name: str, decimals: int) -> None:
    record = xr.load_dataset(DATA / name)[["wind_speed"]]
    actual = record.wind_speed.values[record.wind_speed.notnull()].astype(float).round(decimals)
    for within in ("kde", "uniform"):
        run = record.weathergen.fit("markov", states=8, within=within).weathergen.simulate(
            members=4, seed=1
        )
        rounded = run.wind_speed.values.ravel().astype(float).round(decimals)
        print(name, within, f"{stats.ks_2samp(actual, rounded, method='asymp').statistic:.3f}")


def autocorrelations(label: str, speed: xr.DataArray) -> None:
    found = (xr.corr(speed, speed.shift(time=lag // 10), "time").mean() for lag in MINUTES)
    print(f"| {label} |", " | ".join(f"{value:.2f}" for value in np.array(list(found))), "|")


def distant_cells() -> None:
    """What the finite number of waves leaves between cells 10 to 400 correlation lengths apart."""
    atlas = xr.Dataset(coords={"lat": [0.0], "lon": 2.0 * np.arange(40)})
    model = atlas.weathergen.from_weibull(
        mean=6, shape=2, autocorrelation=0.5, freq="h", correlation_length=22
    )
    run = model.weathergen.simulate(start="2030", periods=100_000, seed=1).wind_speed.values
    pairs = np.corrcoef(run[0, :, 0].T)[np.triu_indices(40, 1)]
    print(f"Root-mean-square correlation of distant cells: {np.sqrt(np.mean(pairs**2)):.2f}")


if __name__ == "__main__":
    distant_cells()
    distances("inmet_petrolina_hourly.nc", 1)
    distances("la_haute_borne_scada_10min.nc", 2)
    turbines = xr.load_dataset(DATA / "la_haute_borne_scada_10min.nc")[["wind_speed"]]
    autocorrelations("Record | ", turbines.wind_speed)
    chains = {"Markov, order 1": xwindgen.Markov(), "Markov, order 3": xwindgen.Markov(order=3)}
    chains |= {f"Semi-Markov, variant {v}": xwindgen.SemiMarkov(variant=v) for v in (1, 2, 3)}
    for states, (label, options) in product((8, 32), chains.items()):
        ensemble = turbines.weathergen.fit(options, states=states).weathergen.simulate(
            members=4, seed=1
        )
        autocorrelations(f"{label} | {states}", ensemble.wind_speed.compute())
