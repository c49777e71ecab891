"""Join files that split one record by time, by variable, or both."""

from collections.abc import Sequence

import xarray as xr

from xwindgen.records.axes import is_dates
from xwindgen.records.calendars import calendar_of
from xwindgen.records.stamps import time_bounds
from xwindgen.records.tidying import in_time_order, tidy
from xwindgen.records.units import same_units
from xwindgen.records.valid_range import mark_invalid


def join(parts: Sequence[xr.Dataset], labels: Sequence[str]) -> xr.Dataset:
    """`labels` name the parts in errors."""
    parts = [_with_time(part, label) for part, label in zip(parts, labels, strict=True)]
    time = _time_of(parts[0])
    calendars = [calendar_of(part.indexes[_time_of(part)]) for part in parts]
    for label, calendar in zip(labels, calendars, strict=True):
        if calendar != calendars[0]:
            raise ValueError(
                f"{labels[0]} and {label} are on different calendars, so they are not one record. "
                "Fit them apart, or join them after .convert_calendar()."
            )
    pieces: dict[str, list[tuple[str, xr.DataArray]]] = {}
    static: dict[object, xr.Variable] = {}
    for part, label in zip(parts, labels, strict=True):
        part = part.drop_vars(time_bounds(part, _time_of(part)), errors="ignore")
        part = part.rename({_time_of(part): time}) if _time_of(part) != time else part
        # What merely describes each step, such as expver, need not be in every file.
        part = part.drop_vars([k for k, c in part.coords.items() if time in c.dims and k != time])
        for name, variable in part.data_vars.items():
            if time not in variable.dims:
                static.setdefault(name, variable.variable)
            else:  # each file has its own valid range, which joining would lose
                marked = xr.DataArray(mark_invalid(variable.variable), variable.coords)
                marked.encoding = variable.encoding
                pieces.setdefault(str(name), []).append((label, marked))
    joined = [_concatenate(name, found, time) for name, found in pieces.items()]
    try:
        xr.align(*joined, join="exact", exclude=[time])
    except ValueError as error:
        raise ValueError(
            f"The files' variables are on different grids. Regrid them. {error}"
        ) from error
    return xr.merge(joined, compat="override", join="outer", combine_attrs="override").assign(
        static
    )


def _time_of(part: xr.Dataset) -> str:
    return next((str(dim) for dim in part.dims if is_dates(part.indexes.get(dim))), "")


def _with_time(part: xr.Dataset, label: str) -> xr.Dataset:
    part = tidy(part)
    single = [
        name for name in ("valid_time", "time") if name in part.coords and not part[name].ndim
    ]
    if not _time_of(part) and single:  # one map in each file
        part = tidy(part.expand_dims(single[0]))
    if not _time_of(part):
        raise ValueError(f"{label} has no dimension of dates, so it is no part of a record.")
    return part


def _concatenate(name: str, pieces: list[tuple[str, xr.DataArray]], time: str) -> xr.Dataset:
    first_label, first = pieces[0]
    for label, piece in pieces[1:]:
        if not same_units(*(str(array.attrs.get("units", "")) for array in (piece, first))):
            raise ValueError(
                f"{name!r} is in {piece.attrs.get('units')!r} in {label} but in "
                f"{first.attrs.get('units')!r} in {first_label}. Convert them to the same units."
            )
        places = (array.isel({time: 0}, drop=True) for array in (first, piece))
        here, there = ({k: c.variable for k, c in p.coords.items() if c.ndim} for p in places)
        moved = any(not here[key].equals(there[key]) for key in here.keys() & there.keys())
        if moved or {**piece.sizes, time: 0} != {**first.sizes, time: 0}:
            raise ValueError(
                f"{label} is not on the grid of {first_label}. Give files of one grid."
            )
    whole = xr.concat(
        [piece for _, piece in pieces], time, coords="minimal", compat="override", join="override"
    )
    return in_time_order(whole.to_dataset(name=name), [name])
