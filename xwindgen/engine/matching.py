"""Lay a record beside a model, to decode it, fill it or go on from it."""

import hashlib
import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from xwindgen.blocks import flatten_sites
from xwindgen.engine.graph.planning import Chunks, Planned, as_dask, task
from xwindgen.records.lazy import read_now
from xwindgen.records.record import Record, read_record
from xwindgen.records.screening import is_simulated
from xwindgen.records.units import same_units
from xwindgen.store import kinds
from xwindgen.store.model_format import Model

_HASHED_VALUES = 2**24  # at a time


def read_given(model: Model, dataset: xr.Dataset, method: str) -> Record:
    """The model's variables at its sites. `method` is what errors call the caller."""
    if not isinstance(dataset, xr.Dataset):
        raise TypeError(f"{method} needs a record as a Dataset, not {type(dataset).__name__}.")
    model.family.require_conditioning(method)
    kinds.require(dataset, "record", method.partition("(")[0])
    _require_whole(model, method)
    record = matching_record(model, dataset)
    model.family.clock.locate(record.clock.stamps(record.steps[:1]))  # refuses shifted stamps
    return record


def _require_whole(model: Model, method: str) -> None:
    needed = model.family.joint_sites(model.shared)
    if needed is None:
        return
    status, ids = (read_now(model.sites[name]) for name in ("status", "site_id"))
    held = ids[is_simulated(status)]
    if not len(held) == len(np.unique(held)) == needed:
        raise ValueError(
            f"In the {model.family.name!r} model each site depends on the record at the others, so "
            f"{method} needs all {needed:,} fitted sites, and the selection has {len(held):,}. "
            "Use the whole model, and select from the result, which is lazy."
        )


def fingerprint(arrays: Sequence[xr.Variable], steps: np.ndarray) -> str:
    """A name for a record. A Dask array is not computed: its own name stands for its values."""
    found = hashlib.sha256(steps.tobytes())
    for array in arrays:
        if array.chunks is not None:
            found.update(array.data.name.encode())
            continue
        length = max(_HASHED_VALUES * len(steps) // array.size, 1)
        for start in range(0, len(steps), length):
            found.update(array[..., start : start + length].values.tobytes())
    return found.hexdigest()[:16]


def matching_record(model: Model, dataset: xr.Dataset) -> Record:
    """The model's variables at the model's sites."""
    quantity = model.family.quantity
    pairs = list(zip(quantity.names, quantity.attrs, strict=True))
    meanings = {name: attrs.get("standard_name", "") for name, attrs in pairs}
    record = read_record(_at_sites(model, dataset), meanings)
    for (name, want), have in zip(pairs, record.quantity.attrs, strict=True):
        if not same_units(have.get("units", ""), want.get("units", "")):
            raise ValueError(
                f"{name!r} is in {have.get('units')!r}, and the model was fitted in "
                f"{want.get('units')!r}. Convert it first."
            )
    if record.clock.step != model.family.clock.step:
        raise ValueError(
            f"The record has a time step of {record.clock}, and the model one of "
            f"{model.family.clock}. Resample the record first."
        )
    wanted = {dim: model.sizes[dim] for dim in model.space}
    found = dict(zip(record.space, record.weights.shape, strict=True))
    if found != wanted or not math.prod(wanted.values()):
        raise ValueError(f"The model has the sites {wanted}, and the record {found}. Select alike.")
    return record


def _at_sites(model: Model, dataset: xr.Dataset) -> xr.Dataset:
    for name, coordinate in model.coords.items():
        if name in dataset.indexes and not np.array_equal(dataset[name], coordinate):
            try:
                dataset = dataset.sel({name: coordinate.values})
            except KeyError:
                raise ValueError(
                    f"The record lacks some of the model's {name!r}. Select the model's part "
                    "that it has, or interpolate the record to the model's sites."
                ) from None
    return dataset


def parameter_tiles(model: Model, record: Record, chunks: Chunks) -> list[Planned]:
    """Plan each tile's per-site parameters, with their sites along one axis."""
    columns = []
    for variable in model.sites.values():
        whole = tuple((size,) for size in variable.shape[len(chunks) :])
        array = as_dask(variable.transpose(*record.space, ...), (*chunks, *whole))
        columns.append(array.to_delayed().ravel())
    names = tuple(model.sites)
    return [task(flatten_sites, len(chunks), names, *b) for b in zip(*columns, strict=True)]
