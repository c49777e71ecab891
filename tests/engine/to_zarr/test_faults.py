"""Cut a write short at each of its operations on the store in turn."""

import asyncio
import inspect
import itertools
import os
import threading
from contextlib import contextmanager, suppress

import dask
import numpy as np
import pytest
from fsspec.implementations.memory import MemoryFileSystem
from zarr.core.sync import sync
from zarr.storage import MemoryStore

from tests.engine.to_zarr.destinations import ensemble, failing, make_target

# All that changes a store of each kind. Zarr's local files appear by `replace` or `link`.
OPERATIONS = {
    "path": (os, ["replace", "rename", "link", "unlink", "rmdir"]),
    "memory://": (MemoryFileSystem, ["pipe_file", "cp_file", "rm_file"]),
    "MemoryStore": (MemoryStore, ["set", "set_if_not_exists", "delete"]),
}


class Fault:
    """Operation number `at` fails, before or after it takes effect. After a kill, all others do."""

    def __init__(self, at, rng):
        self.left, self.struck = at, False
        self.kill, self.takes_effect = rng.random(2) < 0.5
        self.lock = threading.RLock()

    def strikes(self):
        with self.lock:
            if self.struck and self.kill:
                raise OSError("injected fault")
            self.left -= 1
            self.struck |= self.left == -1
            if self.left == -1 and not self.takes_effect:
                raise OSError("injected fault")
            return self.left == -1

    def wrap(self, operation):
        def plain(*args, **kwargs):
            strikes, result = self.strikes(), operation(*args, **kwargs)
            if strikes:
                raise OSError("injected fault")
            return result

        async def awaited(*args, **kwargs):
            strikes, result = self.strikes(), await operation(*args, **kwargs)
            if strikes:
                raise OSError("injected fault")
            return result

        return awaited if inspect.iscoroutinefunction(operation) else plain


async def settle():
    """Zarr leaves the other requests running when one fails. A killed process would not."""
    await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()}, return_exceptions=True)


@contextmanager
def injected(kind, fault):
    owner, names = OPERATIONS[kind]
    with pytest.MonkeyPatch.context() as patch:
        for name in names:
            patch.setattr(owner, name, fault.wrap(getattr(owner, name)))
        try:
            yield
        except OSError as error:
            if "injected fault" not in str(error):
                raise
        sync(settle())


def as_read(target):
    """What a reader finds, unless that is no store or one marked unfinished."""
    with suppress(FileNotFoundError):
        found = target.open(chunks=None)
        return None if "xwindgen_unfinished" in found.attrs else found.load()


def each_fault(kind, folder, before, new, options, after, stride):
    old = None
    for at in itertools.count(stride // 2, stride):
        target, fault = make_target(kind, folder), Fault(at, np.random.default_rng([0, at]))
        if old is None:
            before(target)
            old, was = target.snapshot(), as_read(target)
        for key, value in old.items():
            target.files[key] = value
        with injected(kind, fault):
            target.write(new, **options)
        found = as_read(target)
        assert found is None or found.identical(after) or found.identical(was), at
        if "overwrite" in options and found is not None and found.identical(was):
            continue_with = options if at % 2 or not drafted(target) else {"resume": True}
        else:
            continue_with = options | {"overwrite": False, "resume": True}
        if "overwrite" in options and found is None:  # the old one is gone: no chunk is missing
            target.write(failing(new), **continue_with)
        else:
            target.write(new, **continue_with)
        assert as_read(target).identical(after), at
        assert not [key for key in target.files if key.startswith(".xwindgen")], at
        if not fault.struck:
            return at


def drafted(target):
    return ".xwindgen/ready" in list(target.files)


def writing(dataset, **options):
    return lambda target: target.write(dataset, **options)


NEW, OLD = ensemble(members=[0]), ensemble(2, members=[0], steps=6).rename(ws="other")
OLD = OLD.assign(ws=OLD.other)
JOBS = {
    "new": (lambda target: None, NEW, {}, NEW),
    "replace": (writing(OLD), NEW, {"overwrite": True}, NEW),
    "replace in format 2": (
        writing(OLD, zarr_format=2),
        NEW,
        {"overwrite": True, "zarr_format": 2},
        NEW,
    ),
    "share": (writing(NEW, shared=True), ensemble(members=[1]), {"shared": True}, ensemble()),
}
CASES = [(kind, job) for kind in OPERATIONS for job in JOBS if kind == "path" or job != "share"]


@pytest.mark.parametrize(
    ("kind", "job", "stride"),
    [("path", "replace", 7), *(pytest.param(*case, 1, marks=pytest.mark.slow) for case in CASES)],
)
def test_the_old_store_is_whole_or_the_new_one_resumes(kind, job, stride, tmp_path):
    before, new, options, after = JOBS[job]
    with dask.config.set(scheduler="synchronous"):
        operations = each_fault(kind, tmp_path, before, new, options, after.compute(), stride)
    assert operations >= 10
