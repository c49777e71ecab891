"""Where a Zarr store is written: one object for a path, a URL, a mapping or a store."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fsspec import FSMap
from zarr.abc.store import Store
from zarr.storage import FsspecStore, MemoryStore, StorePath

from xwindgen.store.destination.base import Destination, is_storable
from xwindgen.store.destination.folder import Folder, is_zarr
from xwindgen.store.destination.keys import Bucket, KeyStore, Within
from xwindgen.store.destination.places import is_zip, locate

__all__ = ["Destination", "destination_of", "is_storable", "is_zarr"]


def destination_of(store: Any, storage_options: Mapping[str, Any] | None = None) -> Destination:
    """Nothing is read or written yet."""
    if not isinstance(store, str | os.PathLike | dict | FSMap | Store | StorePath):
        raise TypeError(
            f"Cannot write to a {type(store).__name__}. Give a path, a URL, a dict, an fsspec "
            "mapping or a Zarr store."
        )
    if is_zip(store):
        raise ValueError(
            "Cannot write to a ZipStore or a zip:// URL, as a zip file can neither replace an "
            "entry nor take several writers. Write to a folder, and zip that afterwards."
        )
    if getattr(store, "read_only", False):
        raise ValueError(f"{store} is read-only. Open it for writing, or give its path or URL.")
    place = locate(store)
    if place.is_plain_folder:  # even through fsspec, which would write each file in place
        return Folder(Path(place.path))
    if isinstance(store, str | os.PathLike):
        url = os.fspath(store)
        return Bucket(FsspecStore.from_url(url, dict(storage_options or {})), place, url)
    if storage_options:
        raise TypeError("storage_options apply to a URL alone. Give them to the store itself.")
    if isinstance(store, FSMap):
        store = FsspecStore.from_mapper(store)
    elif isinstance(store, dict):
        store = MemoryStore(store)
    elif isinstance(store, StorePath):
        store = Within(store.store, store.path) if store.path else store.store
    if not (store.supports_deletes and store.supports_listing):
        raise ValueError(
            f"A {type(store).__name__} cannot list and delete its keys, so it could be neither "
            "checked nor resumed. Write to a folder, and copy that."
        )
    return (Bucket if isinstance(store, FsspecStore) else KeyStore)(store, place, str(place))
