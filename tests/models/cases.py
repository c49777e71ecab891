"""One entry for each way of fitting that must keep the contract in test_contract.py."""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

from tests.support import as_polar, as_speed, wind_grid

# name: (model, options, form of the record)
CASES = {
    "regional": ("regional", {}, lambda grid: grid),
    "regional-gaussian": ("regional", {"resample": False}, as_speed),
    "markov": ("markov", {"order": 2}, as_speed),
    "markov-trend": ("markov", {"season": "trend", "spatial": "independent"}, as_speed),
    "semi_markov": ("semi_markov", {"variant": 3, "states": 5, "season": "month"}, as_speed),
    "par": ("par", {}, as_speed),
    "par-skew_t": ("par", {"innovations": "skew_t", "spatial": "independent"}, as_speed),
    "dvine-spatial_vine": ("dvine", {"period": "month", "spatial": "spatial_vine"}, as_speed),
    "msar": ("msar", {"regimes": 2, "transitions": "direction"}, lambda grid: grid),
    "von_mises": (
        "von_mises",
        {"regimes": 2, "order": 1},
        lambda grid: as_polar(grid)[["wind_from_direction"]],
    ),
    "polar": ("polar", {"regimes": 2, "direction_regimes": 1}, as_polar),
    "msvar": ("msvar", {"regimes": 2, "order": 1}, lambda grid: grid),
    "state_space": ("state_space", {"method": "gmm", "order": 2}, as_speed),
    "state_space-noise_order": ("state_space", {"noise_order": 1}, as_speed),
}
# Not part of the package: it shows that a new model needs only its own file and its listing.
TOY = {"toy": ("toy", {}, as_speed)}


@cache
def record_for(case):
    """Three years with a missing week, scattered NaN, and four sites that are not like the rest."""
    time = pd.date_range("2001-01-01", "2003-12-31 12:00", freq="12h").delete(slice(500, 514))
    grid = wind_grid(time)
    keep = np.random.default_rng(1).random(grid.u.shape) > 0.02
    keep[:, 0, 0] = keep[10:, 0, 1] = False
    for name in "uv":
        grid[name][:, 0, 2] = 3.0
        grid[name][:, 0, 3] = grid[name][:, 1, 3].values
    return (CASES | TOY)[case][2](grid.where(keep))


@cache
def model_for(case):
    model, options, _ = (CASES | TOY)[case]
    return record_for(case).weathergen.fit(model, **options)


@cache
def weibull_model():
    """From an atlas with one masked cell, whose cells are 55.6 km apart along the equator."""
    atlas = xr.Dataset(
        {"speed": (("lat", "lon"), [[4, 6, 8, 9], [np.nan, 5, 5, 5]], {"units": "knots"})},
        {"lat": [0, 0.5], "lon": 0.5 * np.arange(4)},
    )
    return atlas.weathergen.from_weibull(
        mean="speed", shape=2, autocorrelation=0.85, freq="h", correlation_length=111.2
    )
