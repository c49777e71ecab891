"""What is known of each pair of sites, as (site, site) in the order of their `site_id`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xwindgen._checks import listing
from xwindgen.records.places import EARTH_RADIUS, find_axis
from xwindgen.records.record import Record

_NAMED_SITES = 20


def distances(record: Record) -> np.ndarray:
    """Great-circle distances in km."""
    latitude, longitude = (
        np.deg2rad(_coordinate(record, axis)) for axis in ("latitude", "longitude")
    )
    unknown = np.flatnonzero(~np.isfinite(latitude + longitude) | (np.abs(latitude) > np.pi / 2))
    if unknown.size:
        raise ValueError(
            f"Distances need a latitude and a longitude, which {_name_sites(record, unknown)} "
            "lack. Assign those coordinates, drop these sites, or use spatial='vine'."
        )
    north, east = (np.sin((angle[:, None] - angle) / 2) ** 2 for angle in (latitude, longitude))
    haversine = north + np.cos(latitude[:, None]) * np.cos(latitude) * east
    return 2 * EARTH_RADIUS * np.arcsin(np.sqrt(haversine.clip(0, 1)))


def read_pair_covariates(record: Record, covariates: Any) -> dict[str, np.ndarray]:
    """Check a Dataset or a mapping of square arrays, and align those that have labels."""
    if covariates is None:
        return {}
    if not isinstance(covariates, Mapping):
        raise TypeError(
            f"pair_covariates must be a Dataset or a dict, not {type(covariates).__name__}. "
            "Name each array, as in pair_covariates={'same_river': array}."
        )
    return {str(name): _pair_array(record, name, array) for name, array in covariates.items()}


def _coordinate(record: Record, axis: str) -> np.ndarray:
    """Its value at each site, or NaN if there is none."""
    sizes = dict(zip(record.space, record.weights.shape, strict=True))
    found = find_axis(record.coords, axis, sizes)
    return np.full(record.weights.size, np.nan) if found is None else found.values.ravel()


def _labels(record: Record, dim: str) -> np.ndarray:
    return record.coords[dim].values if dim in record.coords else np.arange(_size(record, dim))


def _size(record: Record, dim: str) -> int:
    return record.weights.shape[record.space.index(dim)]


def _name_sites(record: Record, sites: np.ndarray) -> str:
    if not record.space:
        return "the record's values"
    places = np.unravel_index(sites[:_NAMED_SITES], record.weights.shape)
    labels = [
        _labels(record, dim)[at].tolist() for dim, at in zip(record.space, places, strict=True)
    ]
    named = listing(labels[0] if len(labels) == 1 else zip(*labels, strict=True))
    more = f" and {len(sites) - _NAMED_SITES} more" if len(sites) > _NAMED_SITES else ""
    return f"the sites at {', '.join(record.space)} = {named}{more}"


def _pair_array(record: Record, name: str, array: Any) -> np.ndarray:
    if isinstance(array, pd.DataFrame):
        array = xr.DataArray(array, dims=("first", "second"))
    labelled = isinstance(array, xr.DataArray) and len(record.space) == 1 and bool(array.indexes)
    if labelled:
        array = _align(name, array, _labels(record, record.space[0]))
    values, count = np.asarray(array), record.weights.size
    if values.dtype.kind not in "bfiu" or values.shape != (count, count):
        raise ValueError(
            f"The pair covariate {name!r} holds {values.dtype} of shape {values.shape}. "
            f"Give a number for each pair of the record's sites: shape {(count, count)}."
        )
    if not labelled:
        order = _given_order(record)
        values = values[np.ix_(order, order)]
    values = np.where(np.eye(count, dtype=bool), 0.0, values)
    if not np.isfinite(values).all():
        raise ValueError(f"The pair covariate {name!r} has missing values. Fill in every pair.")
    if not np.allclose(values, values.T):
        raise ValueError(
            f"The pair covariate {name!r} is not symmetric. Give a pair the same value both ways."
        )
    return values


def _given_order(record: Record) -> np.ndarray:
    """Each site's place in the Dataset as the user has it, whose axes a fit reorders."""
    sizes = dict(zip(record.space, record.weights.shape, strict=True))
    dims = [dim for dim in record.dims if dim != record.time]
    places = np.arange(record.weights.size).reshape([sizes[dim] for dim in dims])
    return xr.Variable(dims, places).transpose(*record.space).isel(record.reversal).values.ravel()


def _align(name: str, array: xr.DataArray, labels: np.ndarray) -> xr.DataArray:
    for dim in set(array.dims) & set(array.indexes):
        index = array.indexes[dim]
        if not index.is_unique:
            raise ValueError(f"The pair covariate {name!r} repeats sites along {dim!r}. Drop them.")
        if lacking := [label for label in labels.tolist() if label not in index]:
            raise ValueError(
                f"The pair covariate {name!r} lacks the sites {listing(lacking[:_NAMED_SITES])} "
                f"along {dim!r}. Label both its dimensions like the record's sites."
            )
    # A dimension without labels is taken to run like the other.
    labelled = [dim for dim in array.dims if dim in array.indexes]
    if not labelled or (len(set(array.shape)) > 1 and len(labelled) < array.ndim):
        return array
    indexes = {dim: array.indexes[dim if dim in labelled else labelled[0]] for dim in array.dims}
    return array.isel({dim: index.get_indexer(labels) for dim, index in indexes.items()})
