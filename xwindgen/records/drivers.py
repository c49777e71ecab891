"""Read what a simulation follows, covariates or regimes, and lay it along the model's steps."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from xwindgen._checks import listing
from xwindgen.records.axes import find_time, is_dates, is_member, require_no_leads
from xwindgen.records.calendars import DAY, NUMPY_CALENDAR, month_start
from xwindgen.records.clock import MONTHLY, Clock
from xwindgen.records.tidying import in_time_order, tidy
from xwindgen.records.valid_range import mark_invalid

_GREGORIAN = {NUMPY_CALENDAR, "standard", "gregorian", "proleptic_gregorian"}


@dataclass(frozen=True)
class Driver:
    """Variables along the dimension `time`, whose values have not been read.

    Each value stands for the whole of its step, wherever in it the stamp lies. `noun` is what
    messages call them. Along the dimension `member`, if there is one, lie several drivers.
    """

    noun: str
    dataset: xr.Dataset
    time: str
    clock: Clock
    steps: np.ndarray
    member: str | None = None

    @property
    def count(self) -> int:
        return self.dataset.sizes[self.member] if self.member else 1

    @property
    def labels(self) -> np.ndarray:
        return self.dataset[self.member].values

    @property
    def is_monthly(self) -> bool:
        return self.clock.step == MONTHLY

    def require_one(self, reason: str) -> None:
        if self.member:
            raise ValueError(
                f"The {self.noun} have the ensemble dimension {self.member!r}, and {reason}. "
                f"Select one, as in .isel({self.member}=0)."
            )

    def __getitem__(self, times: slice | np.ndarray) -> Self:
        return replace(self, dataset=self.dataset.isel({self.time: times}), steps=self.steps[times])

    def spans(self, fine: Clock) -> np.ndarray:
        """Where each value starts and stops, in step numbers of `fine`: (time, 2)."""
        self._require_fitting(fine)
        ends = self.steps[:, None] + np.arange(2)
        if fine.step == MONTHLY:
            return ends.astype(float)
        if self.clock.step == MONTHLY:
            seconds = month_start(ends, self.clock.calendar)
        else:
            seconds = ends * self.clock.step + origin_of(self.clock)
        return (seconds - origin_of(fine)) / fine.step

    def _require_fitting(self, fine: Clock) -> None:
        calendars = {self.clock.calendar, fine.calendar}
        if len(calendars) > 1 and not calendars <= _GREGORIAN:
            raise ValueError(
                f"The {self.noun} are on the calendar {self.clock.calendar!r}, and the dates they "
                f"must cover on {fine.calendar!r}. Use convert_calendar on one of them."
            )
        if self.clock.mean_step < fine.mean_step:
            raise ValueError(
                f"The {self.noun} have a time step of {self.clock}, which is finer than the "
                f"model's {fine}. Resample them first."
            )

    def holding(self, fine: Clock, steps: np.ndarray) -> np.ndarray:
        """The position of the value that holds at each of `steps`. One must."""
        return positions_of(self.noun, self.spans(fine), fine, steps)


def positions_of(noun: str, spans: np.ndarray, fine: Clock, steps: np.ndarray) -> np.ndarray:
    """`Driver.holding`, for the dates that have these `spans`."""
    positions = np.searchsorted(spans[:, 1], steps + 0.5, "right")
    missing = steps[np.append(spans[:, 0], np.inf)[positions] > steps + 0.5]
    if missing.size:
        raise ValueError(
            f"The {noun} are missing for {missing.size:,} of {steps.size:,} steps, first "
            f"at {fine.stamps(missing[:1])[0]}. Fill in the missing dates and any NaN or "
            "fill values, or keep to the dates that they cover (in simulate, with time=)."
        )
    return positions


def origin_of(clock: Clock) -> int:
    """Steps start at midnight or a whole number of steps after it."""
    return clock.offset - clock.offset % DAY


def read_driver(given: Any, noun: str) -> Driver:
    """The numeric variables that vary in time. Labelled axes ascend, but for the members'."""
    if isinstance(given, xr.DataArray):
        given = given.to_dataset(name=given.name or noun)
    if not isinstance(given, xr.Dataset):
        raise TypeError(f"{noun} must be a Dataset or a DataArray, not {type(given).__name__}.")
    dataset = tidy(given)
    names = [
        str(name)
        for name, variable in dataset.data_vars.items()
        if variable.dtype.kind in "biuf" and any(map(is_dates, variable.indexes.values()))
    ]
    if not names:
        raise ValueError(
            f"The {noun} hold no numbers along a dimension of dates. Give their time dimension a "
            "datetime64 or cftime coordinate."
        )
    dataset, time = in_time_order(dataset[names], names), find_time(dataset[names[0]])
    member = _find_member(dataset, time, noun)
    dataset = dataset.assign({name: mark_invalid(dataset.variables[name]) for name in names})
    dataset = _ascending(dataset, member)
    index = dataset.indexes[time]
    try:
        clock, steps = Clock.infer(index).locate(index)
    except ValueError as error:
        raise ValueError(f"The {noun} cannot be read as a record. {error}") from None
    return Driver(noun, dataset, time, clock, steps, member)


def _ascending(dataset: xr.Dataset, member: str | None) -> xr.Dataset:
    for dim in [dim for dim in dataset.dims if dim in dataset.indexes and dim != member]:
        if not (index := dataset.indexes[dim]).is_monotonic_increasing:
            order = slice(None, None, -1) if index.is_monotonic_decreasing else index.argsort()
            dataset = dataset.isel({dim: order})
    return dataset


def _find_member(dataset: xr.Dataset, time: str, noun: str) -> str | None:
    if any(find_time(variable) != time for variable in dataset.values()):
        raise ValueError(f"The {noun} have several time axes. Resample them to one.")
    require_no_leads(dataset, time, noun)
    found = [str(dim) for dim in dataset.dims if is_member(dim, dataset[dim].variable)]
    if len(found) > 1:
        raise ValueError(
            f"The {noun} have several ensemble dimensions: {listing(found)}. Join them, as in "
            f".stack(members={found})."
        )
    if found and not dataset.sizes[found[0]]:
        raise ValueError(f"The {noun} are empty along {found[0]!r}. Check the selection.")
    return found[0] if found else None
