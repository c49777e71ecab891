"""Many small requests to a store at once, as each may have to cross a network."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, TypeVar

import zarr
from zarr.core.sync import sync

Result = TypeVar("Result")


def for_each(request: Callable[[str], Awaitable[Result]], keys: Sequence[str]) -> list[Result]:
    """The result for each key. After an error, no request is still under way."""

    async def together(some: Sequence[str]) -> list[Any]:
        return await asyncio.gather(*map(request, some), return_exceptions=True)

    results: list[Result] = []
    width = zarr.config.get("async.concurrency") or max(len(keys), 1)
    for start in range(0, len(keys), width):
        for result in sync(together(keys[start : start + width])):
            if isinstance(result, BaseException):
                raise result
            results.append(result)
    return results
