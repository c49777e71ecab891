"""Reproduce the figures of docs/bessac.md from the records in $XWINDGEN_DATA.

Run ``python benchmarks/bessac.py``, or name some parts: ``python benchmarks/bessac.py turns``.
The thesis treats each record as stationary, so the fits beside it have ``season=None``.
"""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import xwindgen

SECTORS = 16


def open_record(pattern: str) -> xr.Dataset:
    files = sorted(Path(os.environ["XWINDGEN_DATA"]).glob(pattern))
    return xr.open_mfdataset(files, data_vars="minimal", coords="minimal", compat="override")


def brittany() -> xr.Dataset:
    return open_record("brittany_erai_speed.nc").load()


def horns_rev() -> xr.Dataset:
    return open_record("era5_hornsrev/*.nc")[["u100", "v100"]].isel(latitude=0, longitude=0).load()


def clockwise_share(direction: xr.DataArray) -> float:
    """Among the turns of over 0.001 degrees from one step to the next."""
    follows = direction.time.diff("time") == direction.time.diff("time").min()
    turns = ((direction.astype(float).diff("time") + 180) % 360 - 180).where(follows)
    return float((turns > 1e-3).sum() / (abs(turns) > 1e-3).sum())


def rose_error(record: np.ndarray, simulated: np.ndarray) -> float:
    """The share of the time that would have to change sector to turn one rose into the other."""
    # The edges lie off the whole degrees on which rounded directions pile up.
    sectors = ((d.ravel() * SECTORS / 360 + 0.5).astype(int) % SECTORS for d in (record, simulated))
    first, second = (np.bincount(s, minlength=SECTORS) / s.size for s in sectors)
    return float(np.abs(first - second).sum() / 2)


def state_space() -> None:
    record = brittany()
    record = record.sel(time=record.time.dt.month == 1)
    common = {"season": None, "coordinates": ("col", "row")}
    changes = [{}, {"method": "gmm"}, {"order": 2}, {"loadings": "quadratic"}]
    for options in [*changes, {"noise": "gaussian"}, {"noise": "wave"}]:
        model = record.weathergen.fit("state_space", **common, **options)
        west, east = (model.loadings.where(model.col == col).mean("station") for col in (0, 5))
        print(
            f"{options}: power {model.power:.3f}, rho {model.rho:.3f}, BIC {model.bic:,.0f}, "
            f"converged {model.converged.item()}, loadings at t+1, t, t-1: "
            f"west {west.values.round(2)}, east {east.values.round(2)}"
        )


def forecast_skill(record: xr.Dataset) -> dict[str, tuple[xr.DataArray, float]]:
    """Section 2.9: each model's MSPE in the last 8 Januaries, and its BIC in those before."""
    record = record.sel(time=record.time.dt.month == 1)
    early, late = record.sel(time=slice("2003")), record.sel(time=slice("2004", None))
    models = {
        "state space": xwindgen.StateSpace(season=None),
        "VAR(1)": xwindgen.MSVAR(regimes=1, order=1, season=None),
    }
    forecasts, bics = {}, {}
    for name, options in models.items():
        model = early.weathergen.fit(options)
        forecasts[name], bics[name] = model.weathergen.residuals(late).forecast, model.bic.item()
    forecasts["persistence"] = late.wind_speed.shift(time=1)
    observed = late.wind_speed.where(forecasts["VAR(1)"].notnull())  # the same steps for all
    return {
        name: (xwindgen.stats.forecast_scores(observed, forecast).mspe, bics.get(name, np.nan))
        for name, forecast in forecasts.items()
    }


def forecasts() -> None:
    skill = forecast_skill(brittany())
    for name, (mspe, bic) in skill.items():
        print(
            f"{name}: MSPE {mspe.min():.2f} to {mspe.max():.2f}, mean {mspe.mean():.3f}, "
            f"BIC {bic:,.0f}"
        )
    print("VAR(1) is better at", int((skill["VAR(1)"][0] < skill["state space"][0]).sum()), "sites")


