"""A record or a member of wind, with what several scores need of it."""

from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from .base import Tables, later, step_of, tabulate


class Wind:
    """From a speed, or from an eastward and a northward component."""

    def __init__(self, tables: Tables, record: "Wind | None" = None) -> None:
        first, *others = tables.values()
        self.vector = first + 1j * others[0] if others else None
        self.speed = np.hypot(first, *others) if others else first
        self.record = record or self  # thresholds and scales are the record's
        self.dates = first.index
        self.step = step_of(self.dates)
        self.has_pairs = first.shape[1] > 1
        self.area = self.speed.mean(axis=1)

    @cached_property
    def ramps(self) -> pd.DataFrame:
        return later(self.speed, 1) - self.speed

    @cached_property
    def neighbours(self) -> np.ndarray:
        """Each site's most similar other one, leaving out its exact copies."""
        start = self.speed.iloc[:500].to_numpy()
        copies = np.array([~(np.abs(start.T - site) > 0).any(axis=1) for site in start.T])
        return np.where(copies, -1, self.speed.corr()).argmax(axis=1)

    @cached_property
    def years(self) -> pd.Series:
        """Each date's year from July, which keeps winters whole. NaN in years under 80% full."""
        year = pd.Series(self.dates.year - (self.dates.month < 7), self.dates)
        filled = self.area.groupby(year).transform("count")
        return year.where(filled >= 0.8 * filled.max())


def winds(record: xr.Dataset, ensemble: xr.Dataset) -> tuple[Wind, list[Wind]]:
    tables, members = tabulate(record, ensemble)
    real = Wind(tables)
    return real, [Wind(member, real) for member in members]
