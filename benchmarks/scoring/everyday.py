"""Scores of everyday wind: its distribution, cycles, persistence and likeness between sites."""

import numpy as np
import pandas as pd
import xarray as xr

from .base import (
    Result,
    Scores,
    absolute,
    correlations,
    departures,
    lags_of,
    later,
    relative,
    spell_length,
)
from .wind import Wind, winds

SCORES = Scores()


@SCORES.add(0.02, absolute)
def quantiles(wind: Wind) -> pd.DataFrame:
    return wind.speed.quantile([0.05, 0.25, 0.5, 0.75, 0.95]) / wind.record.speed.mean()


@SCORES.add(0.03, relative)
def q99(wind: Wind) -> pd.Series:
    return wind.speed.quantile(0.99)


@SCORES.add(0.04, relative)
def power(wind: Wind) -> pd.Series:
    return wind.speed.pow(3).mean()


@SCORES.add(0.03, absolute)
def seasonal(wind: Wind) -> pd.DataFrame:
    return wind.speed.groupby(wind.dates.month).mean() / wind.record.speed.mean()


@SCORES.add(0.02, absolute)
def diurnal(wind: Wind) -> pd.DataFrame:
    return wind.speed.groupby(wind.dates.hour).mean() / wind.record.speed.mean()


@SCORES.add(0.03, absolute)
def acf(wind: Wind) -> list[pd.Series]:
    lags = lags_of(wind.step, [1, 3, 6, 12, 24, 48, 72, 120])
    return [wind.speed.corrwith(later(wind.speed, lag)) for lag in lags]


@SCORES.add(0.05, relative)
def ramp_sd(wind: Wind) -> pd.Series:
    return wind.ramps.std()


@SCORES.add(0.08, relative)
def ramp_q99(wind: Wind) -> pd.Series:
    return wind.ramps.abs().quantile(0.99)


@SCORES.add(0.10, relative)
def calm_spell(wind: Wind) -> float:
    return spell_length(wind.area < wind.record.area.quantile(0.2))


@SCORES.add(0.12, relative)
def storm_spell(wind: Wind) -> float:
    return spell_length(wind.area > wind.record.area.quantile(0.9))


@SCORES.add(0.12, relative)
def monthly_sd(wind: Wind) -> float | None:
    means = wind.area.groupby([wind.dates.year, wind.dates.month]).mean().unstack()
    return means.var(ddof=0).mean() ** 0.5 if len(means) >= 10 else None


@SCORES.add(0.03, absolute)
def corr(wind: Wind) -> np.ndarray | None:
    return correlations(wind.speed) if wind.has_pairs else None


@SCORES.add(0.03, absolute)
def lag_corr(wind: Wind) -> np.ndarray | None:
    return correlations(wind.speed, 1) if wind.has_pairs else None


@SCORES.add(0.04, relative)
def area_sd(wind: Wind) -> float | None:
    return wind.area.std() if wind.has_pairs else None


@SCORES.add(0.10, relative)
def roughness(wind: Wind) -> pd.Series | None:
    beside = wind.speed[wind.record.neighbours].to_numpy()
    return (wind.speed - beside).std() if wind.has_pairs else None


def share_misplaced(made: np.ndarray, real: np.ndarray) -> float:
    return np.maximum(made - real, 0).sum(axis=-1).mean()


@SCORES.add(0.05, share_misplaced)
def rose(wind: Wind) -> list[np.ndarray] | None:
    if wind.vector is None:
        return None
    angles = [np.angle(wind.vector[site].dropna()) for site in wind.vector]
    return [np.histogram(angle, 12, (-np.pi, np.pi))[0] / len(angle) for angle in angles]


@SCORES.add(0.02, absolute)
def veering(wind: Wind) -> pd.Series | None:
    if wind.vector is None:
        return None
    turns = np.angle(later(wind.vector, 1) * np.conj(wind.vector))
    return (turns < 0).sum(axis=0) / (np.abs(turns) > 0).sum(axis=0)


def judge(record: xr.Dataset, ensemble: xr.Dataset) -> dict[str, Result]:
    real, members = winds(record, ensemble)
    # The record itself, played back, would meet every other limit.
    areas = departures(pd.concat([wind.area for wind in (real, *members)], axis=1))
    replay = abs(areas.corr().iloc[0, 1:].mean())
    return SCORES.judge(real, members) | {"replay": Result(replay, 0.25)}
