"""Hand each chunk of a run the modes of the covariates around it, and check them as they come."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, Self

import dask.array as da
import numpy as np
import xarray as xr

from xwindgen.blocks import Arrays
from xwindgen.models.parts.refining import REACH, holding
from xwindgen.records.clock import YEAR, Clock, from_runs, to_runs
from xwindgen.records.drivers import Driver, positions_of
from xwindgen.records.lazy import read_now

_WATCHED_SHARE = 0.01  # lesser modes stray without harm, as the regression shrinks them
_FAR = 0.5  # of a mode's fitted range
# A run looks ahead by one reach, and what it sees there depends on another.
_MARGIN = 2 * REACH


@dataclass(frozen=True)
class Window:
    """The dates of one driver that some steps of a run depend on.

    Attributes
    ----------
    runs
        The steps.
    row, wanted
        Where the driver and the dates lie in the blocks that `read` is given, once joined.
    years : (date, 2)
        Where the year around each date starts and stops there.
    limits : (mode, 2)
        Beyond these a mode is far outside the fitted range.
    """

    noun: str
    clock: Clock
    runs: np.ndarray
    spans: np.ndarray
    row: int
    wanted: slice
    years: np.ndarray
    limits: np.ndarray

    def read(self, *blocks: np.ndarray) -> Arrays:
        """The covariates as a family takes them. A date with NaN in a used cell is missing."""
        modes, spans = self.complete(*blocks)
        if _count_far(modes, self.limits):  # the same words in each chunk, so it is shown once
            _warn_far("some", stacklevel=2)
        return {"covariate_modes": modes, "covariate_spans": spans}

    def complete(self, *blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The modes (mode, date) and the spans of the dates that are not missing."""
        kinds = np.concatenate([block[self.row] for block in blocks])
        modes = kinds[self.wanted, 0]
        if kinds.shape[1] > 1:  # a change of climate is not weather, whose spread is corrected
            modes = modes + _means_between(kinds[:, 1], self.years)
        complete = np.isfinite(modes).all(1)
        positions_of(self.noun, self.spans[complete], self.clock, from_runs(self.runs))
        return np.array(modes[complete].T, np.float32, order="C"), self.spans[complete]


def _means_between(values: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    terms = np.column_stack([np.nan_to_num(values), np.isfinite(values[:, 0])])
    totals = np.vstack([np.zeros_like(terms[0]), terms.cumsum(0)])
    sums = totals[bounds[:, 1]] - totals[bounds[:, 0]]
    return sums[:, :-1] / np.maximum(sums[:, -1:], 1)


def _count_far(modes: np.ndarray, limits: np.ndarray) -> int:
    return int(np.count_nonzero(((modes < limits[:, :1]) | (modes > limits[:, 1:])).any(0)))


def _warn_far(count: str, stacklevel: int) -> None:
    warnings.warn(
        f"The covariates lie far outside the fitted range on {count} dates, where the model "
        "extrapolates. If they are biased, give reference=.",
        stacklevel=stacklevel,
    )


@dataclass(frozen=True)
class Feed:
    """The `modes` of some drivers, as `projection.project` gives them, along a run's steps.

    Attributes
    ----------
    nouns
        What messages call each driver.
    held
        The dates that hold any of the run's steps.
    year
        How many dates a year has.
    """

    modes: da.Array
    nouns: list[str]
    clock: Clock
    spans: np.ndarray
    held: np.ndarray
    year: int
    limits: np.ndarray

    @classmethod
    def of(
        cls, driver: Driver, modes: da.Array, shared: Arrays, clock: Clock, steps: np.ndarray
    ) -> Self:
        share, ends = shared["covariate_share"], shared["covariate_range"]
        limits = ends + _FAR * np.diff(ends) * [-1, 1]
        limits[share < min(_WATCHED_SHARE, share[0])] = -np.inf, np.inf
        nouns = [driver.noun]
        if driver.member:
            nouns = [f"{driver.noun} of {driver.member} {label}" for label in driver.labels]
        held, year = np.unique(driver.holding(clock, steps)), round(YEAR / driver.clock.mean_step)
        return cls(modes, nouns, clock, driver.spans(clock), held, year, limits)

    def window(
        self, member: int, runs: np.ndarray, previous: int | None = None
    ) -> tuple[Window, list[tuple[Any, ...]]]:
        """For a chunk that follows the step `previous`. Also gives the keys of its blocks."""
        first, last = self.held[0], holding(self.spans, runs[-1].sum(keepdims=True) - 1)[0]
        if previous is not None:  # the state is from before the dates that the last chunk looked at
            reached = np.searchsorted(self.held, holding(self.spans, np.array([previous]))[0])
            first = self.held[max(int(reached) - REACH - 1, 0)]
        dates = np.arange(max(first - _MARGIN, 0), min(last + _MARGIN + 1, len(self.spans)))
        year = min(self.year if self.modes.shape[2] > 1 else 1, len(self.spans))
        years = np.clip(dates - year // 2, 0, len(self.spans) - year)[:, None] + [0, year]
        driver = member % len(self.nouns)
        group, row = _locate(self.modes.chunks[0], driver)
        (start, skipped), (stop, _) = (
            _locate(self.modes.chunks[1], date) for date in (years[0, 0], years[-1, 1] - 1)
        )
        origin = years[0, 0] - skipped
        place = row, slice(dates[0] - origin, dates[-1] + 1 - origin), years - origin
        window = Window(
            self.nouns[driver], self.clock, runs, self.spans[dates], *place, self.limits
        )
        return window, [(self.modes.name, group, time, 0, 0) for time in range(start, stop + 1)]

    def now(self, steps: np.ndarray) -> list[Arrays]:
        """Read each driver around the first `steps` of the run."""
        windows, keys = zip(
            *(self.window(n, to_runs(steps)) for n in range(len(self.nouns))), strict=True
        )
        blocks = self.modes.blocks[:, keys[0][0][2] : keys[0][-1][2] + 1]
        modes = read_now(xr.Variable(("driver", "time", "kind", "mode"), blocks))
        return [replace(window, row=row).read(modes) for row, window in enumerate(windows)]

    def checked(self, steps: np.ndarray) -> tuple[Self, list[np.ndarray]]:
        """Read all at once, and refuse or warn now. Also gives the arrays that runs will see."""
        modes = self.modes.compute(scheduler="synchronous")
        feed = replace(self, modes=da.from_array(modes, -1, name=False))
        found = [feed.window(n, to_runs(steps))[0].complete(modes) for n in range(len(modes))]
        if count := sum(_count_far(own, self.limits) for own, _ in found):
            _warn_far(f"{count:,} of {sum(len(spans) for _, spans in found):,}", stacklevel=6)
        unlimited = np.full_like(self.limits, np.inf) * [-1, 1]
        return replace(feed, limits=unlimited), [array for pair in found for array in pair]


def _locate(chunks: tuple[int, ...], position: int) -> tuple[int, int]:
    """The block that holds a position, and the position within it."""
    stops = np.cumsum(chunks)
    block = int(np.searchsorted(stops, position, "right"))
    return block, int(position - stops[block] + chunks[block])
