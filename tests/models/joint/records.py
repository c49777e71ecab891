"""An artificial record of all the weather, with every kind of flaw, and its model."""

from functools import cache

import numpy as np
import xarray as xr

import xwindgen

NAMES = ["tas", "u100", "v100", "tasmin", "tasmax", "hurs", "rsds", "pr"]


@cache
def weather(seed=0):
    """Four years at six cells."""
    cells = {"latitude": slice(0, None, 6), "longitude": slice(0, None, 6)}
    return xwindgen.sample("all", seed=seed).isel(cells)[NAMES].copy(deep=True)


@cache
def flawed():
    """Cell (0, 0) is empty, (0, 1) lacks temperature, and it never rains at (0, 2)."""
    record = weather().copy(deep=True)
    rng = np.random.default_rng(0)
    for name in ("hurs", "rsds", "pr"):
        record[name] = record[name].where(rng.random(record[name].shape) > 0.03)
    record["hurs"][:2000, 1, 1] = np.nan
    for name in NAMES:
        record[name][:, 0, 0] = np.nan
    record["tas"][:, 0, 1] = np.nan
    record["pr"][:, 0, 2] = 0
    return record


@cache
def joint_model():
    return flawed().weathergen.fit(variables=NAMES)


def stored_model():
    """A small one, with every kind of margin and a second height."""
    record = flawed().isel(latitude=[0], longitude=[1, 2], time=slice(1500))
    slowing = 0.7 + 0.001 * record.hurs.fillna(80)
    for name in "uv":
        record[f"{name}10"] = (slowing * record[f"{name}100"]).drop_attrs(deep=False)
    return record.weathergen.fit(variables=list(record), modes=4)


@cache
def members(count=4):
    return joint_model().weathergen.simulate(members=count, seed=1).compute()


def anomalies(values):
    slot = values.time.dt.month * 24 + values.time.dt.hour
    return values.groupby(slot.rename("slot")).map(lambda part: part - part.mean("time"))


def link(first, second):
    """The mean over members and sites of the correlation of two variables' anomalies."""
    return float(xr.corr(anomalies(first), anomalies(second), "time").mean())


def assert_possible(made):
    assert not (made.tasmin > made.tas).any()
    assert not (made.tas > made.tasmax).any()
    assert not (made.tasmin > made.tasmax).any()
    assert 0 <= made.hurs.min() <= made.hurs.max() <= 100
    assert min(made.pr.min(), made.rsds.min()) >= 0
    assert not (made.rsds.sel(time=made.time.dt.hour == 0) > 0).any()
