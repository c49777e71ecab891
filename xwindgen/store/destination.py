"""Guard what is already there when a Zarr store is written."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from uuid import uuid4

import xarray as xr
from zarr.storage import LocalStore

_ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray")


def is_zarr(path: Path) -> bool:
    return any((path / marker).is_file() for marker in _ZARR_MARKERS)


def local_path(store: Any) -> Path | None:
    """Where a store lies on this file system, if it does."""
    if isinstance(store, LocalStore):
        store = store.root
    if not isinstance(store, str | os.PathLike):
        return None
    text = os.fspath(store).removeprefix("file://")
    return None if "://" in text else Path(text).expanduser().resolve()


def require_writable(path: Path, overwrite: bool, switch: str = "overwrite=True") -> None:
    """Refuse a path that holds anything, unless it is a Zarr store that may be replaced."""
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    if not is_zarr(path):
        raise FileExistsError(
            f"{path} exists and is not a Zarr store, so it is never replaced. Choose another path."
        )
    if not overwrite:
        raise FileExistsError(f"{path} exists. Choose another path, or replace it with {switch}.")


def require_not_source(path: Path, dataset: xr.Dataset) -> None:
    source = local_path(dataset.encoding.get("source"))
    if source is not None and source.is_relative_to(path):
        raise ValueError(f"{path} is the store that this Dataset reads from. Choose another path.")


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """Give a path beside `path` to write to, and move it into place once that has succeeded.

    So a failed write leaves what was there, and never a store that looks whole.
    """
    token = uuid4().hex[:8]
    draft, old = (path.with_name(f"{path.name}.{role}-{token}") for role in ("partial", "old"))
    try:
        yield draft
    except BaseException:
        shutil.rmtree(draft, ignore_errors=True)
        raise
    if path.exists():
        path.rename(old)
    draft.rename(path)
    shutil.rmtree(old, ignore_errors=True)
