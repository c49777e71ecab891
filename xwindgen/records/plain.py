"""Replace the array types of pint and pandas by plain arrays."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal")


def with_plain_arrays(dataset: xr.Dataset) -> xr.Dataset:
    """Quantities leave their unit in the attributes, and pandas' NA becomes NaN."""
    found = {name: _plain(v, name in dataset.coords) for name, v in dataset.variables.items()}
    changed = {name: variable for name, variable in found.items() if variable is not None}
    coords = {name: changed.pop(name) for name in list(changed) if name in dataset.coords}
    return dataset.drop_vars(list(coords)).assign_coords(coords).assign(changed)


def _plain(variable: xr.Variable, is_label: bool) -> xr.Variable | None:
    """None if the variable is plain already."""
    data: Any = variable._data  # `.data` would read a variable that is still on disk
    if hasattr(data, "magnitude") and hasattr(data, "units"):
        units = format(data.units, "D").replace("dimensionless", "1")
        attrs = variable.attrs | {"units": units}
        return xr.Variable(variable.dims, data.magnitude, attrs, variable.encoding)
    dtype: object = variable.dtype
    if isinstance(dtype, pd.CategoricalDtype | pd.StringDtype):
        return xr.Variable(variable.dims, np.asarray(variable, object), variable.attrs)
    nullable = not isinstance(dtype, np.dtype) and pd.api.types.is_numeric_dtype(dtype)
    # A table with several index levels gives its nullable columns as objects.
    boxed = isinstance(data, np.ndarray) and data.dtype == object and not is_label
    if not (nullable or (boxed and pd.api.types.infer_dtype(np.ravel(data)) in _NUMBERS)):
        return None
    column = pd.Series(np.ravel(variable.values))
    values = column.where(column.notna(), np.nan).infer_objects().to_numpy()
    values = values if values.dtype.kind in "biuf" else values.astype(float)
    return xr.Variable(variable.dims, values.reshape(variable.shape), variable.attrs)
