"""Bring a Dataset, as people have it, into one form. Its values are not read, duplicates aside."""

from functools import reduce

import numpy as np
import pandas as pd
import xarray as xr

from xwindgen._checks import listing
from xwindgen.records.axes import MEMBER_NAMES, find_time, is_dates
from xwindgen.records.calendars import without_zone

_TIME_NAMES = ("time", "valid_time", "date", "datetime", "timestamp", "xtime")
_UNDECODED = {"scale_factor", "add_offset", "_FillValue", "missing_value"}


def tidy(dataset: xr.Dataset) -> xr.Dataset:
    """Decode, index time by dates, and drop the dimensions that are neither time nor space."""
    if any(map(_is_undecoded, dataset.variables.values())):
        dataset = xr.decode_cf(dataset, decode_timedelta=False)
    for dim in list(dataset.dims):
        if isinstance(dataset.indexes.get(dim), pd.MultiIndex):
            dataset = dataset.reset_index(dim)
    single = [d for d in (*MEMBER_NAMES, "step") if dataset.sizes.get(d) == 1]
    if "xwindgen_kind" in dataset.attrs:  # an ensemble of one is still an ensemble
        single = []
    return _index_time(_merge_expver(dataset.squeeze(single, drop=True)))


def _is_undecoded(variable: xr.Variable) -> bool:
    return bool(_UNDECODED & set(variable.attrs)) or " since " in str(variable.attrs.get("units"))


def _merge_expver(dataset: xr.Dataset) -> xr.Dataset:
    """ERA5 comes as final (1) and preliminary (5) data, each missing where the other is not."""
    if "expver" not in dataset.dims:
        return dataset
    order = np.argsort(dataset["expver"].values)
    merged = dataset.drop_dims("expver")
    for name, variable in dataset.data_vars.items():
        if "expver" in variable.dims:
            versions = (variable.isel(expver=index, drop=True) for index in order)
            merged[name] = reduce(xr.DataArray.fillna, versions).assign_attrs(variable.attrs)
    return merged


def _index_time(dataset: xr.Dataset) -> xr.Dataset:
    """Give the dimension that dates run along those dates as its index."""
    valid = dataset.variables.get("valid_time")
    if valid is not None and valid.ndim > 1:
        raise ValueError(
            f"The record holds forecasts: its valid_time runs along {listing(valid.dims)}. Select "
            f"one lead time, or join them with .stack(t={list(valid.dims)}) and drop duplicates."
        )
    # A forecast's own `time` is when it was issued, and `valid_time` when the wind blew.
    names = sorted(
        dataset.variables, key=lambda name: (name != "valid_time", name not in dataset.dims)
    )
    for name in names:
        variable = dataset.variables[name]
        known = str(name).lower() in _TIME_NAMES or variable.attrs.get("standard_name") == "time"
        if variable.ndim == 1 and (known or name in dataset.dims):
            index = _as_dates(variable, parse_text=known)
            if index is not None:
                dim = variable.dims[0]
                others = dataset if name == dim else dataset.drop_vars([name])
                return others.assign_coords({dim: xr.Variable(dim, index, variable.attrs)})
    return dataset


def _as_dates(variable: xr.Variable, parse_text: bool) -> pd.Index | None:
    index = variable.compute().to_index()
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if index.inferred_type in ("datetime", "date") and not is_dates(index):
        zoned = getattr(index[0], "tzinfo", None) is not None
        index = pd.to_datetime(index, utc=zoned)
    elif parse_text and index.inferred_type == "string":
        try:
            zoned = pd.Timestamp(index[0]).tzinfo is not None
            index = pd.to_datetime(index, format="ISO8601", utc=zoned)
        except ValueError as error:
            raise ValueError(
                f"Dates such as {index[0]!r} can be read in several ways. "
                "Convert them first, with pd.to_datetime and their format."
            ) from error
    return without_zone(index) if is_dates(index) else None


def in_time_order(dataset: xr.Dataset, names: list[str]) -> xr.Dataset:
    """Sort, and drop repeated stamps at which the variables `names` agree."""
    time = find_time(dataset[names[0]])
    index = dataset.indexes[time]
    if index.hasnans or (index.is_monotonic_increasing and index.is_unique):
        return dataset
    dataset = dataset.isel({time: np.argsort(index.values, kind="stable")})
    repeats = np.flatnonzero(dataset.indexes[time].duplicated())
    for name in names if repeats.size else ():
        variable = dataset.variables[name].transpose(time, ...)
        later, earlier = variable[repeats], variable[repeats - 1]
        # Overlapping downloads are often packed differently, so they agree only nearly.
        same = abs(later - earlier) <= 1e-3 * abs(earlier).max()
        same = same | (later.isnull() & earlier.isnull())
        conflicts = repeats[~same.all(variable.dims[1:]).values]
        if conflicts.size:
            raise ValueError(
                f"{name!r} has different values for the same time, {conflicts.size} time(s), first "
                f"at {dataset.indexes[time][conflicts[0]]}. Choose between them, for example with "
                f".drop_duplicates({time!r}). If clocks went back, give the times in UTC."
            )
    return dataset.isel({time: np.delete(np.arange(len(index)), repeats)})
