"""The figures in docs/downscaling.md, from the records in the folder XWINDGEN_DATA.

Name any of kerala, horns_rev and europe to run only those.
"""

import sys
import time
import warnings

import dask.array as da
import numpy as np
import xarray as xr
import xsdba
from records import load

import xwindgen  # noqa: F401

EUROPE_FIT = {"time": slice("2015", "2017")}


def with_speed(wind: xr.Dataset) -> xr.Dataset:
    wind = wind.drop_vars("regime", errors="ignore").compute()
    return wind.assign(speed=np.hypot(*wind.values()))


def interpolated(coarse: xr.Dataset, fine: xr.Dataset) -> xr.Dataset:
    """Bilinear, with the nearest coarse cell where the coast or the edge leaves no four."""
    grid = {dim: fine[dim] for dim in ("latitude", "longitude")}
    smooth = coarse.interp(grid).fillna(coarse.reindex(grid, method="nearest"))
    return smooth.where(fine.notnull())


def quantile_mapped(smooth: xr.DataArray, fine: xr.DataArray, group: str) -> xr.DataArray:
    """Empirical quantile mapping of each cell, trained on the dates of `fine`."""
    smooth, fine = (array.assign_attrs(units="m s-1") for array in (smooth, fine))
    trained = xsdba.EmpiricalQuantileMapping.train(
        fine, smooth.sel(time=fine.time), nquantiles=20, group=group, kind="+"
    )
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of the sea
        return trained.adjust(smooth, interp="nearest", extrapolation="constant")


def crps(members: xr.DataArray, truth: xr.DataArray) -> float:
    """For one member, this is the mean absolute error."""
    ordered, count = np.sort(members.transpose(..., "realization")), members.sizes["realization"]
    spread = ordered @ (2 * np.arange(count) + 1 - count) / count**2
    return float(abs(members - truth).mean() - np.nanmean(spread))


def kerala() -> None:
    fine = load("Kerala").reset_coords(drop=True).rename(valid_time="time")
    coarse = fine.coarsen(latitude=4, longitude=4, boundary="pad").mean()
    past, smooth = fine.sel(time=slice("2022", "2024")), interpolated(coarse, fine)
    model, held_out = past.weathergen.fit(covariates=coarse), {"time": "2025"}
    methods = {"interpolation": smooth.expand_dims("realization")}
    for group in ("time", "time.month"):
        mapped = {name: quantile_mapped(smooth[name], past[name], group) for name in fine}
        methods[f"quantile mapping by {group}"] = xr.Dataset(mapped).expand_dims("realization")
    methods["regional"] = model.weathergen.simulate(
        covariates=coarse.sel(held_out), members=50, seed=1
    )
    truth = with_speed(fine.sel(held_out))
    print("Kerala: RMSE of the mean of u10, v10 and speed; then, of speed: RMSE of a member, CRPS,")
    print("RMSE of each cell's 95th percentile, detail over the record's, share in the 5-95% band")
    for label, made in methods.items():
        made = with_speed(made.sel(held_out))
        speed, actual = made.speed, truth.speed
        errors = [made[name].mean("realization") - truth[name] for name in truth]
        low, high = speed.quantile([0.05, 0.95], "realization", skipna=False)
        tops = [a.quantile(0.95, "time", skipna=False) for a in (speed, actual)]
        detail = [(a - a.mean("time")).diff("longitude").std() for a in (speed, actual)]
        scores = [*map(rms, [*errors, speed - actual]), crps(speed, actual), rms(tops[0] - tops[1])]
        inside = ((actual >= low) & (actual <= high)).sum() / actual.count()
        print(f"  {label}:", *np.round(scores, 3), f"{detail[0] / detail[1]:.2f} {inside:.1%}")


def rms(errors: xr.DataArray) -> float:
    return float(np.sqrt((errors**2).mean()))


