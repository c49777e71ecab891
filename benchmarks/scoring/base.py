"""What a score is, and the tables of times by sites that scores are measured on."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

MOST_SITES = 200
HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)

Tables = dict[str, pd.DataFrame]  # by variable
Error = Callable[[np.ndarray, np.ndarray], float]  # of the members' mean against the record


class Result(NamedTuple):
    error: float
    limit: float
    chance: float = 0.0  # two standard deviations of the members, where that excuses an error

    @property
    def ratio(self) -> float:
        """The error over what is allowed. The limit is met if this is at most 1."""
        return abs(self.error) / max(self.limit, self.chance)


def absolute(made: np.ndarray, real: np.ndarray) -> float:
    return np.nanmean(np.abs(made - real))


def relative(made: np.ndarray, real: np.ndarray) -> float:
    return np.nanmean(np.abs(made / real - 1))


def difference(made: np.ndarray, real: np.ndarray) -> float:
    return made - real


def excess(made: np.ndarray, real: np.ndarray) -> float:
    return made / real - 1


class Scores:
    """A set of statistics, each with its limit. One that gives None does not apply."""

    def __init__(self) -> None:
        self._scores: dict[str, tuple[Callable[[Any], Any], float, Error]] = {}

    def add(self, limit: float, error: Error) -> Callable:
        def register(statistic: Callable[[Any], Any]) -> Callable[[Any], Any]:
            self._scores[statistic.__name__] = statistic, limit, error
            return statistic

        return register

    def judge(self, record: Any, members: Iterable[Any]) -> dict[str, Result]:
        real = {name: statistic(record) for name, (statistic, *_) in self._scores.items()}
        names = [name for name, value in real.items() if value is not None]
        made = [{name: self._scores[name][0](member) for name in names} for member in members]
        results = {}
        for name in names:
            _, limit, error = self._scores[name]
            truth, values = np.array(real[name], float), np.array([m[name] for m in made], float)
            signed = error in (difference, excess)
            chance = 2 * np.std(error(values, truth), ddof=1) if signed else 0
            results[name] = Result(float(error(values.mean(0), truth)), limit, float(chance))
        return results


def time_of(record: xr.Dataset) -> str:
    return next(str(dim) for dim in record.dims if record[dim].dtype.kind == "M")


def members_of(record: xr.Dataset, ensemble: xr.Dataset) -> Iterator[xr.Dataset]:
    """Each member, with the record's variables, dates and order of dimensions."""
    dims = next(iter(record.values())).dims
    ensemble = ensemble[list(record)].sel({time_of(record): record[time_of(record)].values})
    for number in range(ensemble.sizes["realization"]):
        yield ensemble.isel(realization=number).transpose(*dims)


def tabulate(record: xr.Dataset, ensemble: xr.Dataset) -> tuple[Tables, list[Tables]]:
    """The record and each member, with the record's gaps, at a sample of well-filled sites."""
    time = time_of(record)
    dates = record.indexes[time]

    def flat(values: xr.DataArray) -> np.ndarray:
        return values.transpose(time, ...).values.reshape(len(dates), -1)

    complete = np.all([np.isfinite(flat(values)) for values in record.values()], axis=0)
    (usable,) = np.nonzero(complete.mean(0) > 0.5)
    sites = usable[np.linspace(0, len(usable) - 1, min(len(usable), MOST_SITES), dtype=int)]

    def tables(data: xr.Dataset) -> Tables:
        return {n: pd.DataFrame(flat(data[n])[:, sites], dates, dtype=float) for n in record}

    real, members = tables(record), []
    for member in map(tables, members_of(record, ensemble)):
        if not all(np.isfinite(table).all(axis=None) for table in member.values()):
            raise ValueError("A member has no value at a site where the record has data.")
        members.append({name: member[name].where(real[name].notna()) for name in real})
    return real, members


def step_of(dates: pd.DatetimeIndex) -> pd.Timedelta:
    return dates.diff().median()


def lags_of(step: pd.Timedelta, hours: Iterable[int]) -> list[int]:
    """One step, and each of those times that is at least a step, in steps."""
    return sorted({1, *(round(h * HOUR / step) for h in hours if h * HOUR >= step)})


def later(table: pd.DataFrame, steps: int) -> pd.DataFrame:
    """At each date, the value so many steps on. It is NaN if that falls in a gap."""
    return table.reindex(table.index + steps * step_of(table.index)).set_axis(table.index)


def standardised(table: pd.DataFrame) -> pd.DataFrame:
    return (table - table.mean()) / table.std(ddof=0)


def month_and_hour(dates: pd.DatetimeIndex) -> pd.Index:
    return 100 * dates.month + dates.hour


def departures(table: pd.DataFrame) -> pd.DataFrame:
    """From each site's mean for the month and hour."""
    return table - table.groupby(month_and_hour(table.index)).transform("mean")


def correlations(table: pd.DataFrame, lag: int = 0) -> np.ndarray:
    """Between each site, and each site `lag` steps on."""
    paired = (table.index + lag * step_of(table.index)).isin(table.index)
    first, second = standardised(table[paired]), standardised(later(table, lag)[paired])
    counts = first.notna().astype(float).T @ second.notna().astype(float)
    return (first.fillna(0).T @ second.fillna(0) / counts).to_numpy()


def spell_length(inside: pd.Series) -> float:
    """The mean number of steps in a spell. A gap ends one."""
    goes_on = inside.reindex(inside.index + step_of(inside.index), fill_value=False).to_numpy()
    return inside.sum() / max((inside & ~goes_on).sum(), 1)
