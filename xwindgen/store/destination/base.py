"""What every destination does: say what is there, make a draft, and commit it.

A new store begins as a draft under ``.xwindgen`` inside the destination, which may be a mount
point or all that the user may write to. No kind of store can swap many files at once, so empty
keys beside the draft say how far it has come, and the next write carries on from there:

``ready``     The draft has all its metadata, and can be resumed.
``clearing``  The draft is to be the store. The entries listed in ``replaced`` are being removed.
``moving``    They are gone, and the draft's entries are taking their place.

Readers find a store by its root document. That goes first and comes last, so they never see a mix.
"""

import json
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from pathlib import PurePosixPath
from typing import Any

from zarr.abc.store import Store
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import collect_aiterator, sync

from xwindgen.store.destination.places import Place, locate

WORK = ".xwindgen"
LOCK = f"{WORK}.lock"
DRAFT, READY = f"{WORK}/draft", f"{WORK}/ready"
_REPLACED, _CLEARING, _MOVING = f"{WORK}/replaced", f"{WORK}/clearing", f"{WORK}/moving"

ROOT_DOCUMENTS = ("zarr.json", ".zgroup", ".zarray")
_METADATA = (*ROOT_DOCUMENTS, ".zattrs", ".zmetadata")
# Zarr writes each local file under such a name first, and a kill can leave one.
PARTIAL = re.compile(r".*\.[0-9a-f]{32}\.partial")
_CHUNK = re.compile(r"(c|\d+)([./]\d+)*")


