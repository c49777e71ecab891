"""Helpers for tests that fit a model to its own simulation."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from tests.support import SPEED, red_noise

DIRECTION = {"standard_name": "wind_from_direction", "units": "degree"}
STATIONARY = {"season": None, "spatial": "independent"}


def stations(freq="6h", **variables):
    """A record of (time, station) arrays. `ws` is a speed and `wd` a direction."""
    attrs = {"ws": SPEED, "wd": DIRECTION}
    steps, count = next(iter(variables.values())).shape
    return xr.Dataset(
        {name: (("time", "station"), a, attrs.get(name, {})) for name, a in variables.items()},
        {"time": pd.date_range("2001-01-01", periods=steps, freq=freq), "station": range(count)},
    )


def noise(steps, count, seed=0, memory=0.7):
    return red_noise(np.random.default_rng(seed), (steps, count), memory)


def with_parameters(model, **values):
    """The model with these parameters, at every site that it has."""
    return model.assign(
        {
            name: model[name].copy(data=np.broadcast_to(value, model[name].shape).astype(float))
            for name, value in values.items()
        }
    )


def member(model, periods, seed=1):
    """One run, with time first. It may enter months that a short record lacks."""
    run = with_parameters(model, month_seen=1).weathergen.simulate(periods=periods, seed=seed)
    return run.isel(realization=0, drop=True).transpose("time", ...).compute()


def agrees(estimates, truth):
    """Whether independent estimates, along the first axis, are centred on `truth`.

    This is Student's test of every parameter, with one false alarm in a thousand over them all.
    """
    estimates = np.asarray(estimates)
    count, error = len(estimates), stats.sem(estimates)
    limit = stats.t.isf(5e-4 / error.size, count - 1)
    return bool((np.abs(estimates.mean(0) - truth) <= limit * error + 1e-9).all())
