"""Regions of a field of any size, whose sites are calm and turbulent together."""

import math

import numpy as np
import xarray as xr

from xwindgen._checks import whole_number
from xwindgen.engine.weather_types import (
    MAX_CLASSES,
    MIN_STEPS,
    classifiable_tiles,
    compute_classes,
)
from xwindgen.models import classification
from xwindgen.records.record import Record
from xwindgen.store.analyses import build_regions


def regions(record: Record, n: int, window: int) -> xr.Dataset:
    record.quantity.require_single("regions()")
    count = whole_number("n", n, 1, MAX_CLASSES)
    window = whole_number("window", window, 2, 10_000)
    ids, labels = compute_classes(
        classification.regions(classifiable_tiles(record, MIN_STEPS), record.steps, count, window),
        record,
    )
    region = np.full(math.prod(record.weights.shape), -1, np.int8)
    region[ids] = labels
    return build_regions(record, region.reshape(record.weights.shape))
