"""Check and name a record that an ensemble is conditioned on."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from xwindgen.engine.decoding import matching_record
from xwindgen.models.driven.family import DrivenFamily
from xwindgen.models.starting import joint_sites
from xwindgen.records.lazy import read_now
from xwindgen.records.record import Record
from xwindgen.records.screening import is_simulated
from xwindgen.store import cf, kinds
from xwindgen.store.model_format import Model

_HASHED_VALUES = 2**24  # at a time


def read_given(model: Model, dataset: xr.Dataset, method: str) -> Record:
    """The model's variables at its sites. `method` is what errors call the caller."""
    if not isinstance(dataset, xr.Dataset):
        raise TypeError(f"{method} needs a record as a Dataset, not {type(dataset).__name__}.")
    require_undriven(model, method)
    kinds.require(dataset, "record", method.partition("(")[0])
    _require_whole(model, method)
    record = matching_record(model, dataset)
    model.family.clock.locate(record.clock.stamps(record.steps[:1]))  # refuses shifted stamps
    return record


def require_undriven(model: Model, method: str) -> None:
    if isinstance(model.family, DrivenFamily):
        raise ValueError(f"{method} cannot use a model with covariates. Fit one without them.")


def _require_whole(model: Model, method: str) -> None:
    needed = joint_sites(model.family, model.shared)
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


def with_history(model: Model, action: str) -> Model:
    """The model with a line in its history, by which a store tells its ensembles from others."""
    history = cf.provenance("", action, model.attrs.get("history", ""))["history"]
    return replace(model, attrs=model.attrs | {"history": history})
