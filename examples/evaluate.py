"""Check an ensemble against its record, and draw the two side by side.

Writes report.html and sample.png into the current directory.
"""

import numpy as np
from matplotlib.figure import Figure

import xwindgen

record = xwindgen.sample().sel(time=slice("2001", "2002")).thin(time=2)
record = record.isel(latitude=slice(8), longitude=slice(2, 14))
model = record.weathergen.fit(regimes=2)
ensemble = model.weathergen.simulate(members=8, seed=1).persist()

report = record.weathergen.evaluate(ensemble)
report.weathergen.to_html("report.html")
print(report[["verdict", "difference", "bias", "tolerance"]].to_dataframe().round(3))

# Three weeks of the record and of three members: a map of each, and its series at one cell.
winter = {"time": slice("2002-01-01", "2002-01-21")}
winds = {"Artificial record": record.sel(winter)}
winds |= {f"Member {n}": ensemble.sel(winter).isel(realization=n).compute() for n in range(3)}

figure = Figure(figsize=(10, 3.9), layout="constrained")
maps, series = figure.subplots(2, 4, sharex="row", sharey="row", height_ratios=[5, 2])
for (title, wind), above, below in zip(winds.items(), maps, series, strict=True):
    speed = np.hypot(wind.u100, wind.v100)
    windiest = speed.mean(("latitude", "longitude")).idxmax()
    field, arrows = speed.sel(time=windiest), wind.sel(time=windiest).thin(2)
    mesh = above.pcolormesh(field.longitude, field.latitude, field, cmap="YlGnBu", vmin=0, vmax=28)
    above.quiver(arrows.longitude, arrows.latitude, arrows.u100, arrows.v100, color="w", scale=170)
    above.set(title=title, xlabel="longitude (°E)")
    days = (speed.time - speed.time[0]) / np.timedelta64(1, "D")
    below.plot(days, speed[:, 4, 3], color="C0" if "Member" in title else "k", lw=1)
    below.set(xlabel="days", xmargin=0)
maps[0].set_ylabel("latitude (°N)")
series[0].set_ylabel("speed (m s⁻¹)")
figure.colorbar(mesh, ax=maps, label="speed (m s⁻¹)", pad=0.01)
figure.suptitle(
    "Three weeks of xwindgen.sample(), not real weather: the windiest moment, and one cell",
    fontsize=10,
)
figure.savefig("sample.png", dpi=100)
