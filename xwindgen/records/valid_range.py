"""Apply CF's ``valid_range``, ``valid_min`` and ``valid_max``, which xarray leaves alone."""

import numpy as np
import xarray as xr

_ATTRIBUTES = ("valid_range", "valid_min", "valid_max")
_PACKING = ("scale_factor", "add_offset", "_Unsigned")
_LARGEST_READ_AT_ONCE = 2**27  # bytes


def with_unpacked_ranges(dataset: xr.Dataset) -> xr.Dataset:
    """Restate the ranges in the units of the values, while the encoding still tells the packing."""
    dataset = dataset.copy()
    for name in dataset.data_vars:
        variable = dataset.variables[name]
        if variable.attrs.keys() & _ATTRIBUTES and variable.encoding.keys() & _PACKING:
            limits = _limits(variable)
            variable.attrs = _other_attributes(variable) | {"valid_range": limits}
            variable.encoding = {k: v for k, v in variable.encoding.items() if k not in _PACKING}
    return dataset


def mark_invalid(variable: xr.Variable) -> xr.Variable:
    """Make the values outside the declared range infinite, lazily if the variable is large.

    Screening then drops and counts them with all other impossible values.
    """
    if not variable.attrs.keys() & _ATTRIBUTES or variable.dtype.kind not in "fiu":
        return variable
    with np.errstate(over="ignore"):  # in the values' own precision, or the limit itself is lost
        low, high = _limits(variable).astype(np.result_type(variable.dtype, np.float32))
    if variable.chunks is None and variable.nbytes > _LARGEST_READ_AT_ONCE:
        variable = variable.chunk("auto")
    marked = variable.where(~((variable < low) | (variable > high)), np.inf)
    marked.attrs, marked.encoding = _other_attributes(variable), variable.encoding
    return marked


def _other_attributes(variable: xr.Variable) -> dict[object, object]:
    return {key: value for key, value in variable.attrs.items() if key not in _ATTRIBUTES}


def _limits(variable: xr.Variable) -> np.ndarray:
    """The lowest and the highest valid value, unpacked."""
    low, high = _numbers(variable, "valid_range", 2) or (
        *(_numbers(variable, "valid_min", 1) or [np.float64(-np.inf)]),
        *(_numbers(variable, "valid_max", 1) or [np.float64(np.inf)]),
    )
    encoding = variable.encoding
    stored = np.dtype(encoding.get("dtype", variable.dtype))
    whole = all(np.isinf(limit) or limit.dtype.kind in "iu" for limit in (low, high))
    limits = np.array([low, high], float)
    # CF wants packed limits, in the packed type. Files such as NCEP's give unpacked floats.
    if not encoding.keys() & _PACKING or (stored.kind in "iu" and not whole):
        return limits
    if str(encoding.get("_Unsigned")).lower() == "true":
        limits[limits < 0] += 256.0**stored.itemsize
    if stored.kind in "iu":
        limits += [-0.5, 0.5]  # unpacking rounds
    return np.sort(limits * encoding.get("scale_factor", 1) + encoding.get("add_offset", 0))


def _numbers(variable: xr.Variable, key: str, count: int) -> list[np.number]:
    """The numbers in an attribute, which some files write as text. Empty if it makes no sense."""
    value = variable.attrs.get(key, [])
    try:
        if isinstance(value, str):
            value = np.array(value.strip("[]()").replace(",", " ").split(), float)
    except ValueError:
        return []
    numbers = np.ravel(value)
    return list(numbers) if numbers.size == count and numbers.dtype.kind in "fiu" else []
