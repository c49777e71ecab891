"""How each variable is laid out in a Zarr store."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import filterfalse
from typing import Any

import numcodecs
import numpy as np
import xarray as xr
from zarr.codecs import BloscCodec

from xwindgen._checks import listing, one_of, whole_number
from xwindgen.records.screening import FASTEST_WIND
from xwindgen.records.units import full_turn, metres_per_second, same_units
from xwindgen.records.variables import DIRECTION, WIND
from xwindgen.store.destination import is_storable
from xwindgen.store.model_format import SETTINGS

PACKED_FILL = -32768
_PACKED_REACH = 30_000  # the ends of a range are packed as this and its negative
# By units, a step and a middle. Powers of two bring zeros and bounds back exactly.
_STEPS = {
    "K": (2**-8, 273),
    "degC": (2**-8, 0),
    "%": (2**-8, 0),
    "W m-2": (2**-4, 0),
    "Pa": (2, 60_000),
    "hPa": (2**-5, 600),
}
# Of a source's encoding, only this says what the values mean. Its packing would clip new values
# and its chunks would clash with the Dataset's.
_MEANINGFUL = ("grid_mapping", "bounds")
_TIME_ENCODING = ("units", "calendar", "dtype")

Pack = bool | Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class Layout:
    """The user's choices for a new store."""

    pack: Pack = False
    shards: Mapping[str, int] | None = None
    zarr_format: int = 3

    def check(self, dataset: xr.Dataset) -> None:
        one_of("zarr_format", self.zarr_format, [2, 3])
        for name in filterfalse(is_storable, dataset.variables):
            raise ValueError(
                f"Zarr cannot store a variable named {name!r}, as it makes a folder of each name. "
                f"Rename it in the record or the Dataset, as in .rename({{{name!r}: 'new_name'}})."
            )
        if self.shards and self.zarr_format == 2:
            raise ValueError("Zarr format 2 has no shards. Use format 3, or larger chunks.")
        if self.shards and not (
            isinstance(self.shards, Mapping) and set(self.shards) <= set(dataset.dims)
        ):
            raise ValueError(f"shards must map dimensions among {listing(dataset.dims)} to sizes.")
        self.ranges(dataset)

    def ranges(self, dataset: xr.Dataset) -> dict[Any, tuple[float, float]]:
        """The range that each packed variable's 16 bits are spread over."""
        if not self.pack:
            return {}
        others = json.loads(dataset.attrs.get(SETTINGS, "{}")).get("margins", False)
        spans = {
            name: _wind_range(variable) or (others and _other_range(variable))
            for name, variable in dataset.data_vars.items()
        }
        found = {name: span for name, span in spans.items() if span}
        given = {} if self.pack is True else self.pack
        for name, (low, high) in given.items():
            if name not in dataset.data_vars or not -np.inf < low < high < np.inf:
                raise ValueError(
                    f"pack must map variables among {listing(dataset)} to (low, high)."
                )
        if not found and not given:
            raise ValueError(
                "pack=True knows the range of winds, and of a 'regional' model's temperature, "
                "pressure, humidity and sunshine, and found none. "
                "Give each variable's, as in pack={'flow': (0, 50_000)}."
            )
        return found | dict(given)

    def encode(
        self, dataset: xr.Dataset, name: Any, chunks: tuple[int, ...] | None
    ) -> dict[str, Any]:
        """The encoding of one variable, which is written block by block if it has `chunks`."""
        variable = dataset.variables[name]
        kept = _MEANINGFUL + _TIME_ENCODING * ("calendar" in variable.encoding)
        encoding = {key: variable.encoding[key] for key in kept if key in variable.encoding}
        if variable.dtype.kind == "f" and name in dataset.coords:
            encoding["_FillValue"] = None
        if variable.dtype.kind != "O":
            encoding["compressors"] = [self._compressor()]
        if chunks:
            encoding["chunks"] = chunks
        if chunks and self.shards:
            wanted = [
                whole_number("A shard size", self.shards.get(str(d), 1), 1, 2**40)
                for d in variable.dims
            ]
            sizes = map(min, wanted, variable.shape)
            encoding["shards"] = tuple(
                -(-size // c) * c for size, c in zip(sizes, chunks, strict=True)
            )
        # What has not been written must never read as a calm, or as a regime.
        if span := self.ranges(dataset).get(name):
            scale, offset = (span[1] - span[0]) / 2 / _PACKED_REACH, (span[0] + span[1]) / 2
            offset = offset if span[0] else _PACKED_REACH * scale  # zero comes back exactly
            encoding |= {"dtype": "int16", "scale_factor": scale, "add_offset": offset}
            encoding |= {"_FillValue": PACKED_FILL} | self._unwritten(PACKED_FILL)
        elif chunks and variable.dtype.kind == "i":
            encoding |= self._unwritten(-1)
        elif variable.dtype.kind == "f":  # older xarray would leave this at 0
            encoding |= self._unwritten(np.nan)
        return encoding

    def _unwritten(self, value: float) -> dict[str, float]:
        # Format 2 has one fill value for both purposes, and xarray would mask and upcast by it.
        return {"fill_value": value} if self.zarr_format == 3 else {}

    def _compressor(self) -> Any:
        if self.zarr_format == 2:
            return numcodecs.Blosc("lz4", shuffle=numcodecs.Blosc.SHUFFLE)
        return BloscCodec(cname="lz4", shuffle="shuffle")


def _wind_range(variable: xr.DataArray) -> tuple[float, float] | None:
    """Symmetric about zero, so that calms come back exactly."""
    meaning, units = (variable.attrs.get(key, "") for key in ("standard_name", "units"))
    if meaning in DIRECTION:
        return -full_turn(units), full_turn(units)
    size = metres_per_second(units) if meaning in WIND else None
    return (-FASTEST_WIND / size, FASTEST_WIND / size) if size else None


def _other_range(variable: xr.DataArray) -> tuple[float, float] | None:
    """Rain has none: its drizzle and its downpours do not fit in 16 bits together."""
    units = variable.attrs.get("units", "")
    if size := metres_per_second(units):  # a gust is packed like its wind, and rain is left out
        is_gust = "gust" in str(variable.attrs).lower() + str(variable.name).lower()
        return (-FASTEST_WIND / size, FASTEST_WIND / size) if is_gust else None
    spellings = (key for key in _STEPS if same_units(key, re.sub(r"[*^]", "", units)))
    step, middle = _STEPS.get(next(spellings, ""), (0, 0))
    return (middle - step * _PACKED_REACH, middle + step * _PACKED_REACH) if step else None


def pack(values: np.ndarray, attrs: Mapping[str, Any], name: str) -> np.ndarray:
    """Encode as int16. A plain cast would wrap around without a word."""
    scaled = np.rint((values - attrs["add_offset"]) / attrs["scale_factor"])
    if (beyond := values[np.abs(scaled) > -PACKED_FILL - 1]).size:
        raise ValueError(
            f"{name!r} reaches {beyond[0]:g}, which does not fit its packed range. Write without "
            f"pack, or give a wider range, as in pack={{{name!r}: (low, high)}}."
        )
    return np.nan_to_num(scaled, nan=PACKED_FILL).astype(np.int16)
