"""The gap-filling figures of docs/conditioning.md, from the records in $XWINDGEN_DATA."""

import os
from pathlib import Path

import numpy as np
import xarray as xr

import xwindgen  # noqa: F401

MEMBERS = 100


def hide_months(speed: xr.DataArray, share: float) -> xr.DataArray:
    """True in a random `share` of all pairs of a station and a calendar month."""
    month = np.unique(12 * speed.time.dt.year + speed.time.dt.month, return_inverse=True)[1]
    shape = month.max() + 1, speed.size // len(month)
    order = np.random.default_rng(0).permutation(np.prod(shape)).reshape(shape)
    return speed.transpose("time", ...).copy(data=(order < share * order.size)[month])


def main() -> None:
    truth = xr.load_dataset(Path(os.environ["XWINDGEN_DATA"], "irish_wind.nc"))[["wind_speed"]]
    speed = truth.wind_speed
    hidden = hide_months(speed, 0.1)
    record = truth.where(~hidden)
    climatology = record.wind_speed.groupby("time.month").mean().sel(month=speed.time.dt.month)

    def rmse(estimate: xr.DataArray) -> float:
        return float(np.sqrt(((estimate - speed) ** 2).where(hidden).mean()))

    print("| Model | RMSE over climatology's | In the 5-95% band |\n|---|---|---|")
    for name in ("regional", "msvar", "state_space"):
        model = record.weathergen.fit(name)  # it never sees the hidden values
        filled = model.weathergen.infill(record, MEMBERS, seed=1).wind_speed.compute()
        low, high = filled.quantile([0.05, 0.95], "realization", skipna=False)
        inside = float(((speed >= low) & (speed <= high)).where(hidden).mean())
        ratio = rmse(filled.mean("realization")) / rmse(climatology)
        print(f"| `{name}` | {ratio:.1%} | {inside:.1%} |", flush=True)


if __name__ == "__main__":
    main()
