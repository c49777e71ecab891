"""Take values back through the maps that a simulation applies last.

Values are (site, component, time), and NaN stays NaN.
"""

import numpy as np

from xwindgen.blocks import Arrays
from xwindgen.kernels.lookup import interpolate
from xwindgen.margins.change import apply_change, solve_change
from xwindgen.margins.vectors import magnitude


def undo_table(values: np.ndarray, span: np.ndarray, table: np.ndarray) -> np.ndarray:
    """The inverse of `look_up`. Where the table is flat, it gives the end of the flat part."""
    grid = np.linspace(span[..., 0], span[..., 1], table.shape[-1], axis=-1)
    with np.errstate(invalid="ignore"):
        return interpolate(*(np.asarray(a, np.float32) for a in (values, table, grid)))


def undo_speed_map(sites: Arrays, values: np.ndarray) -> np.ndarray:
    """The inverse of `apply_speed_map`, if the sites have such a map."""
    if "speed_table" not in sites:
        return values
    speed = magnitude(values)
    raw = undo_table(speed, sites["speed_span"], sites["speed_table"])
    if values.shape[1] == 1:
        return raw[:, None]
    return values * (raw.clip(0) / np.maximum(speed, np.float32(1e-20)))[:, None]


def undo_change(sites: Arrays, values: np.ndarray, months: np.ndarray) -> np.ndarray:
    """The inverse of `apply_change`, if the sites are perturbed."""
    if "mean_factor" not in sites:
        return values
    change = sites if "change_factor" in sites else solve_change(sites)
    exponent = 1 / change["change_exponent"]
    factor = change["change_factor"] ** -exponent
    shift = -change["change_shift"] * factor  # there is a shift only where the exponent is 1
    inverse = {"change_exponent": exponent, "change_factor": factor, "change_shift": shift}
    return apply_change(inverse, values, months)
