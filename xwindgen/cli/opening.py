"""Open the paths given on the command line as one lazy Dataset."""

import os
import warnings
from collections.abc import Sequence
from glob import glob
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import xarray as xr

from xwindgen._checks import listing
from xwindgen.records.joining import join
from xwindgen.store.destination import is_zarr

_TABLE_READERS = {
    **dict.fromkeys([".csv", ".txt", ".dat"], "read_csv({!r}, parse_dates=['time'])"),
    ".tsv": "read_table({!r}, parse_dates=['time'])",
    **dict.fromkeys([".xls", ".xlsx"], "read_excel({!r})"),
    ".parquet": "read_parquet({!r})",
}
_GRIB_SUFFIXES = {".grib", ".grib1", ".grib2", ".grb", ".grb1", ".grb2"}


def open_files(patterns: Sequence[str]) -> xr.Dataset:
    """Files may split a record by time, by variable or both."""
    paths = expand(patterns)
    parts = [_open(path) for path in paths]
    return parts[0] if len(parts) == 1 else join(parts, paths)


def expand(patterns: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(path for pattern in patterns for path in _expand(pattern)))


def _expand(pattern: str) -> list[str]:
    if "://" in pattern or Path(pattern).exists():
        return [pattern]
    # The shell leaves ~ alone inside the quotes that a pattern needs.
    full = os.path.expanduser(pattern)  # noqa: PTH111  (pathlib raises for an unknown user)
    if Path(full).exists():
        return [full]
    if paths := sorted(glob(full)):  # noqa: PTH207  (pathlib refuses absolute patterns)
        return paths
    raise FileNotFoundError(f"No file matches {pattern!r}. Check the path.")


def _open(path: str) -> xr.Dataset:
    if Path(path).is_dir() and not is_zarr(Path(path)):
        pattern = "*.nc4" if any(Path(path).glob("*.nc4")) else "*.nc"
        raise ValueError(
            f"{path} is no Zarr store. For netCDF files in it, give '{path}/{pattern}'."
        )
    try:
        if Path(path).is_dir() or "://" in path:
            return _open_zarr(path)
        if _is_grib(Path(path)):
            return _open_grib(path)
        return xr.open_dataset(path, chunks={}, decode_timedelta=False)
    except (EOFError, OSError, ValueError) as error:
        for suffix in _TABLE_READERS.keys() & map(str.lower, Path(path).suffixes[-2:]):
            raise ValueError(
                f"{path} is a table. Convert it to netCDF first, with the name of its column of "
                f"dates for 'time': pandas.{_TABLE_READERS[suffix].format(path)}"
                ".set_index('time').to_xarray().to_netcdf('record.nc')"
            ) from error
        unknown = "did not find a match" in str(error)  # the rest of xarray's message is no help
        cause = "it is in none of these formats" if unknown else str(error).partition("\n")[0]
        raise ValueError(
            f"{path} cannot be read as netCDF, Zarr or GRIB ({cause}). "
            "Check that the file is complete."
        ) from error


def _is_grib(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(4)
    return start == b"GRIB" or path.suffix.lower() in _GRIB_SUFFIXES


def _open_grib(path: str) -> xr.Dataset:
    if not find_spec("cfgrib"):
        raise ImportError(f"{path} is GRIB, which needs cfgrib: pip install cfgrib eccodes")
    cfgrib = import_module("cfgrib")

    # Each level is a group of its own. They share one index, which is not left beside the record.
    with TemporaryDirectory() as folder:
        options = {"indexpath": str(Path(folder, "{short_hash}.idx"))}
        groups = cfgrib.open_datasets(path, options, chunks={}, decode_timedelta=False)
    whole, *others = sorted(groups, key=lambda group: len(group.dims))
    for group in others:
        if group.sizes == whole.sizes and not set(group) & set(whole):
            whole = xr.merge([whole, group], compat="minimal", join="outer")
        else:
            warnings.warn(
                f"{path} has {listing(group)} on other levels or steps than {listing(whole)}, so "
                "they were left out. To fit them, choose from cfgrib.open_datasets in Python.",
                stacklevel=1,
            )
    return whole


def _open_zarr(path: str) -> xr.Dataset:
    try:
        return xr.open_zarr(path, consolidated=True, decode_timedelta=False)
    except (KeyError, ValueError):  # asking either way spares xarray's warning
        return xr.open_zarr(path, consolidated=False, decode_timedelta=False)
