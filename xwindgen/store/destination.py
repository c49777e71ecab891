"""Guard what is already there when a Zarr store is written."""

import os
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from uuid import uuid4

from zarr.storage import FsspecStore, LocalStore

_ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray")
_ZARR_FILES = (*_ZARR_MARKERS, ".zattrs", ".zmetadata", ".DS_Store")


def is_zarr(path: Path) -> bool:
    return any((path / marker).is_file() for marker in _ZARR_MARKERS)


def is_vacant(path: Path) -> bool:
    return not path.exists() or (path.is_dir() and not any(path.iterdir()))


def local_path(store: Any) -> Path | None:
    """Where a store lies on this file system, if it does."""
    if isinstance(store, LocalStore):
        store = store.root
    if not isinstance(store, str | os.PathLike):
        return None
    text = os.fspath(store).removeprefix("file://")
    return None if "://" in text else Path(text).expanduser().resolve()


def draft_of(path: Path) -> Path:
    """Where the replacement of a store is written, so that the old one stays until it is done."""
    return path.with_name(f"{path.name}.new")


def require_zarr_or_vacant(path: Path) -> None:
    if not is_vacant(path) and not is_zarr(path):
        raise FileExistsError(
            f"{path} exists and is not a Zarr store, so it is never replaced. Choose another path."
        )


def require_replaceable(path: Path, overwrite: bool, switch: str = "overwrite=True") -> None:
    """Refuse a path that holds anything, unless it is nothing but a Zarr store that may go."""
    require_zarr_or_vacant(path)
    if is_vacant(path):
        return
    if not overwrite:
        raise FileExistsError(f"{path} exists. Choose another path, or replace it with {switch}.")
    for entry in path.iterdir():
        # Zarr writes each file under a name that ends in .partial, and a kill can leave one.
        if not (entry.name in _ZARR_FILES or entry.suffix == ".partial" or is_zarr(entry)):
            raise FileExistsError(
                f"{path} holds {entry.name!r}, which is no part of a Zarr store and would be lost. "
                "Move it away, or choose another path."
            )


def require_not_read(target: Any, sources: Iterable[Any]) -> None:
    """Refuse to replace `target` if it is, or holds, one of the stores or paths in `sources`."""
    path = local_path(target)
    for source in sources:
        other = local_path(source)
        if other.is_relative_to(path) if path and other else _name(source) == _name(target):
            raise ValueError(f"{target} is being read as input. Choose another place to write to.")


def _name(store: Any) -> str:
    """What is the same for a store, its read-only view and its URL."""
    if isinstance(store, dict):
        return str(id(store))  # as zarr names a MemoryStore
    text = store.path if isinstance(store, FsspecStore) else str(store)
    return text.split("://")[-1].strip("/")


def beside(path: Path, role: str) -> Path:
    return path.with_name(f"{path.name}.{role}-{uuid4().hex[:8]}")


def swap_in(draft: Path, path: Path) -> None:
    old = beside(path, "old")
    if path.exists():
        path.rename(old)
    draft.rename(path)
    shutil.rmtree(old, ignore_errors=True)
