"""Record a change of climate in a model."""

import json
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xwindgen._checks import listing
from xwindgen.margins.change import FACTORS
from xwindgen.margins.perturbing import SHIFT
from xwindgen.models.joint.kinds import ORDERED, Choices
from xwindgen.models.joint.orders import find_orders
from xwindgen.store import cf
from xwindgen.store.model_format import MODEL_ID, SETTINGS, Model, digest, read_model

_MONTH = "month_of_year"
_LIMITS = (0.2, 5.0)
# For each argument, the parameter that holds it and the value that changes nothing.
_CHANGES = {"mean": ("mean_factor", 1), "spread": ("spread_factor", 1), "shift": ("mean_shift", 0)}


def perturb(dataset: xr.Dataset, mean: Any, spread: Any, shift: Any = None) -> xr.Dataset:
    model = read_model(dataset)
    quantity = model.family.quantity
    if quantity.form == "direction":
        raise ValueError("perturb() changes speeds, and this is a model of direction alone.")
    given = {"mean": mean, "spread": spread} | ({} if shift is None else {"shift": shift})
    changed, described, tables = dataset.copy(), {}, []
    for name, value in given.items():
        (stored, neutral), by_part = _CHANGES[name], _by_part(name, value, model)
        words = {}
        for index, (part, prefix) in enumerate(zip(quantity.parts, quantity.prefixes, strict=True)):
            table = _table(name, by_part.get(index, neutral), dataset, model, prefix)
            before = dataset.variables.get(prefix + stored, neutral)
            after = table * before if neutral else table + before
            changed[prefix + stored] = after.transpose(*model.space, _MONTH)
            changed[prefix + stored].attrs = {"long_name": (FACTORS | SHIFT)[stored].long_name}
            words[part.names[0]] = _describe(table)
            tables.append(table.values)
        described[name] = words if quantity.form == "joint" else words[quantity.names[0]]
    settings = json.loads(dataset.attrs[SETTINGS])
    settings.setdefault("perturbations", []).append(described)
    action = f"perturb {json.dumps(described)}"
    changed.attrs |= cf.provenance(
        dataset.attrs.get("title", ""), action, dataset.attrs.get("history", "")
    )
    changed.attrs[SETTINGS] = json.dumps(settings)
    changed.attrs[MODEL_ID] = digest([np.array(dataset.attrs.get(MODEL_ID, "")), *tables])
    return changed


def _by_part(name: str, given: Any, model: Model) -> dict[int, Any]:
    """What an argument gives for each part. One that is measured from another follows it."""
    quantity = model.family.quantity
    parts = quantity.parts
    if isinstance(given, Real) and given == _CHANGES[name][1]:
        return {}
    if not isinstance(given, Mapping):
        winds = [part for part in parts if part.is_wind and name != "shift"]
        if parts[1:] and not winds:
            example = parts[-1].names[0]
            raise ValueError(
                f"Say which variable {name} is for, as in {name}={{{example!r}: ...}}."
            )
        given = {part.names[0]: given for part in winds or parts}
    places = {variable: index for index, part in enumerate(parts) for variable in part.names}
    if unknown := [variable for variable in given if variable not in places]:
        raise ValueError(f"{name} names {listing(unknown)}, and the model has {listing(places)}.")
    found: dict[int, Any] = {}
    for variable, value in given.items():
        first = found.setdefault(places[str(variable)], value)
        if first is not value and not np.array_equal(first, value):
            raise ValueError(f"{name} is for a wind's speed. Give it for one of its two variables.")
    if name == "shift":
        _require_shiftable(list(found), model)
    for index, order in find_orders(quantity).items():
        if order.bases[0] in found:
            found.setdefault(index, found[order.bases[0]])
    return found


def _require_shiftable(indices: list[int], model: Model) -> None:
    choices = Choices.read_any(model.shared)
    for index in indices:
        part = model.family.quantity.parts[index]
        if part.is_wind or (choices and choices.margin_kind[index] not in ORDERED):
            raise ValueError(
                f"A shift would move the zeros of {listing(part.names)}. Give it factors instead, "
                "with mean= and spread=."
            )


def _table(name: str, given: Any, dataset: xr.Dataset, model: Model, prefix: str) -> xr.Variable:
    """A number, a map or a monthly table, over (*space, month)."""
    if not isinstance(given, xr.DataArray):
        if not isinstance(given, Real) and np.shape(given) != (12,):
            raise TypeError(
                f"{name} must be a number, 12 numbers from January on, or a DataArray over the "
                "model's sites, 'month', or both."
            )
        given = xr.DataArray(given, dims=["month"] * np.ndim(given))
    if not set(given.dims) <= {*model.space, "month"}:
        raise ValueError(
            f"{name} may vary along {listing([*model.space, 'month'])}, not {listing(given.dims)}."
        )
    for dim in map(str, given.dims):
        labels = np.arange(1, 13) if dim == "month" else dataset[dim].values
        labelled = dim in given.indexes and (dim == "month" or dim in dataset.indexes)
        if (not np.isin(labels, given[dim]).all()) if labelled else given.sizes[dim] != len(labels):
            raise ValueError(
                f"{name} does not cover the model's {dim!r}. Give months as 1 to 12, and put a map "
                "on the model's coordinates, for example with .interp_like(model)."
            )
        given = given.sel({dim: labels}) if labelled else given
    sizes = {dim: model.sizes[dim] for dim in model.space} | {"month": 12}
    values = given.variable.set_dims(sizes).transpose(*sizes).values.astype(np.float32)
    if np.isnan(values).any():  # a map may share the model's mask
        masked = np.isnan(model.sites[f"{prefix}monthly_mean"].values) & np.isnan(values)
        values = np.where(masked, _CHANGES[name][1], values)
    if name == "shift":
        if not np.isfinite(values).all():
            raise ValueError(
                "shift is in the variable's units, and must be known at every fitted site."
            )
    elif not ((values >= _LIMITS[0]) & (values <= _LIMITS[1])).all():
        raise ValueError(
            f"{name} is a factor from {_LIMITS[0]} to {_LIMITS[1]:g}, such as 1.1 for 10% more, "
            "and must be known at every fitted site."
        )
    return xr.Variable((*model.space, _MONTH), values)


def _describe(factor: xr.Variable) -> float | list[float] | str:
    rows = np.unique(factor.values.reshape(-1, 12).astype(float).round(6), axis=0)
    if len(rows) > 1:
        return f"a map from {rows.min():g} to {rows.max():g}"
    return rows[0].tolist() if np.ptp(rows) else rows[0, 0].item()
