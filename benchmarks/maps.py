"""Draw docs/images/maps.png: three maps six hours apart, of an artificial record and of members."""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from support import write_record

import xwindgen  # noqa: F401

HOURS = (0, 6, 12)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        record = write_record(Path(folder) / "record.zarr", 56, 14)[["u", "v"]].load()
    winds = {"Artificial record": record.isel(time=slice(1000, None))}
    for label, resample in (("A member", True), ("With resample=False", False)):
        model = record.weathergen.fit(resample=resample)
        run = model.weathergen.simulate(start=record.time[1000], periods=24, seed=1)
        winds[label] = run.isel(realization=0).compute()
    figure = Figure(figsize=(7.6, 7), layout="constrained")
    axes = figure.subplots(3, 3, subplot_kw={"xticks": [], "yticks": []})
    for row, (label, wind) in zip(axes, winds.items(), strict=True):
        row[0].set_ylabel(label)
        for axis, hour in zip(row, HOURS, strict=True):
            speed = np.hypot(wind.u[hour], wind.v[hour])
            image = axis.imshow(speed, origin="lower", cmap="YlGnBu", vmin=0, vmax=12)
    for axis, hour in zip(axes[0], HOURS, strict=True):
        axis.set_title(f"hour {hour}")
    figure.colorbar(image, ax=axes, label="speed (m s⁻¹)", shrink=0.6)
    figure.savefig(Path(__file__).parents[1] / "docs/images/maps.png", dpi=80)


if __name__ == "__main__":
    main()
