"""Fit several candidates to one record and compare their likelihoods."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from xwindgen import models
from xwindgen._checks import listing
from xwindgen.engine.fit import fit
from xwindgen.engine.graph.planning import as_dask
from xwindgen.engine.graph.reading import fit_tiling
from xwindgen.models.base import Family
from xwindgen.records.record import Record
from xwindgen.records.screening import Status
from xwindgen.store.analyses import build_selection


def select(model: Any, options: Mapping[str, Any], record: Record) -> xr.Dataset:
    family_type = models.resolve(model, {})[0]
    axes = _axes(family_type, options)
    choices = [dict(zip(axes, choice, strict=True)) for choice in product(*axes.values())]
    candidates = [models.resolve(model, {**options, **choice})[1] for choice in choices]
    families = [
        family_type(candidate, record.quantity, record.clock)
        for candidate in family_type.comparable(candidates, len(record.steps))
    ]
    # Otherwise a higher order would win by having fewer steps to explain after each gap.
    skipped = max(family.lags for family in families)
    data = {name: options[name] for name in family_type.data_options if name in options}
    scores, left_out = {}, None
    # Or a larger model by dropping a short site. The one that needs most says which sites count.
    for family in sorted(families, key=lambda family: -family.min_steps):
        family.skipped = skipped
        fitted = fit(family, record, data)
        scores[family] = fitted[["log_likelihood", "bic"]]
        if left_out is None:
            left_out = fitted.status.isel(record.reversal).values == Status.TOO_SHORT
            record = _without(record, left_out)
    return build_selection(family_type.name, axes, [scores[family] for family in families])


def _without(record: Record, sites: np.ndarray) -> Record:
    """The record with no values at `sites`. Nothing is read."""
    if not sites.any():
        return record
    chunks = (*fit_tiling(record), (len(record.steps),))
    kept = xr.Variable(record.space, ~sites)
    arrays = [xr.Variable(a.dims, as_dask(a, chunks)).where(kept) for a in record.arrays]
    return replace(record, arrays=arrays)


def _axes(family: type[Family[Any]], options: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The options that list candidates."""
    if not family.selectable:
        names = [name for name, other in models.FAMILIES.items() if other.selectable]
        raise ValueError(
            f"The {family.name!r} model has no likelihood to select by, or chooses its own order. "
            f"select() takes: {listing(names)}."
        )
    axes = {
        name: [item.item() if isinstance(item, np.generic) else item for item in value]
        for name, value in options.items()
        if isinstance(value, list | tuple | range | np.ndarray) and name != "coordinates"
    }
    if not axes or not set(axes) <= set(family.selectable):
        raise ValueError(
            f"Give lists of candidates for some of {listing(family.selectable)}, as in "
            "order=[1, 2]. No other option leaves the likelihoods comparable."
        )
    if not all(isinstance(count, Integral) for count in axes.get("regimes", ())):
        raise ValueError(
            "A list of regimes must hold counts: a likelihood with labels cannot be compared with "
            "another. Fit each choice of labels on its own."
        )
    for name, values in axes.items():
        if not values or any(values.count(value) > 1 for value in values):
            raise ValueError(f"{name} must list each candidate once, not {values}.")
    return axes
