"""Open the paths given on the command line as one lazy Dataset."""

from collections.abc import Sequence
from glob import glob
from pathlib import Path

import xarray as xr

from xwindgen.records.joining import join
from xwindgen.store.destination import is_zarr


def open_files(patterns: Sequence[str]) -> xr.Dataset:
    """Files may split a record by time, by variable or both."""
    paths = dict.fromkeys(path for pattern in patterns for path in _expand(pattern))
    parts = [_open(path) for path in paths]
    return parts[0] if len(parts) == 1 else join(parts, list(paths))


def _expand(pattern: str) -> list[str]:
    if "://" in pattern or Path(pattern).exists():
        return [pattern]
    if paths := sorted(glob(pattern)):  # noqa: PTH207  (pathlib refuses absolute patterns)
        return paths
    raise FileNotFoundError(f"No file matches {pattern!r}. Check the path.")


def _open(path: str) -> xr.Dataset:
    if Path(path).is_dir() and not is_zarr(Path(path)):
        raise ValueError(f"{path} is no Zarr store. For netCDF files in it, give '{path}/*.nc'.")
    try:
        if Path(path).is_dir() or "://" in path:
            return _open_zarr(path)
        return xr.open_dataset(path, chunks={}, decode_timedelta=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"{path} cannot be read as netCDF or Zarr ({str(error).splitlines()[0]}). "
            "Check that the file is complete."
        ) from error


def _open_zarr(path: str) -> xr.Dataset:
    try:
        return xr.open_zarr(path, consolidated=True, decode_timedelta=False)
    except (KeyError, ValueError):  # asking either way spares xarray's warning
        return xr.open_zarr(path, consolidated=False, decode_timedelta=False)