def ireland() -> None:
    """The figures of docs/state-space.md."""

    def persistence(wind: xr.Dataset) -> float:
        mean = wind.wind_speed.mean("station")
        return float(xr.corr(mean, mean.shift(time=1)))

    record = open_record("irish_wind.nc")[["wind_speed"]].load()
    print(f"record: lag-1 correlation of the area mean {persistence(record):.2f}")
    for options in ({}, {"noise_order": 0}, {"season": "month"}):
        with warnings.catch_warnings(record=True, action="always") as warned:
            model = record.weathergen.fit("state_space", **options)
        run = model.weathergen.simulate(members=4, seed=1).compute()
        print(
            f"{options}: {persistence(run):.2f}, highest rho {model.rho.max():.3f}, largest "
            f"loading {abs(model.loadings).max():.1f}, {len(warned)} warning(s)"
        )


def turns() -> None:
    record = open_record("ouessant_direction.nc")[["wind_from_direction"]].load()
    observed = record.wind_from_direction
    print(f"record: clockwise {clockwise_share(observed):.3f}")
    for transitions in ("constant", "direction"):
        model = record.weathergen.fit("von_mises", transitions=transitions, season=None)
        run = model.weathergen.simulate(members=40, seed=1).wind_from_direction.compute()
        print(
            f"{transitions}: clockwise {clockwise_share(run):.3f}, BIC {model.bic:,.0f}, "
            f"rose error {rose_error(observed.values, run.values):.3f}, "
            f"status {model.status.item()}"
        )
    scores = record.weathergen.select("von_mises", regimes=range(1, 6), order=[1, 2], season=None)
    print(scores.bic.round().to_pandas())


def transitions() -> None:
    record = horns_rev().isel(time=slice(None, None, 6))

    def direction(wind: xr.Dataset) -> np.ndarray:
        return np.rad2deg(np.arctan2(-wind.u100, -wind.v100)).values % 360

    for name in ("msar", "polar"):
        for kind in ("constant", "direction"):
            model = record.weathergen.fit(name, transitions=kind, season=None)
            run = model.weathergen.simulate(members=20, seed=1).compute()
            error = rose_error(direction(record), direction(run))
            light = [float((np.hypot(w.u100, w.v100) < 2).mean()) for w in (record, run)]
            print(
                f"{name}, {kind}: BIC {model.bic:,.0f}, rose error {error:.3f}, "
                f"below 2 m/s {light[1]:.1%} (record {light[0]:.1%}), status {model.status.item()}"
            )


def msvar() -> None:
    record = brittany().sel(station=[1, 6, 10, 13, 18])
    for regimes in (1, 3, "eof", "increments"):
        model = record.weathergen.fit("msvar", regimes=regimes, season=None)
        print(
            f"regimes={regimes!r}: BIC {model.bic:,.0f}, "
            f"shares {model.regime_share.values.round(2)}, "
            f"chance of staying {model.transition.values.diagonal().round(2)}"
        )


def speed() -> None:
    from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

    wind = horns_rev()
    years = np.hypot(wind.u100, wind.v100).values[: 12 * 8760].reshape(12, 8760)
    record = xr.Dataset(
        {"wind_speed": (("site", "time"), years)}, {"time": wind.time[:8760].values}
    )
    options = {"power": 1, "season": None, "spatial": "independent"}
    record.isel(site=[0]).weathergen.fit("msar", **options)  # compiles
    start = time.process_time()
    model = record.weathergen.fit("msar", **options)
    ours = (time.process_time() - start) / len(years)
    print(f"msar: {ours:.3f} s a cell, log-likelihood of the first {model.log_likelihood[0]:.2f}")

    series = years[0].astype(float)
    lags = np.column_stack([series[1:-1], series[:-2]])
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        other = MarkovRegression(series[2:], 3, exog=lags, switching_variance=True).fit()
    theirs = time.process_time() - start
    print(f"statsmodels: {theirs:.1f} s ({theirs / ours:.0f} times as long), {other.llf:.2f}")


if __name__ == "__main__":
    every = state_space, forecasts, ireland, turns, transitions, msvar, speed
    parts = {part.__name__: part for part in every}
    for name in sys.argv[1:] or parts:
        print(f"\n{name}")
        parts[name]()