class Destination(ABC):
    """A place for one Zarr store. Subclasses say how entries are listed, moved and removed."""

    def __init__(self, store: Store, place: Place, name: str) -> None:
        self._store, self._place, self._name = store, place, name

    def __str__(self) -> str:
        return self._name

    # What is there

    def is_vacant(self) -> bool:
        return not self._contents()

    def has_draft(self) -> bool:
        """Whether a replacement was begun, and waits to be resumed."""
        return READY in self._marks() and bool({*self._entries(DRAFT)} & {*ROOT_DOCUMENTS})

    def require_zarr_or_vacant(self) -> None:
        contents = self._contents()
        if self._is_file() or (contents and not {*contents} & {*ROOT_DOCUMENTS}):
            raise FileExistsError(
                f"{self} exists and is not a Zarr store, so it is never replaced. "
                "Choose another path."
            )

    def require_replaceable(self, overwrite: bool, switch: str = "overwrite=True") -> None:
        """Refuse a place that holds anything, unless it is nothing but a Zarr store that may go."""
        self.require_zarr_or_vacant()
        if self.is_vacant():
            return
        if not overwrite:
            raise FileExistsError(
                f"{self} exists. Choose another path, or replace it with {switch}."
            )
        self._require_nothing_else("Move it away, or choose another path.")

    def require_not_read(self, sources: Iterable[Any]) -> None:
        """Refuse if this place is, or holds, one of the stores or paths in `sources`."""
        if any(self._place.holds(locate(source)) for source in sources if source is not None):
            raise ValueError(f"{self} is being read as input. Choose another place to write to.")

    def _require_nothing_else(self, remedy: str) -> None:
        keys = [key for key in self._keys("") if not key.startswith(WORK)]
        if strays := _foreign(keys):
            raise FileExistsError(
                f"{self} holds {strays[0]!r}, which is no part of a Zarr store and would be lost. "
                f"{remedy}"
            )

    def _contents(self) -> list[str]:
        names = [name for name in self._entries("") if not name.startswith(WORK)]
        return [name for name in names if name != ".DS_Store" and not PARTIAL.fullmatch(name)]

    def _marks(self) -> set[str]:
        return {f"{WORK}/{name}" for name in self._entries(WORK)}

    # The draft

    def open(self, draft: bool = False) -> Store:
        """The store or its draft, as it is now."""
        return self._within(DRAFT) if draft else self._store

    def make_draft(self, write_template: Callable[[Store], None]) -> None:
        """Begin a new draft, in place of any other."""
        self._discard_work()
        write_template(self.open(draft=True))
        self._put(READY)

    def commit(self) -> None:
        """Make the draft the store."""
        if old := self._contents():
            self._require_nothing_else("Move it away, and finish the new store with resume=True.")
            self._put(_REPLACED, json.dumps(old).encode())
            self._put(_CLEARING)
            self._clear(old)
        self._move_in()

    def recover(self) -> None:
        """Finish a commit that was cut short, and clear away what cannot be resumed."""
        marks = self._marks()
        if _MOVING in marks:
            self._move_in()
        elif _CLEARING in marks:
            listed: Any = sync(self._store.get(_REPLACED, default_buffer_prototype()))
            self._clear({*json.loads(listed.to_bytes())} & {*self._contents()})
            self._move_in()
        elif WORK in self._entries("") and not self.has_draft():
            self._discard_work()

    def _clear(self, names: Iterable[str]) -> None:
        for name in sorted(names, key=lambda name: (name not in ROOT_DOCUMENTS, name)):
            self._retire(name)

    def _move_in(self) -> None:
        self._put(_MOVING)
        for name in sorted(self._entries(DRAFT), key=lambda name: (name in ROOT_DOCUMENTS, name)):
            self._move(f"{DRAFT}/{name}", name)
        self._discard_work()

    def _discard_work(self) -> None:
        marks = self._marks()
        for mark in (READY, _CLEARING, _MOVING):  # `clearing` alone would remove the new store
            if mark in marks:
                self.delete([mark])
        self._remove(WORK)

    def _put(self, key: str, content: bytes = b"") -> None:
        sync(self._store.set(key, default_buffer_prototype().buffer.from_bytes(content)))

    def _keys(self, folder: str) -> list[str]:
        return list(collect_aiterator(self.open().list_prefix(folder and f"{folder}/")))

    def _entries(self, folder: str) -> list[str]:
        return [name for name in collect_aiterator(self.open().list_dir(folder)) if name]

    # What differs between kinds

    def lock(self) -> AbstractContextManager[None]:
        """Keep other jobs from changing the metadata."""
        raise ValueError(
            f"A shared store must lie on a file system, and {self} has no locks: jobs would "
            "overwrite each other. Give a path, or write one store per job."
        )

    def adopt_earlier_draft(self) -> None:  # noqa: B027
        """Take over a draft that an earlier release left elsewhere."""

    def tidy(self, draft: bool) -> None:  # noqa: B027
        """Remove what killed writers left, once no other writer is at work."""

    def _is_file(self) -> bool:
        return False

    def _retire(self, name: str) -> None:
        """Take an entry of the old store out of sight."""
        self._remove(name)

    @abstractmethod
    def delete(self, keys: list[str], draft: bool = False) -> None:
        """Delete single keys of the store or its draft."""

    @abstractmethod
    def _within(self, folder: str) -> Store:
        """A store whose root is `folder`."""

    @abstractmethod
    def _move(self, source: str, target: str) -> None:
        """Move a key, or all the keys below it. If cut short, it can be repeated."""

    @abstractmethod
    def _remove(self, name: str) -> None:
        """Remove a key, or all the keys below it."""


def is_storable(name: object) -> bool:
    """Whether a variable of that name would be found again. Zarr reads a slash as a group."""
    if not isinstance(name, str) or name in ("", ".", "..", ".DS_Store", "lost+found", *_METADATA):
        return False
    return not name.startswith(WORK) and not {*name} & {*"/\\\0"}


def _foreign(keys: list[str]) -> list[str]:
    """The keys that are neither the metadata of a group or array, nor a chunk of one."""
    parts = [key.rpartition("/") for key in keys]
    nodes = {folder for folder, _, name in parts if name in ROOT_DOCUMENTS}

    def belongs(folder: str, name: str) -> bool:
        if name in ("", ".DS_Store") or PARTIAL.fullmatch(name):
            return True
        if name in _METADATA:
            return folder in nodes
        while folder and folder not in nodes:
            folder, _, last = folder.rpartition("/")
            name = f"{last}/{name}"
        return bool(_CHUNK.fullmatch(name)) and (bool(folder) or nodes == {""})

    return sorted(
        str(PurePosixPath(folder, name)) for folder, _, name in parts if not belongs(folder, name)
    )
