"""Label simulated arrays as a CF ensemble."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xwindgen.records.clock import Clock
from xwindgen.store import cf
from xwindgen.store.kinds import KIND
from xwindgen.store.model_format import FORMAT, MODEL_ID, SETTINGS, Model

SEED = "xwindgen_seed"


def build_ensemble(
    model: Model,
    fields: Sequence[Any],
    regime: Any | None,
    index: pd.Index,
    clock: Clock,
    members: np.ndarray,
    seed: int,
) -> xr.Dataset:
    """`fields` are (member, time, *space), for the variables and then the sites' own regimes.

    `regime` is (member, time).
    """
    quantity = model.family.quantity
    dims = ("realization", model.time, *model.space)
    count = len(quantity.names)
    variables = {
        name: xr.Variable(dims, field, _attributes(attrs, model))
        for name, attrs, field in zip(quantity.names, quantity.attrs, fields[:count], strict=True)
    }
    for name, field in zip(model.family.site_regimes, fields[count:], strict=True):
        label = {"long_name": f"{name.replace('_', ' ')} of the site, or -1", "units": "1"}
        variables[name] = xr.Variable(dims, field.astype(np.int8), label)
    variables = {name: v.transpose(dims[0], *model.dims) for name, v in variables.items()}
    if regime is not None:
        attrs: dict[str, Any] = {
            "long_name": "weather regime, numbered as in the model",
            "units": "1",
        }
        variables["regime"] = xr.Variable(dims[:2], regime, attrs)
    coords = {
        "realization": cf.realization_coordinate(members),
        **_time_coordinates(model, index, clock),
    }
    attrs = cf.provenance(
        f"Synthetic {', '.join(quantity.names)}",
        f"simulate with seed {seed}",
        model.attrs.get("history", ""),
    )
    attrs |= {
        "comment": "Artificial weather: like the record in its statistics, and no forecast.",
        KIND: "ensemble",
        FORMAT: model.attrs[FORMAT],
        SETTINGS: model.attrs[SETTINGS],
        MODEL_ID: model.attrs.get(MODEL_ID, ""),
        SEED: seed,
    }
    return xr.Dataset(variables, coords | model.coords, attrs)


def _time_coordinates(model: Model, index: pd.Index, clock: Clock) -> dict[str, xr.Variable]:
    time = cf.time_coordinate(model.time, index, clock)
    if not any(cf.spans_time(attrs, model.time) for attrs in model.family.quantity.attrs):
        return {model.time: time}
    name = time.attrs["bounds"] = f"{model.time}_bnds"
    taken = any(coord.sizes.get("bnds", 2) != 2 for coord in model.coords.values())
    return {
        model.time: time,
        name: cf.time_bounds(time, index, clock, name + "_ends" if taken else "bnds"),
    }


def _attributes(recorded: Any, model: Model) -> dict[str, str]:
    """The record's attributes, less those that would point at something the ensemble lacks."""
    attrs = dict(recorded)
    named = attrs.get("grid_mapping", "").replace(":", " ").split()
    if not set(named) <= set(model.coords):
        del attrs["grid_mapping"]
    return attrs
