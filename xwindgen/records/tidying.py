"""Bring a Dataset, as people have it, into one form. Its values are not read, duplicates aside."""

import re
from functools import reduce

import numpy as np
import pandas as pd
import xarray as xr

from xwindgen._checks import listing
from xwindgen.records.axes import find_time, is_dates, is_lead, is_member, pointer
from xwindgen.records.calendars import without_zone
from xwindgen.records.lazy import read_now
from xwindgen.records.places import is_axis
from xwindgen.records.plain import with_plain_arrays
from xwindgen.records.stamps import snapped, stamped_at_start
from xwindgen.records.valid_range import with_unpacked_ranges

_TIME_NAMES = ("time", "times", "valid_time", "date", "datetime", "timestamp", "xtime")
_UNDECODED = {"scale_factor", "add_offset", "_FillValue", "missing_value"}
_PLACE_SAMPLES = 8


def tidy(dataset: xr.Dataset) -> xr.Dataset:
    """Decode, index time by dates, and drop the dimensions that are neither time nor space."""
    dataset = with_plain_arrays(dataset)
    if any(map(_is_undecoded, dataset.variables.values())):
        dataset = xr.decode_cf(dataset, decode_timedelta=False)
    for dim in list(dataset.dims):
        if isinstance(dataset.indexes.get(dim), pd.MultiIndex):
            dataset = dataset.reset_index(dim)
    dataset = with_unpacked_ranges(dataset)
    if "xwindgen_kind" in dataset.attrs:  # its stamps are exact, and one member is an ensemble
        return _index_time(dataset)
    single = [
        dim
        for dim, size in dataset.sizes.items()
        if size == 1 and any(test(dim, dataset[dim].variable) for test in (is_member, is_lead))
    ]
    dataset = _index_time(_merge_expver(_with_valid_time(dataset.squeeze(single))))
    dataset = dataset.drop_vars(single, errors="ignore")
    for time in [str(dim) for dim in dataset.dims if is_dates(dataset.indexes.get(dim))]:
        if (index := snapped(dataset.indexes[time])) is not dataset.indexes[time]:
            dataset = dataset.assign_coords({time: _time_axis(time, index, dataset[time].variable)})
        dataset = _with_fixed_places(stamped_at_start(dataset, time), time)
    return dataset


def _is_undecoded(variable: xr.Variable) -> bool:
    dated = re.search(r" since +[-\d]", str(variable.attrs.get("units")))
    return bool(_UNDECODED & set(variable.attrs) or dated)


def _with_valid_time(dataset: xr.Dataset) -> xr.Dataset:
    """Give forecasts of one lead time the dates at which they hold, if they lack them."""
    coords = dataset.coords.variables
    leads = [c for c in coords.values() if not c.ndim and c.dtype.kind == "m"]
    issued = [
        coord.to_base_variable()
        for coord in coords.values()
        if coord.attrs.get("standard_name") == "forecast_reference_time" and coord.dtype.kind == "M"
    ]
    if "valid_time" in dataset.variables or len(leads) != 1 or [c.ndim for c in issued] != [1]:
        return dataset
    return dataset.assign_coords(valid_time=(issued[0].dims, issued[0].values + leads[0].values))


def _with_fixed_places(dataset: xr.Dataset, time: str) -> xr.Dataset:
    """WRF and tables repeat latitude and longitude at each step. Those that move are left alone."""
    fixed = {}
    for name, variable in dataset.variables.items():
        is_place = is_axis(name, variable, "latitude") or is_axis(name, variable, "longitude")
        if is_place and variable.sizes.get(time):
            times = np.unique(np.linspace(0, variable.sizes[time] - 1, _PLACE_SAMPLES).astype(int))
            sample = read_now(variable.isel({time: times}).transpose(time, ...))
            place = np.fmin.reduce(sample)
            if np.array_equal(place, np.fmax.reduce(sample), equal_nan=True):
                dims = [dim for dim in variable.dims if dim != time]
                fixed[name] = xr.Variable(dims, place, variable.attrs)
    return dataset.drop_vars(list(fixed)).assign_coords(fixed)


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
    # WRF's XTIME is its exact `Times` rounded to float32.
    names = sorted(
        dataset.variables,
        key=lambda name: (name != "valid_time", name not in dataset.dims, name == "XTIME"),
    )
    for name in names:
        variable = dataset.variables[name]
        known = str(name).lower() in _TIME_NAMES or variable.attrs.get("standard_name") == "time"
        if known and variable.ndim == 2 and variable.dtype == "S1":  # characters, not yet joined
            text = np.ascontiguousarray(read_now(variable)).view(f"S{variable.shape[1]}")
            variable = xr.Variable(variable.dims[:1], text[:, 0])
        if variable.ndim == 1 and (known or name in dataset.dims):
            index = _as_dates(variable, parse_text=known)
            if index is not None:
                dim = variable.dims[0]
                others = dataset if name == dim else dataset.drop_vars([name])
                return others.assign_coords({dim: _time_axis(str(dim), index, variable)})
    return dataset


def _time_axis(dim: str, index: pd.Index, source: xr.Variable) -> xr.Variable:
    attrs = dict(source.attrs)
    if bounds := pointer(source, "bounds"):
        attrs["bounds"] = bounds
    return xr.Variable(dim, index, attrs)


def _as_dates(variable: xr.Variable, parse_text: bool) -> pd.Index | None:
    index = (variable.copy(data=read_now(variable)) if variable.chunks else variable).to_index()
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if index.inferred_type in ("datetime", "date") and not is_dates(index):
        zoned = getattr(index[0], "tzinfo", None) is not None
        index = pd.to_datetime(index, utc=zoned)
    elif parse_text and index.inferred_type in ("string", "bytes"):
        text = index.str.decode("ascii", "replace") if index.inferred_type == "bytes" else index
        index = text.str.strip().str.replace("_", " ")  # WRF writes 2001-01-01_00:00:00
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
        later, earlier = (
            v.where(abs(v) < np.inf) for v in (variable[repeats], variable[repeats - 1])
        )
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
