"""The last step of most models: a map that gives simulated speeds the record's distribution.

Values are (site, component, time).
"""

import numpy as np

from xwindgen.blocks import Arrays, site_parameter
from xwindgen.kernels.lookup import look_up_in_place
from xwindgen.margins.quantiles import floor_of, speed_map, undo_table
from xwindgen.margins.vectors import magnitude

SPEED_MAP = {
    "speed_span": site_parameter(("end",), "range of raw speeds in speed_table"),
    "speed_table": site_parameter(("knot",), "final speed at evenly spaced raw speeds"),
    "floor": site_parameter((), "lowest possible value"),
}


def fit_speed_map(raw: np.ndarray, record: np.ndarray) -> Arrays:
    """The `SPEED_MAP` parameters that give `raw` the speeds of `record`."""
    span, table = speed_map(magnitude(raw), record)
    return {"speed_span": span, "speed_table": table, "floor": floor_of(magnitude(record))}


def apply_speed_map(sites: Arrays, values: np.ndarray, overwrite: bool = False) -> np.ndarray:
    raw, reuse = magnitude(values), overwrite and values.shape[1] == 1
    speed = np.array(raw, np.float32, order="C", copy=None if reuse else True)
    look_up_in_place(speed, sites["speed_span"], sites["speed_table"], sites["floor"])
    if values.shape[1] == 1:
        return speed[:, None]
    return values * (speed / np.maximum(raw, np.float32(1e-20)))[:, None]


def undo_speed_map(sites: Arrays, values: np.ndarray) -> np.ndarray:
    """The inverse of `apply_speed_map`, if the sites have such a map."""
    if "speed_table" not in sites:
        return values
    speed = magnitude(values)
    raw = undo_table(speed, sites["speed_span"], sites["speed_table"])
    if values.shape[1] == 1:
        return raw[:, None]
    return values * (raw.clip(0) / np.maximum(speed, np.float32(1e-20)))[:, None]
