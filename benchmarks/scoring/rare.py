"""Signed scores of rare and long events, and whether a member repeats the record."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial.distance import cdist

from .base import DAY, HOUR, Result, Scores, difference, excess
from .wind import Wind, winds

SCORES = Scores()
SPELLS = 500


def mean_of_years(wind: Wind, values: pd.Series | pd.DataFrame, extreme: str) -> float | None:
    yearly = values.groupby(wind.years).agg(extreme)
    return np.mean(yearly.mean()) if len(yearly) >= 3 else None


def lull(wind: Wind, span: pd.Timedelta) -> float | None:
    means = wind.area.rolling(span, min_periods=int(0.9 * span / wind.step)).mean()
    return mean_of_years(wind, means, "min")


def shared(wind: Wind, event: pd.DataFrame) -> float | None:
    """The chance that another site has the event when one has, averaged over the pairs."""
    if not wind.has_pairs:
        return None
    event, observed = event.to_numpy(float), wind.speed.notna().to_numpy(float)
    chances = (event.T @ event) / (event.T @ observed).clip(1)
    np.fill_diagonal(chances, np.nan)
    return np.nanmean(chances)


@SCORES.add(0.03, excess)
def annual_max(wind: Wind) -> float | None:
    return mean_of_years(wind, wind.speed, "max")


@SCORES.add(0.03, excess)
def area_max(wind: Wind) -> float | None:
    return mean_of_years(wind, wind.area, "max")


@SCORES.add(0.05, excess)
def lull_week(wind: Wind) -> float | None:
    return lull(wind, 7 * DAY)


@SCORES.add(0.04, excess)
def lull_month(wind: Wind) -> float | None:
    return lull(wind, 30 * DAY)


@SCORES.add(0.15, excess)
def annual_sd(wind: Wind) -> float | None:
    means = wind.area.groupby(wind.years).mean()
    return means.std() if len(means) >= 10 else None


@SCORES.add(0.08, excess)
def rare_ramp(wind: Wind) -> float:
    return wind.ramps.abs().quantile(0.999).mean()


@SCORES.add(0.10, difference)
def ramp_skew(wind: Wind) -> float:
    return (wind.ramps / wind.ramps.std(ddof=0)).pow(3).mean().mean()


@SCORES.add(0.03, difference)
def joint_storm(wind: Wind) -> float | None:
    return shared(wind, wind.speed > wind.speed.quantile(0.98))


@SCORES.add(0.03, difference)
def joint_calm(wind: Wind) -> float | None:
    return shared(wind, wind.speed <= wind.speed.quantile(0.1))


def spells(wind: Wind) -> tuple[np.ndarray, int]:
    """A row for the three days from each step, every 6 hours at up to 12 sites; and its reach."""
    every = max(round(6 * HOUR / wind.step), 1)
    ahead = range(0, max(round(3 * DAY / wind.step), 5), every)
    sites = wind.speed.shape[1]
    speed = wind.speed[np.linspace(0, sites - 1, min(sites, 12), dtype=int)]
    return np.hstack([speed.shift(-steps) for steps in ahead]), ahead[-1]


def copying(real: Wind, member: Wind) -> float:
    """How much nearer a member's spells come to the record's than its own other spells do."""
    known, reach = spells(real)
    (whole,) = np.nonzero(np.isfinite(known).all(axis=1))
    if len(whole) < SPELLS:
        return 0.0
    tried = np.random.default_rng(0).choice(whole, SPELLS)
    made = cdist(spells(member)[0][tried], known[whole]).min(axis=1)
    elsewhere = np.abs(np.subtract.outer(tried, whole)) >= 3 * reach
    own = cdist(known[tried], known[whole]).min(axis=1, where=elsewhere, initial=np.inf)
    return max(0.0, 1 - np.quantile(made, 0.2) / np.quantile(own, 0.2))


def judge(record: xr.Dataset, ensemble: xr.Dataset) -> dict[str, Result]:
    real, members = winds(record, ensemble)
    return SCORES.judge(real, members) | {"copying": Result(copying(real, members[0]), 0.15)}
