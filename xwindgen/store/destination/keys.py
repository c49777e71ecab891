"""Destinations that cannot rename: object stores, mappings and any other Zarr store."""

from collections.abc import AsyncIterator, Iterable
from contextlib import suppress
from typing import Any, Self

from zarr.abc.store import Store
from zarr.core.buffer import Buffer, default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import FsspecStore

from xwindgen.store.concurrency import for_each
from xwindgen.store.destination.base import DRAFT, Destination


class KeyStore(Destination):
    """Any Zarr store. A draft is committed by reading each key and writing it again."""

    def delete(self, keys: list[str], draft: bool = False) -> None:
        for_each(self._delete, [f"{DRAFT}/{key}" if draft else key for key in keys])

    def _within(self, folder: str) -> Store:
        return Within(self._store, folder)

    def _move(self, source: str, target: str) -> None:
        keys = self._at(source)
        for_each(lambda key: self._copy(key, target + key.removeprefix(source)), keys)
        self.delete(keys)

    def _remove(self, name: str) -> None:
        self.delete(self._at(name))
        sync(self._store.delete_dir(name))  # it may have real folders underneath

    def _at(self, name: str) -> list[str]:
        return self._keys(name) or [name] * sync(self._store.exists(name))

    async def _copy(self, source: str, target: str) -> None:
        value = await self._store.get(source, default_buffer_prototype())
        if value is None:
            raise FileNotFoundError(f"{source} has gone from {self}. Is another job writing there?")
        await self._store.set(target, value)

    async def _delete(self, key: str) -> None:
        await self._store.delete(key)


class Bucket(KeyStore):
    """A store behind fsspec, whose server copies the keys itself where it can."""

    _store: FsspecStore

    def open(self, draft: bool = False) -> Store:
        self._store.fs.invalidate_cache()  # its listings know nothing of what workers wrote
        return super().open(draft)

    def _is_file(self) -> bool:
        return bool(sync(self._store.fs._isfile(self._store.path)))

    def _at(self, name: str) -> list[str]:
        # Asked for what lies below a file, some file systems give the file and others nothing.
        return [name] if sync(self._store.fs._isfile(self._full(name))) else self._keys(name)

    def _remove(self, name: str) -> None:
        self.delete(self._at(name))

    async def _copy(self, source: str, target: str) -> None:
        try:
            await self._store.fs._cp_file(self._full(source), self._full(target))
        except NotImplementedError:
            await super()._copy(source, target)

    async def _delete(self, key: str) -> None:
        # The store's own `delete` would take a name such as "u[0]" for a pattern.
        with suppress(FileNotFoundError):
            await self._store.fs._rm_file(self._full(key))

    def _full(self, key: str) -> str:
        return f"{self._store.path.rstrip('/')}/{key}"


class Within(Store):
    """The keys below `folder`, as a store. Given a path, Zarr would make groups of its parents."""

    supports_writes = supports_deletes = supports_listing = True

    def __init__(self, store: Store, folder: str, read_only: bool = False) -> None:
        super().__init__(read_only=read_only)
        self._store, self._prefix = store, f"{folder.strip('/')}/"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Within) and str(self) == str(other)

    def __str__(self) -> str:
        return f"{self._store}/{self._prefix}"

    def with_read_only(self, read_only: bool = False) -> Self:
        return type(self)(self._store, self._prefix, read_only)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Buffer | None:
        return await self._store.get(self._prefix + key, prototype, byte_range)

    async def get_partial_values(
        self, prototype: Any, key_ranges: Iterable[tuple[str, Any]]
    ) -> list[Buffer | None]:
        ranges = [(self._prefix + key, part) for key, part in key_ranges]
        return await self._store.get_partial_values(prototype, ranges)

    async def getsize(self, key: str) -> int:
        return await self._store.getsize(self._prefix + key)

    async def exists(self, key: str) -> bool:
        return await self._store.exists(self._prefix + key)

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        await self._store.set(self._prefix + key, value)

    async def delete(self, key: str) -> None:
        self._check_writable()
        await self._store.delete(self._prefix + key)

    async def delete_dir(self, prefix: str) -> None:
        self._check_writable()
        await self._store.delete_dir(self._prefix + prefix)

    def list_dir(self, prefix: str) -> AsyncIterator[str]:
        return self._store.list_dir((self._prefix + prefix).rstrip("/"))

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        async for key in self._store.list_prefix(self._prefix + prefix):
            yield key.removeprefix(self._prefix)

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")
