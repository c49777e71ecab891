"""Scores of several variables: each by itself, and each pair."""

from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from .base import (
    DAY,
    Result,
    Scores,
    absolute,
    correlations,
    departures,
    later,
    month_and_hour,
    relative,
    spell_length,
    standardised,
    step_of,
    tabulate,
)

EACH, PAIRS = Scores(), Scores()
RAIN, SUNSHINE = {"pr", "tp"}, {"rsds", "ssr", "ssrd"}
# A variable may not pass those after it in its row.
RISING = [["tasmin", "tas", "tasmax"], ["d2m", "t2m"], ["sfcWind", "gust"]]


class Variable:
    def __init__(self, values: pd.DataFrame, record: pd.DataFrame, source: xr.DataArray) -> None:
        self.values, self.record, self.name = values, record, source.name
        self.in_percent = source.attrs.get("units") == "%"
        self.dates = values.index
        self.spread = record.std(ddof=0)
        self.day = max(round(DAY / step_of(self.dates)), 1)
        self.anomalies = standardised(departures(values))

    @cached_property
    def dry(self) -> pd.DataFrame:
        return self.values < self.record.mean() / 10

    @cached_property
    def outer_days(self) -> np.ndarray:
        """Whether each day's area mean is in the lowest fifth, and whether in the highest."""
        ranks = self.anomalies.mean(axis=1).resample("D").mean().rank(pct=True)
        return np.array([ranks <= 0.2, ranks > 0.8], float)


Pair = tuple[Variable, Variable]


@EACH.add(0.05, absolute)
def quantiles(x: Variable) -> pd.DataFrame:
    return x.values.quantile([0.01, 0.1, 0.5, 0.9, 0.99]) / x.spread


@EACH.add(0.08, absolute)
def seasonal(x: Variable) -> pd.DataFrame:
    return x.values.groupby(x.dates.month).mean() / x.spread


@EACH.add(0.05, absolute)
def diurnal(x: Variable) -> pd.DataFrame | None:
    return x.values.groupby(x.dates.hour).mean() / x.spread if x.day > 1 else None


@EACH.add(0.04, absolute)
def acf(x: Variable) -> list[pd.Series]:
    return [(x.anomalies * later(x.anomalies, lag)).mean() for lag in {1, x.day, 3 * x.day}]


@EACH.add(0.04, absolute)
def corr(x: Variable) -> np.ndarray | None:
    return correlations(x.anomalies) if x.values.shape[1] > 1 else None


@EACH.add(1e-4, absolute)
def bounds(x: Variable) -> float | None:
    breaches = []
    if x.record.min(axis=None) >= 0:
        breaches.append(x.values < 0)
    if x.in_percent and x.record.max(axis=None) <= 100:
        breaches.append(x.values > 100)
    return np.any(breaches, axis=0).mean() if breaches else None


@EACH.add(0.02, absolute)
def dry_share(x: Variable) -> pd.Series | None:
    return x.dry.sum() / x.values.count() if x.name in RAIN else None


@EACH.add(0.10, relative)
def dry_spell(x: Variable) -> float | None:
    return x.dry.apply(spell_length).mean() if x.name in RAIN else None


@EACH.add(0.05, relative)
def total(x: Variable) -> float | None:
    return x.values.mean(axis=None) if x.name in RAIN else None


@EACH.add(1e-3, absolute)
def night(x: Variable) -> float | None:
    if x.name not in SUNSHINE:
        return None
    dark = (x.record.groupby(month_and_hour(x.dates)).transform("max") <= 0).to_numpy()
    return (x.values > 1).to_numpy()[dark].mean() if dark.any() else None


@PAIRS.add(0.04, absolute)
def cross(pair: Pair) -> list[pd.Series]:
    a, b = pair
    return [(a.anomalies * later(b.anomalies, lag)).mean() for lag in (-a.day, 0, a.day)]


@PAIRS.add(0.015, absolute)
def compound(pair: Pair) -> np.ndarray:
    a, b = (x.outer_days for x in pair)
    return a @ b.T / a.shape[1]


@PAIRS.add(1e-4, lambda made, real: max(made - real, 0))
def order(pair: Pair) -> float | None:
    for row in RISING:
        if all(x.name in row for x in pair):
            low, high = sorted(pair, key=lambda x, row=row: row.index(x.name))
            return (low.values - high.values > 1e-3).mean(axis=None)
    return None


def judge(record: xr.Dataset, ensemble: xr.Dataset) -> dict[tuple[str, str], Result]:
    """By score, and by the variable or the pair that it is of."""
    tables, members = tabulate(record, ensemble)
    real, *made = (
        {name: Variable(run[name], tables[name], record[name]) for name in tables}
        for run in (tables, *members)
    )
    found = {name: EACH.judge(real[name], (run[name] for run in made)) for name in real}
    for a, b in combinations(real, 2):
        found[f"{a}/{b}"] = PAIRS.judge((real[a], real[b]), ((run[a], run[b]) for run in made))
    return {(name, of): result for of in found for name, result in found[of].items()}
