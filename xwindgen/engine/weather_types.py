"""Weather types of a field of any size."""

from typing import Any

import xarray as xr

from xwindgen._checks import listing, whole_number
from xwindgen.engine.graph.execution import compute
from xwindgen.engine.graph.reading import usable_tiles
from xwindgen.engine.graph.tiles import NothingToFitError
from xwindgen.models import classification
from xwindgen.models.parts.modes import MAX_MODES
from xwindgen.records.record import Record, read_record

MIN_STEPS = 30
MAX_CLASSES = 100


def weather_types(field: xr.DataArray, n: int, *, modes: int | None = None) -> xr.DataArray:
    """Classify the maps of a large-scale field by k-means on its leading modes.

    The seasonal and daily cycles are removed first, and cells are weighted by their area. The
    field is read tile by tile, on the active Dask scheduler.

    Parameters
    ----------
    field : xarray.DataArray
        With a time dimension, such as the geopotential at 500 hPa.
    n : int
        The number of types, from 2 to 100.
    modes : int, optional
        How many modes to cluster. By default, those that hold 90% of the variance.

    Returns
    -------
    xarray.DataArray
        ``weather_type`` along time, from 0 for the commonest, and -1 where most of the field is
        missing. Give it as `regimes` to the ``"msvar"`` or the ``"regional"`` model.

    Examples
    --------
    >>> types = xwindgen.weather_types(era5.z.sel(level=500), 4)  # doctest: +SKIP
    >>> model = record.weathergen.fit("msvar", regimes=types)  # doctest: +SKIP
    """
    if not isinstance(field, xr.DataArray):
        raise TypeError(f"field must be a DataArray, such as ds['z'], not {type(field).__name__}.")
    count = whole_number("n", n, 2, MAX_CLASSES)
    leading = None if modes is None else whole_number("modes", modes, 1, MAX_MODES)
    name = str(field.name or "field")
    record = read_record(field.to_dataset(name=name), name)
    tiles = classifiable_tiles(record, max(MIN_STEPS, 2 * count))
    labels = compute_classes(
        classification.weather_types(tiles, record.clock, record.steps, count, leading), record
    )
    time = {record.time: field.indexes[record.time].sort_values()}
    attrs = {"long_name": "weather type, from 0 for the commonest, or -1", "units": "1"}
    return xr.DataArray(labels, time, record.time, "weather_type", attrs)


def classifiable_tiles(record: Record, min_steps: int) -> Any:
    if record.quantity.form == "direction":
        raise ValueError("A direction alone has no mean or variance to classify. Give the speed.")
    return usable_tiles(record, min_steps)


def compute_classes(result: Any, record: Record) -> Any:
    try:
        return compute(result)[0]
    except NothingToFitError:
        raise ValueError(
            f"No site of {listing(record.quantity.names)} can be classified: each is empty, "
            "constant or too short. Check the variables and the selection."
        ) from None
