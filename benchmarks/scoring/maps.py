"""Scores of the fine structure and the motion of speed, on a grid or between distant stations.

The record may have no gaps in time. All are of anomalies: speed less the site's mean for the month
and hour, over its standard deviation.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from .base import (
    HOUR,
    Result,
    Scores,
    absolute,
    correlations,
    departures,
    lags_of,
    members_of,
    standardised,
    step_of,
    time_of,
)

GRID, STATIONS = Scores(), Scores()
MAPS = 1500


class Field:
    def __init__(self, wind: xr.Dataset) -> None:
        dates = wind.indexes[time_of(wind)]
        speed = np.sqrt(sum(part**2 for part in wind.values())).transpose(time_of(wind), ...)
        table = pd.DataFrame(speed.values.reshape(len(dates), -1), dates)
        self.table = standardised(departures(table))
        self.values = self.table.to_numpy().reshape(speed.shape)
        self.step = step_of(dates)
        self.lags = lags_of(self.step, [6, 24, 72])
        self._times = np.random.default_rng(0).integers(len(dates) - self.lags[-1], size=MAPS)

    def steps_in(self, hours: int) -> int:
        return max(round(hours * HOUR / self.step), 1)

    def maps(self, ahead: int = 0) -> np.ndarray:
        """A fixed sample of the times, or the maps so many steps after each."""
        return self.values[self._times + ahead]

    def memory(self, values: np.ndarray) -> list[np.ndarray]:
        return [np.nanmean(values[:-lag] * values[lag:], axis=0) for lag in self.lags]


def cell_pairs(maps: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Cells and those 1, 2, 4, 8 and 16 further on, along each axis, within half of the grid."""
    for turned in (maps.swapaxes(1, 2), maps):
        for apart in 2 ** np.arange(5):
            if 2 * apart < turned.shape[-1]:
                yield turned[..., :-apart], turned[..., apart:]


def worst(made: np.ndarray, real: np.ndarray) -> float:
    return np.abs(made / real - 1).max()


def vector_error(made: np.ndarray, real: np.ndarray) -> float:
    """Relative, but to at least 0.1, so that a field at rest can pass."""
    return np.linalg.norm(made - real) / max(np.linalg.norm(real), 0.1)


def share_lost(made: np.ndarray, real: np.ndarray) -> float:
    return abs(1 - (made * real).sum() / np.square(real).sum())


@GRID.add(0.10, worst)
def texture(field: Field) -> list[float]:
    return [np.nanstd(there - here) for here, there in cell_pairs(field.maps())]


@GRID.add(0.15, worst)
def speckle(field: Field) -> float:
    maps = field.maps()
    bends = np.diff(maps, 2, axis=1)[:, :, 1:-1] + np.diff(maps, 2, axis=2)[:, 1:-1]
    return np.nanstd(bends / 4)


@GRID.add(0.10, worst)
def change(field: Field) -> list[float]:
    return [np.nanstd(there - here) for here, there in cell_pairs(field.maps(1) - field.maps())]


@GRID.add(0.20, vector_error)
def motion(field: Field) -> list[float]:
    pairs = zip(cell_pairs(field.maps()), cell_pairs(field.maps(field.steps_in(6))), strict=True)
    return [np.nanmean(now[0] * then[1]) - np.nanmean(now[1] * then[0]) for now, then in pairs]


@STATIONS.add(0.25, share_lost)
def travel(field: Field) -> list[np.ndarray]:
    lags = sorted({field.steps_in(hours) for hours in (6, 12, 24)})
    lagged = (np.nan_to_num(correlations(field.table, lag)) for lag in lags)
    return [matrix - matrix.T for matrix in lagged]


@GRID.add(0.04, absolute)
@STATIONS.add(0.04, absolute)
def local_acf(field: Field) -> list[np.ndarray]:
    return field.memory(field.values[:, ::3, ::3] if field.values.ndim == 3 else field.values)


@GRID.add(0.10, worst)
def regional_ramp(field: Field) -> float:
    changes = xr.DataArray(field.maps(1) - field.maps(), dims=["time", "y", "x"])
    return float(changes.coarsen(y=8, x=8, boundary="trim").reduce(np.mean).std())


def judge(record: xr.Dataset, ensemble: xr.Dataset) -> dict[str, Result]:
    real = Field(record)
    scores = GRID if real.values.ndim == 3 else STATIONS
    return scores.judge(real, map(Field, members_of(record, ensemble)))
