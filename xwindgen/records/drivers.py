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
from xwindgen.records.units import same_units
from xwindgen.records.valid_range import mark_invalid

_GREGORIAN = {NUMPY_CALENDAR, "standard", "gregorian", "proleptic_gregorian"}


@dataclass(frozen=True)
class Driver:
    """Variables along the dimension `time`, whose values have not been read.

    Each value stands for the whole of its step, wherever in it the stamp lies. `noun` is what
    messages call them.
    """

    noun: str
    dataset: xr.Dataset
    time: str
    clock: Clock
    steps: np.ndarray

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
            seconds = ends * self.clock.step + _origin(self.clock)
        return (seconds - _origin(fine)) / fine.step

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
        spans = self.spans(fine)
        positions = np.searchsorted(spans[:, 1], steps + 0.5, "right")
        missing = steps[np.append(spans[:, 0], np.inf)[positions] > steps + 0.5]
        if missing.size:
            raise ValueError(
                f"The {self.noun} are missing for {missing.size:,} of {steps.size:,} steps, first "
                f"at {fine.stamps(missing[:1])[0]}. Fill in the missing dates and any NaN or "
                "fill values, or keep to the dates that they cover (in simulate, with time=)."
            )
        return positions


def _origin(clock: Clock) -> int:
    """Steps start at midnight or a whole number of steps after it."""
    return clock.offset - clock.offset % DAY


def read_driver(given: Any, noun: str) -> Driver:
    """The numeric variables that vary in time, with every labelled axis ascending."""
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
    _require_one_series(dataset, time, noun)
    dataset = dataset.assign({name: mark_invalid(dataset.variables[name]) for name in names})
    dataset = dataset.sortby(_unsorted(dataset)) if _unsorted(dataset) else dataset
    index = dataset.indexes[time]
    try:
        clock, steps = Clock.infer(index).locate(index)
    except ValueError as error:
        raise ValueError(f"The {noun} cannot be read as a record. {error}") from None
    return Driver(noun, dataset, time, clock, steps)


def _unsorted(dataset: xr.Dataset) -> list[Any]:
    indexes = dataset.indexes
    return [d for d in dataset.dims if d in indexes and not indexes[d].is_monotonic_increasing]


def _require_one_series(dataset: xr.Dataset, time: str, noun: str) -> None:
    if any(find_time(variable) != time for variable in dataset.values()):
        raise ValueError(f"The {noun} have several time axes. Resample them to one.")
    require_no_leads(dataset, time, noun)
    for dim in [dim for dim in dataset.dims if is_member(dim, dataset[dim].variable)]:
        raise ValueError(
            f"The {noun} have the ensemble dimension {dim!r}, and all members follow one "
            f"sequence. Select one, as in .isel({dim}=0), and call again for each of the others."
        )


def layout_of(driver: Driver) -> dict[str, Any]:
    """What other covariates must share with these, in a form that JSON can hold."""
    dataset = driver.dataset
    variables = {
        name: {
            "units": str(variable.attrs.get("units", "")),
            "dims": sorted(str(dim) for dim in variable.dims if dim != driver.time),
        }
        for name, variable in dataset.items()
    }
    grid = {str(dim): _labels(dataset[dim].values) for dim in dataset.dims if dim != driver.time}
    return {"step": driver.clock.step, "variables": variables, "grid": grid}


def _labels(values: np.ndarray) -> list[Any]:
    return (values if values.dtype.kind in "iuf" else values.astype(str)).tolist()


def matching(driver: Driver, fitted: dict[str, Any]) -> Driver:
    """The variables of the layout `fitted`, in its order, if they are laid out alike."""
    names = list(fitted["variables"])
    if absent := [name for name in names if name not in driver.dataset]:
        raise ValueError(
            f"The covariates lack {listing(absent)}, which the model was fitted with. They hold "
            f"{listing(driver.dataset)}: add or rename variables."
        )
    driver = replace(driver, dataset=driver.dataset[names])
    found = layout_of(driver)
    if found["step"] != fitted["step"]:
        raise ValueError(
            f"The covariates have a time step of {driver.clock}, and the model was fitted with "
            f"one of {Clock(NUMPY_CALENDAR, fitted['step'])}. Resample them first."
        )
    for name in names:
        _require_alike(name, found, fitted)
    return driver


def _require_alike(name: str, found: dict[str, Any], fitted: dict[str, Any]) -> None:
    have, want = found["variables"][name], fitted["variables"][name]
    if not same_units(have["units"], want["units"]):
        raise ValueError(
            f"The covariate {name!r} has the units {have['units']!r}, and the model was fitted "
            f"with {want['units']!r}. Convert it, and set its 'units' attribute."
        )
    differing = set(have["dims"]) ^ set(want["dims"]) or {
        dim for dim in want["dims"] if not _same_labels(found["grid"][dim], fitted["grid"][dim])
    }
    if differing:
        raise ValueError(
            f"The covariate {name!r} is on another grid than in the fit: it differs in "
            f"{listing(sorted(differing))}. Regrid it to the fit's covariates, for example with "
            ".interp_like, or fit with covariates on this grid."
        )


def _same_labels(a: list[Any], b: list[Any]) -> bool:
    if len(a) != len(b) or any(isinstance(label, str) for label in (*a[:1], *b[:1])):
        return a == b
    return bool(np.allclose(a, b, rtol=1e-6, atol=1e-5))  # float32 coordinates pass
