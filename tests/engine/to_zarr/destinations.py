"""Every kind of destination, each with a way to its files that does not pass through xwindgen."""

from dataclasses import dataclass, field
from typing import Any
from uuid import uuid4

import fsspec
import numpy as np
import xarray as xr
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import LocalStore, MemoryStore, StorePath, WrapperStore

import xwindgen  # noqa: F401

LOCAL = ["path", "file://", "local mapping", "LocalStore"]
IN_PROCESS = ["memory://", "memory mapping", "dict", "MemoryStore", "StorePath"]
KINDS = [*LOCAL, *IN_PROCESS, "WrapperStore", "s3://"]


@dataclass
class Target:
    kind: str
    store: Any
    files: Any  # a mapping from keys to bytes
    options: dict = field(default_factory=dict)

    def write(self, dataset, **options):
        dataset.weathergen.to_zarr(self.store, **self.options, **options)

    def open(self, **options):
        return xr.open_zarr(self.store, **self.options, **options)

    def snapshot(self):
        files = self.files
        if isinstance(files, fsspec.FSMap):  # which would take a key with brackets for a pattern
            return {key: files.fs.cat_file(f"{files.root}/{key}") for key in files}
        return {key: files[key] for key in files}


class _Bytes:
    """The keys of a dict of Zarr's buffers that start with `prefix`."""

    def __init__(self, buffers, prefix=""):
        self.buffers, self.prefix = buffers, prefix

    def __iter__(self):
        return (key.removeprefix(self.prefix) for key in self.buffers)

    def __getitem__(self, key):
        return self.buffers[self.prefix + key].to_bytes()

    def __setitem__(self, key, value):
        self.buffers[self.prefix + key] = default_buffer_prototype().buffer.from_bytes(value)


def make_target(kind, folder, s3=None):
    name = f"{uuid4().hex}.zarr"
    if kind.startswith("s3"):
        url = f"s3://wind/{name}"
        files = fsspec.get_mapper(url, **s3, use_listings_cache=False)
        return Target(kind, url, files, {"storage_options": s3})
    if kind.startswith("memory"):
        files = fsspec.get_mapper(f"memory://{name}")
        return Target(kind, f"memory://{name}" if kind == "memory://" else files, files)
    if kind in IN_PROCESS:
        held = {}
        if kind == "StorePath":
            return Target(kind, StorePath(MemoryStore(held), "a/b"), _Bytes(held, "a/b/"))
        return Target(kind, held if kind == "dict" else MemoryStore(held), _Bytes(held))
    path = folder / name
    files = fsspec.get_mapper(str(path), auto_mkdir=True)
    stores = {"path": path, "file://": f"file://{path}", "local mapping": files}
    stores |= {"LocalStore": LocalStore(path), "WrapperStore": WrapperStore(LocalStore(path))}
    return Target(kind, stores[kind], files)


def ensemble(seed=1, members=(0, 1), steps=4):
    """Labelled like an ensemble, with two chunks for each member, and far quicker to make."""
    values = [np.random.default_rng([seed, n]).uniform(1, 9, (steps, 3)) for n in members]
    attrs = {"standard_name": "wind_speed", "units": "m s-1"}
    speed = ("realization", "step", "site"), np.float32(values), attrs
    dataset = xr.Dataset({"ws": speed}, {"realization": np.int32(members)}, {"xwindgen_seed": seed})
    return dataset.chunk(realization=1, step=steps // 2)


def failing(dataset):
    """The same, but the last chunk of each variable cannot be computed."""

    def block(values, last, block_id=None):
        if block_id[:2] == last:
            raise OSError("disk full")
        return values

    def spoil(data):
        return data.map_blocks(block, tuple(n - 1 for n in data.numblocks[:2]), meta=data._meta)

    return dataset.copy(data={name: spoil(variable.data) for name, variable in dataset.items()})
