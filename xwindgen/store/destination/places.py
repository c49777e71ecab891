"""Tell where a store lies, however it is named, without opening it."""

import os
from dataclasses import dataclass, replace
from pathlib import Path, PurePath, PurePosixPath
from typing import Any

from fsspec import FSMap
from fsspec.implementations.cached import CachingFileSystem
from fsspec.implementations.dirfs import DirFileSystem
from zarr.storage import FsspecStore, LocalStore, MemoryStore, StorePath, WrapperStore, ZipStore

_SYNONYMS = {"local": "file", "s3a": "s3", "gcs": "gs", "az": "abfs"}
_CACHES = ("simplecache", "filecache", "blockcache")


@dataclass(frozen=True)
class Place:
    """`wrapped` is true if something that cannot be left out stands between it and the caller."""

    protocol: str
    path: PurePath
    wrapped: bool = False

    @property
    def is_plain_folder(self) -> bool:
        return self.protocol == "file" and not self.wrapped

    def holds(self, other: "Place") -> bool:
        return self.protocol == other.protocol and other.path.is_relative_to(self.path)

    def __str__(self) -> str:
        return str(self.path) if self.protocol == "file" else f"{self.protocol}://{self.path}"


def locate(store: Any) -> Place:
    if isinstance(store, str | os.PathLike):
        return _of_text(os.fspath(store))
    if isinstance(store, StorePath):
        place = locate(store.store)
        return replace(place, path=place.path / store.path)
    if isinstance(store, WrapperStore):
        return replace(locate(store._store), wrapped=True)
    if isinstance(store, LocalStore):
        return _place("file", str(store.root))
    if isinstance(store, ZipStore):
        return replace(locate(store.path), wrapped=True)
    if isinstance(store, FSMap):
        return _on_file_system(store.fs, store.root)
    if isinstance(store, FsspecStore):
        return _on_file_system(store.fs, store.path)
    if isinstance(store, MemoryStore):
        store = store._store_dict
    return (
        _place("dict", str(id(store))) if isinstance(store, dict) else _place("store", str(store))
    )


def is_zip(store: Any) -> bool:
    while isinstance(store, StorePath | WrapperStore):
        store = store.store if isinstance(store, StorePath) else store._store
    if isinstance(store, str):
        return store.startswith(("zip://", "zip::"))
    return isinstance(store, ZipStore) or locate(store).protocol == "zip"


def _of_text(text: str) -> Place:
    if "://" not in text:
        return _place("file", text)
    *chain, last = text.split("::") if "::" in text.rpartition("://")[0] else [text]
    protocol, _, path = last.partition("://")
    return replace(_place(protocol, path), wrapped=any(link not in _CACHES for link in chain))


def _on_file_system(system: Any, path: str) -> Place:
    if isinstance(system, DirFileSystem):
        return _on_file_system(system.fs, f"{system.path}/{path}")
    if isinstance(system, CachingFileSystem):
        return _on_file_system(system.fs, path)
    if hasattr(system, "sync_fs"):  # made asynchronous for Zarr
        return _on_file_system(system.sync_fs, path)
    return _place(system.protocol if isinstance(system.protocol, str) else system.protocol[0], path)


def _place(protocol: str, path: str) -> Place:
    protocol = _SYNONYMS.get(protocol, protocol)
    if protocol == "file":
        return Place(protocol, Path(path).expanduser().resolve())
    return Place(protocol, PurePosixPath(path.strip("/")))
