"""A destination on a file system, where a file or a whole array moves in one step."""

import os
import shutil
from contextlib import AbstractContextManager
from pathlib import Path
from uuid import uuid4

import zarr
from zarr.storage import LocalStore

from xwindgen.store.destination.base import (
    DRAFT,
    LOCK,
    PARTIAL,
    READY,
    ROOT_DOCUMENTS,
    WORK,
    Destination,
)
from xwindgen.store.destination.locking import locked
from xwindgen.store.destination.places import Place
from xwindgen.store.kinds import UNFINISHED


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ROOT_DOCUMENTS)


class Folder(Destination):
    """The folder itself is never renamed or removed, so it keeps its group, mode and mount."""

    def __init__(self, path: Path) -> None:
        super().__init__(LocalStore(path), Place("file", path), str(path))
        self._path = path

    def lock(self) -> AbstractContextManager[None]:
        path = self._path
        # What lies above a mount point need not be the same on every node.
        if path.is_dir() and (path.is_mount() or not os.access(path.parent, os.W_OK)):
            return locked(path / LOCK)
        return locked(path.with_name(f"{path.name}.lock"))

    def adopt_earlier_draft(self) -> None:
        earlier = Path(f"{self._path}.new")
        if not is_zarr(earlier) or self.has_draft():
            return
        if UNFINISHED in zarr.open_group(earlier, mode="r", use_consolidated=False).attrs:
            self._put(READY)
            earlier.rename(self._path / DRAFT)

    def tidy(self, draft: bool) -> None:
        for path in (self._path / (DRAFT * draft)).rglob("*.partial"):
            if PARTIAL.fullmatch(path.name):
                path.unlink(missing_ok=True)

    def delete(self, keys: list[str], draft: bool = False) -> None:
        for key in keys:
            (self._path / (DRAFT * draft) / key).unlink(missing_ok=True)

    def _is_file(self) -> bool:
        return self._path.exists() and not self._path.is_dir()

    def _contents(self) -> list[str]:
        # A file system keeps this one at its root.
        return [name for name in super()._contents() if name != "lost+found"]

    def _keys(self, folder: str) -> list[str]:
        """With any link or empty folder at the top, which Zarr does not list."""
        keys = super()._keys(folder)
        unlisted = {*self._contents()} - {key.partition("/")[0] for key in keys}
        return keys + [name for name in unlisted if not folder and not is_zarr(self._path / name)]

    def _within(self, folder: str) -> LocalStore:
        return LocalStore(self._path / folder)

    def _move(self, source: str, target: str) -> None:
        (self._path / source).replace(self._path / target)

    def _retire(self, name: str) -> None:
        """Removing it could take minutes, and meanwhile there would be no store."""
        self._move(name, f"{WORK}/old-{uuid4().hex}")

    def _remove(self, name: str) -> None:
        # NFS keeps a file that a reader has open. The next write removes it.
        shutil.rmtree(self._path / name, ignore_errors=True)
