"""Build a model from maps of Weibull parameters."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import gamma

from xwindgen._checks import listing
from xwindgen.engine.graph.execution import compute
from xwindgen.engine.graph.planning import task
from xwindgen.margins.change import weibull_climate
from xwindgen.models.per_site.weibull import (
    LIMITS,
    NO_AUTOCORRELATION,
    Weibull,
    WeibullFamily,
    design,
)
from xwindgen.records.axes import pointer, spatial_coordinates
from xwindgen.records.clock import Clock
from xwindgen.records.places import cartesian
from xwindgen.records.plain import with_plain_arrays
from xwindgen.records.record import Record
from xwindgen.records.screening import Status
from xwindgen.records.variables import Quantity
from xwindgen.store.model_format import build_model, require_free_names

_SITES_PER_TASK = 4096
_LARGEST_MISS = 0.01  # of the autocorrelation


def from_weibull(
    atlas: xr.Dataset,
    given: dict[str, Any],
    freq: str,
    correlation_length: float | None,
    states: int,
    max_speed: float | None,
    decay_function: Callable[[int], float] | None,
) -> xr.Dataset:
    """`given` holds the mean, the shape and the autocorrelation."""
    options = Weibull(correlation_length, states, max_speed)
    if decay_function is not None:
        if not callable(decay_function):
            raise TypeError(
                f"decay must be a function such as lambda d: 2.0 ** -d, not {decay_function!r}."
            )
        options = replace(options, falloff=[float(decay_function(d)) for d in range(states)])
    if given["autocorrelation"] is None:
        if decay_function is None:
            raise TypeError("Give autocorrelation=, or a decay= function that sets it.")
        given = {name: value for name, value in given.items() if name != "autocorrelation"}
    atlas = with_plain_arrays(atlas)
    maps = _read_maps(atlas, given)
    record = _describe(atlas, maps, freq)
    family = WeibullFamily(options, record.quantity, record.clock)
    require_free_names(family, record)

    mean, shape = maps["mean"].values, maps["shape"].values
    autocorrelation = maps.get("autocorrelation", xr.full_like(maps["mean"], NO_AUTOCORRELATION))
    laws = np.stack([mean / gamma(1 + 1 / shape), shape, autocorrelation])
    known = np.asarray(np.isfinite(laws).all(0))
    weights, decay = _design(options, laws[:, known])
    arrays: dict[str, np.ndarray] = {}
    if correlation_length:
        arrays["position"] = _positions(record, known)
        arrays["wavevector"] = family.wavevectors(*np.median(laws[:, known], 1))
    for name, values in {"state_weight": weights, "decay": decay}.items():
        arrays[name] = np.full(known.shape + values.shape[1:], np.nan, np.float32)
        arrays[name][known] = values
    arrays |= weibull_climate(np.where(known, mean, np.nan), shape)
    arrays |= {
        "weibull_scale": np.asarray(laws[0], np.float32),
        "weibull_shape": shape.astype(np.float32),
        "status": np.where(known, Status.FITTED, Status.EMPTY).astype(np.int8),
        "site_id": np.arange(known.size, dtype=np.int32).reshape(known.shape),
        "constant_value": np.full((*known.shape, 1), np.nan, np.float32),
        "month_seen": np.ones(12, np.int8),
    }
    return build_model(family, record, arrays)


def _read_maps(atlas: xr.Dataset, given: dict[str, Any]) -> xr.Dataset:
    maps = {}
    for name, value in given.items():
        if isinstance(value, str) and value in atlas.variables:
            maps[name] = atlas[value].compute()
        elif isinstance(value, Real):
            maps[name] = xr.DataArray(value)
        else:
            raise ValueError(
                f"{name} must be a number or a variable among {listing(atlas.data_vars)}, "
                f"not {value!r}."
            )
        low, high = LIMITS[name]
        values = maps[name].values
        if (outside := values[(values < low) | (values > high)]).size:
            raise ValueError(
                f"{name} must lie from {low:g} to {high:g}, but reaches {outside[0]:g}. "
                "Correct it, or mask such cells with .where()."
            )
    if all(array.ndim == 0 for array in maps.values()):  # the same wind at each of its points
        sites = {d: atlas[d] for d in atlas.dims if d in atlas.coords or not atlas.data_vars}
        template = xr.DataArray(np.zeros([len(c) for c in sites.values()]), dims=list(sites))
        coords = {k: c for k, c in atlas.coords.items() if set(c.dims) <= set(sites)}
        maps["mean"] = maps["mean"].broadcast_like(template).assign_coords(coords)
    broadcast = xr.Dataset(dict(zip(maps, xr.broadcast(*maps.values()), strict=True)))
    if not broadcast.to_dataarray().notnull().all("variable").any():
        raise ValueError("No cell has a mean, a shape and an autocorrelation. Check the atlas.")
    return broadcast.astype(float)


def _describe(atlas: xr.Dataset, maps: xr.Dataset, freq: str) -> Record:
    """The layout of a record that does not exist."""
    mean = maps["mean"]
    for dim in mean.dims:
        if dim == "time" or mean[dim].dtype.kind == "M":
            raise ValueError(f"The atlas varies along {dim!r}. Average or select along it first.")
    attrs = {"standard_name": "wind_speed", "long_name": "wind speed"}
    attrs["units"] = mean.attrs.get("units", "m s-1")
    if mapping := pointer(mean, "grid_mapping"):
        attrs["grid_mapping"] = mapping
    space = tuple(map(str, mean.dims))
    return Record(
        quantity=Quantity("speed", ["wind_speed"], [attrs]),
        arrays=[],
        dims=("time", *space),
        time="time",
        space=space,
        clock=Clock.of_frequency(freq),
        steps=np.zeros(0, np.int64),
        weights=np.ones(mean.shape),
        coords=spatial_coordinates(atlas.assign(_mean=mean), "_mean", "time"),
    )


def _positions(record: Record, known: np.ndarray) -> np.ndarray:
    found = cartesian(record.coords, dict(zip(record.space, known.shape, strict=True)))
    if found is None or not np.isfinite(found[known]).all():
        raise ValueError(
            "correlation_length needs the place of every cell. Give the atlas latitude and "
            "longitude coordinates, or x and y with units of m or km."
        )
    return found


def _design(options: Weibull, laws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`laws` is (3, site): the scale, the shape and the autocorrelation."""
    windows = (slice(i, i + _SITES_PER_TASK) for i in range(0, laws.shape[1], _SITES_PER_TASK))
    parts = compute(*(task(design, options, *laws[:, window]) for window in windows))
    weights, decay, reached = map(np.concatenate, zip(*parts, strict=True))
    miss = np.where(laws[2] == NO_AUTOCORRELATION, 0, np.abs(reached - laws[2]))
    if miss[worst := miss.argmax()] > _LARGEST_MISS:
        remedy = "Give more states or another max_speed"
        if reached[worst] > laws[2, worst]:
            remedy = "Give a decay that is never 0"
        raise ValueError(
            f"With these classes and this decay, the nearest to an autocorrelation of "
            f"{laws[2, worst]:g} is {reached[worst]:.3f}. {remedy}."
        )
    return weights, decay
