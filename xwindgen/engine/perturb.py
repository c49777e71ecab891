"""Record a change of climate in a model."""

import json
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xwindgen._checks import listing
from xwindgen.margins.change import FACTORS
from xwindgen.store import cf
from xwindgen.store.model_format import MODEL_ID, SETTINGS, Model, digest, read_model

_MONTH = "month_of_year"
_LIMITS = (0.2, 5.0)


def perturb(dataset: xr.Dataset, mean: Any, spread: Any) -> xr.Dataset:
    model = read_model(dataset)
    if model.family.quantity.form == "direction":
        raise ValueError("perturb() changes speeds, and this is a model of direction alone.")
    factors = {
        "mean": _factor("mean", mean, dataset, model),
        "spread": _factor("spread", spread, dataset, model),
    }
    changed = dataset.copy()
    for (name, parameter), factor in zip(FACTORS.items(), factors.values(), strict=True):
        before = dataset.variables.get(name, 1)
        changed[name] = (factor * before).transpose(*model.space, _MONTH)
        changed[name].attrs = {"long_name": parameter.long_name}
    described = {name: _describe(factor) for name, factor in factors.items()}
    settings = json.loads(dataset.attrs[SETTINGS])
    settings.setdefault("perturbations", []).append(described)
    action = f"perturb {json.dumps(described)}"
    changed.attrs |= cf.provenance(
        dataset.attrs.get("title", ""), action, dataset.attrs.get("history", "")
    )
    changed.attrs[SETTINGS] = json.dumps(settings)
    parts = [np.array(dataset.attrs.get(MODEL_ID, "")), *(f.values for f in factors.values())]
    changed.attrs[MODEL_ID] = digest(parts)
    return changed


def _factor(name: str, given: Any, dataset: xr.Dataset, model: Model) -> xr.Variable:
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
        values = np.where(
            np.isnan(model.sites["monthly_mean"].values) & np.isnan(values), 1, values
        )
    if not ((values >= _LIMITS[0]) & (values <= _LIMITS[1])).all():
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
