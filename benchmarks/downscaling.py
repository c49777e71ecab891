"""The figures in docs/downscaling.md, from the records in the folder XWINDGEN_DATA."""

import os
from pathlib import Path

import numpy as np
import xarray as xr

import xwindgen  # noqa: F401


def load(pattern: str, names: list[str]) -> xr.Dataset:
    files = sorted(Path(os.environ["XWINDGEN_DATA"]).glob(pattern))
    record = xr.open_mfdataset(files, data_vars="minimal", coords="minimal", compat="override")
    return record[names].reset_coords(drop=True).load()


def with_speed(wind: xr.Dataset) -> xr.Dataset:
    wind = wind.drop_vars("regime", errors="ignore").compute()
    return wind.assign(speed=np.hypot(*wind.values()))


def interpolated(coarse: xr.Dataset, fine: xr.Dataset) -> xr.Dataset:
    """Bilinear, with the nearest coarse cell where the coast or the edge leaves no four."""
    grid = {dim: fine[dim] for dim in ("latitude", "longitude")}
    return coarse.interp(grid).fillna(coarse.reindex(grid, method="nearest"))


def kerala() -> None:
    fine = load("era5land_kerala_daily/*.nc", ["u10", "v10"]).rename(valid_time="time")
    coarse = fine.coarsen(latitude=4, longitude=4, boundary="pad").mean()
    model = fine.sel(time=slice("2022", "2024")).weathergen.fit(covariates=coarse)
    driver, truth = coarse.sel(time="2025"), with_speed(fine.sel(time="2025"))
    ensemble = with_speed(model.weathergen.simulate(covariates=driver, members=50, seed=1))
    plain = with_speed(interpolated(driver, fine))
    print("Kerala: RMSE of the ensemble mean, RMSE of interpolation, share in the 5-95% band")
    for name, actual in truth.items():
        estimates = ensemble[name].mean("realization"), plain[name]
        errors = [float(np.sqrt(((estimate - actual) ** 2).mean())) for estimate in estimates]
        low, high = ensemble[name].quantile([0.05, 0.95], "realization", skipna=False)
        inside = float(((actual >= low) & (actual <= high)).sum() / actual.count())
        print(f"  {name}: {errors[0]:.3f} {errors[1]:.3f} {inside:.1%}")


def horns_rev(name: str, speed_alone: bool) -> None:
    wind = load("era5_hornsrev/*.nc", ["u100", "v100"])
    if speed_alone:
        wind = np.hypot(wind.u100, wind.v100).assign_attrs(units="m s-1").to_dataset(name="speed")
    complete = xr.Dataset.compute if speed_alone else with_speed
    daily = wind.resample(time="D").mean()
    model = wind.sel(time=slice("1997", "2005")).weathergen.fit(name, list(wind), covariates=daily)
    held_out = {"time": slice("2006", "2008")}
    truth = complete(wind.sel(held_out))
    ensemble = complete(
        model.weathergen.simulate(covariates=daily.sel(held_out), members=10, seed=1)
    )
    print(f"Horns Rev, {name} on {', '.join(wind)}: lowest correlation of daily means,")
    print("ramps over the record's, ramps into midnight over those an hour before and after")
    for key in truth:
        means = (data[key].coarsen(time=24).mean() for data in (ensemble, truth))
        ramps = ensemble[key].diff("time")
        before, at, after = (ramps.sel(time=ramps.time.dt.hour == h).std() for h in (23, 0, 1))
        print(
            f"  {key}: {xr.corr(*means, 'time').min():.3f} "
            f"{ramps.std() / truth[key].diff('time').std():.3f} {2 * at / (before + after):.3f}"
        )


if __name__ == "__main__":
    kerala()
    for model_name in ("regional", "msvar"):
        horns_rev(model_name, speed_alone=False)
        horns_rev(model_name, speed_alone=True)
