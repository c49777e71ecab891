"""Find torn chunks without decoding them, which can crash Blosc.

A store that writes in place leaves one when it is cut short, and any file system may when its
node loses power.
"""

import math
from functools import partial
from typing import Any

import google_crc32c
from zarr.abc.store import RangeByteRequest, Store
from zarr.core.buffer import default_buffer_prototype

from xwindgen.store.concurrency import for_each

_BLOSC_HEADER = 16  # bytes, of which the last four give the length of the whole
_INDEX_ENTRY, _CHECKSUM = 16, 4  # bytes, at the end of a shard


def torn(array: Any, keys: list[str]) -> list[str]:
    """Those of an array's `keys` whose files are incomplete."""
    if array.shards:
        count = math.prod(array.shards) // math.prod(array.chunks)
        is_whole = partial(_shard_is_whole, array.store, count * _INDEX_ENTRY + _CHECKSUM)
    elif any("blosc" in type(codec).__name__.lower() for codec in array.compressors[-1:]):
        is_whole = partial(_blosc_is_whole, array.store)
    else:  # xwindgen did not write it
        return []
    return [key for key, whole in zip(keys, for_each(is_whole, keys), strict=True) if not whole]


async def _blosc_is_whole(store: Store, key: str) -> bool:
    size = await store.getsize(key)
    if size < _BLOSC_HEADER:
        return False
    return (
        int.from_bytes(await _read(store, key, _BLOSC_HEADER - 4, _BLOSC_HEADER), "little") == size
    )


async def _shard_is_whole(store: Store, length: int, key: str) -> bool:
    size = await store.getsize(key)
    if size < length:
        return False
    index = await _read(store, key, size - length, size)
    return bool(
        google_crc32c.value(index[:-_CHECKSUM]) == int.from_bytes(index[-_CHECKSUM:], "little")
    )


async def _read(store: Store, key: str, start: int, stop: int) -> bytes:
    found = await store.get(key, default_buffer_prototype(), RangeByteRequest(start, stop))
    return b"" if found is None else found.to_bytes()