def report_hours(title: str, ensemble: xr.Dataset, truth: xr.Dataset) -> None:
    print(f"{title}: lowest correlation of daily means, and of their weather; ramps over the")
    print(
        "record's, with their range over sites; ramps into midnight over an hour before and after"
    )
    for key in truth:
        both = ensemble[key], truth[key]
        means = [data.coarsen(time=24).mean() for data in both]
        weather = [m - m.rolling(time=31, center=True, min_periods=1).mean() for m in means]
        ramps, actual = (data.diff("time") for data in both)
        each = ramps.std(["time", "realization"]) / actual.std("time")
        before, at, after = (ramps.sel(time=ramps.time.dt.hour == h).std() for h in (23, 0, 1))
        print(
            f"  {key}: {xr.corr(*means, 'time').min():.3f} {xr.corr(*weather, 'time').min():.3f} "
            f"{ramps.std() / actual.std():.2f} ({each.min():.2f}-{each.max():.2f}) "
            f"{2 * at / (before + after):.2f}"
        )


def horns_rev() -> None:
    vector, held_out = load("Horns Rev").reset_coords(drop=True), {"time": slice("2006", "2008")}
    speed = with_speed(vector).speed.drop_attrs().assign_attrs(units="m s-1").to_dataset()
    for name in ("regional", "msvar"):
        for wind, complete in [(vector, with_speed), (speed, xr.Dataset.compute)]:
            daily, past = wind.resample(time="D").mean(), wind.sel(time=slice("1997", "2005"))
            model = past.weathergen.fit(name, list(wind), covariates=daily)
            ensemble = model.weathergen.simulate(covariates=daily.sel(held_out), members=10, seed=1)
            title = f"Horns Rev, {name} on {', '.join(wind)}"
            report_hours(title, complete(ensemble), complete(wind.sel(held_out)))


def europe() -> None:
    record = load("Europe", joint=True)
    daily, truth = record.resample(time="D").mean(), record.sel(time="2018")
    model = record.sel(EUROPE_FIT).weathergen.fit(variables=list(record), covariates=daily)

    def run(factor: xr.DataArray | int = 1, warming: int = 0, **options: object) -> xr.Dataset:
        with xr.set_options(keep_attrs=True):
            later = warming * (daily.time.dt.year == 2018)
            driver = daily.assign(ws100=daily.ws100 * factor, tas=daily.tas + later)
        options |= {"start": "2018", "members": 5, "seed": 1}
        return model.weathergen.simulate(covariates=driver, **options).compute()

    plain, monthly = run(), {"reference": (2015, 2017), "bias": "monthly"}
    report_hours("Europe", plain, truth)
    for key, values in record.items():
        fitted, later = (
            values.sel(years).diff("time").std("time") for years in (EUROPE_FIT, {"time": "2018"})
        )
        ratio = fitted / later
        print(f"  {key}, the fitted years' ramps over 2018's: {ratio.min():.2f}-{ratio.max():.2f}")
    month = daily.time.dt.month
    print("Worst error of a monthly mean of ws100: of all countries together, and of any one")
    for label, wrong in {"wave": np.cos(np.pi * month / 6), "zigzag": (-1.0) ** month}.items():
        for bias in ("annual", "monthly"):
            made = run(1 + 0.2 * wrong, **monthly | {"bias": bias}).ws100.mean("realization")
            means = [wind.groupby("time.month").mean() for wind in (made, truth.ws100)]
            together = means[0].mean("station") / means[1].mean("station")
            print(
                f"  {label}, {bias}:",
                *(f"{abs(r - 1).max():.1%}" for r in (together, means[0] / means[1])),
            )
    for label, options in {"as it is": {}, "with bias='monthly'": monthly}.items():
        change = (run(warming=3, **options).tas - plain.tas).mean(["realization", "time"])
        print(f"3 K warmer, {label}: {change.min():.2f} to {change.max():.2f} K")
    planning(model, daily)


def planning(model: xr.Dataset, daily: xr.Dataset) -> None:
    for calendar in ("standard", "360_day"):
        dates = xr.date_range(
            "1951", "2101", inclusive="left", calendar=calendar, use_cftime=calendar != "standard"
        )
        values = da.random.random((50, len(dates), daily.sizes["station"]), chunks=(1, 365, -1))
        dims, coords = ("member_id", "time", "station"), {"time": dates, "station": daily.station}
        drivers = xr.Dataset({name: (dims, values, daily[name].attrs) for name in daily}, coords)
        start = time.process_time()
        model.weathergen.simulate(covariates=drivers, reference=(1991, 2020), bias="monthly")
        print(f"simulate, 50 drivers of 150 years, {calendar}: {time.process_time() - start:.1f} s")


if __name__ == "__main__":
    for part in (kerala, horns_rev, europe):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
