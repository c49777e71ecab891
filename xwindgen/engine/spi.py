"""The standardised precipitation index of a Dataset, lazily."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from xwindgen._checks import listing, one_of, whole_number
from xwindgen.margins.spi import (
    AGNEW_CLASSES,
    DISTRIBUTIONS,
    LEAST_WET_TOTALS,
    agnew_class,
    standardised_index,
)
from xwindgen.records.axes import find_time, pointer, spatial_coordinates
from xwindgen.records.clock import MONTHLY, Clock
from xwindgen.records.screening import describe_impossible, drop_impossible
from xwindgen.records.tidying import in_time_order, tidy
from xwindgen.records.valid_range import mark_invalid
from xwindgen.records.variables import Quantity
from xwindgen.records.zeros import restore_zeros
from xwindgen.store import cf

_RAIN_NAMES = ("pr", "tp", "prcp", "precip", "precipitation", "rain", "rainfall")


def spi(
    dataset: xr.Dataset, variable: str | None, scale: int, distribution: str, calibration: Any
) -> xr.Dataset:
    one_of("distribution", distribution, DISTRIBUTIONS)
    dataset = tidy(dataset)
    name = _find_rain(dataset, variable)
    time = find_time(dataset[name])
    rain = in_time_order(dataset, [name])[name]
    clock, steps = Clock.infer(rain.indexes[time]).locate(rain.indexes[time])
    if clock.step != MONTHLY:
        raise ValueError(
            f"The SPI is made from monthly totals, and the step is {clock}. "
            f"Sum them first, as in .resample({time}='MS').sum(min_count=1)."
        )
    scale = whole_number("scale", scale, 1, len(steps))
    options = {
        "steps": steps,
        "calibration": _calibration(rain[time], steps, calibration),
        "scale": scale,
        "distribution": distribution,
    }
    lazily: dict[str, Any] = {"dask": "parallelized", "keep_attrs": False}
    index = xr.apply_ufunc(
        standardised_index,
        _screened(rain.variable, name, time),
        input_core_dims=[[time]],
        output_core_dims=[[time]],
        kwargs=options,
        output_dtypes=[np.float32],
        **lazily,
    ).transpose(*rain.dims)
    classes = xr.apply_ufunc(agnew_class, index, output_dtypes=[np.int8], **lazily)
    index.attrs = {"long_name": f"{scale}-month standardised precipitation index", "units": "1"}
    classes.attrs = cf.flags("Agnew's class of the SPI", ["undefined", *AGNEW_CLASSES])
    if mapping := pointer(rain, "grid_mapping"):
        index.attrs["grid_mapping"] = classes.attrs["grid_mapping"] = mapping
    coords = dict(rain.coords.variables) | spatial_coordinates(dataset, name, time)
    action = f"spi of {name}, scale {scale}, {distribution}, calibration {calibration or 'all'}"
    attrs = cf.provenance("Standardised precipitation index", action)
    return xr.Dataset({"spi": index, "spi_class": classes}, coords, attrs)


def _screened(rain: xr.Variable, name: str, time: str) -> xr.Variable:
    """Without impossible values. If it is lazy, they cannot be counted for a warning."""
    quantity = Quantity("scalar", [name], [{}])
    rain = mark_invalid(rain)
    if rain.chunks:
        rain = rain.chunk({dim: -1 if dim == time else "auto" for dim in rain.dims})
    screened = xr.apply_ufunc(
        _screen,
        rain,
        input_core_dims=[[time]],
        output_core_dims=[[time]],
        kwargs={"quantity": quantity},
        output_dtypes=[float],
        dask="parallelized",
    )
    if not rain.chunks:
        given, left = (array.count().values.reshape(1) for array in (rain, screened))
        if message := describe_impossible(quantity, given, given - left):
            if not left.any():
                raise ValueError(message)
            warnings.warn(message, stacklevel=4)
    return screened


def _screen(rain: np.ndarray, quantity: Quantity) -> np.ndarray:
    values = np.array(rain, float, order="C")
    series = values.reshape(-1, 1, values.shape[-1])
    drop_impossible(series, quantity)
    restore_zeros(series[:, 0], never_negative=True)
    return np.where(values < 0, np.nan, values)


def _find_rain(dataset: xr.Dataset, variable: str | None) -> str:
    names = [str(name) for name in dataset.data_vars]
    rain = [
        name
        for name in names
        if name.lower() in _RAIN_NAMES
        or "precipitation" in dataset[name].attrs.get("standard_name", "")
    ]
    found = [name for name in names if name == variable] if variable else rain or names
    if len(found) != 1:
        raise ValueError(f"Name the precipitation with variable=, one of {listing(names)}.")
    return found[0]


def _calibration(time: xr.DataArray, steps: np.ndarray, period: Any) -> np.ndarray:
    """Which times the distributions are fitted to."""
    inside = np.ones(len(steps), bool)
    if period is not None:
        bounds = (period.start, period.stop) if isinstance(period, slice) else period
        if isinstance(bounds, str) or not np.iterable(bounds) or len(list(bounds)) != 2:
            raise TypeError(f"calibration must be a pair such as (1961, 1990), not {period!r}.")
        labels = (f"{b:04}" if isinstance(b, int | np.integer) else b for b in bounds)
        inside[:] = False
        inside[time.to_index().slice_indexer(*labels)] = True
    years = np.bincount(steps[inside] % 12, minlength=12)[np.unique(steps % 12)].min()
    if years < LEAST_WET_TOTALS:
        raise ValueError(
            f"The calibration period has {years} year(s) of some month, and the SPI needs "
            f"{LEAST_WET_TOTALS} (30 is usual). Give a longer one."
        )
    return inside
