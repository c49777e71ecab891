"""The cache of compiled kernels is a convenience, and no fault in it may stop a run."""

import errno
import importlib
import sys

import numba
import pytest
from numba.core.caching import IndexDataCacheFile


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    """Loads a kernel that adds a number, as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.syspath_prepend(tmp_path)
    source = tmp_path / "adding.py"

    def load(number):
        text = (
            f"from xwindgen.kernels.compilation import jit\n@jit\ndef add(x): return x + {number}"
        )
        if not source.exists() or source.read_text() != text:
            source.write_text(text)
        monkeypatch.delitem(sys.modules, "adding", raising=False)
        importlib.invalidate_caches()
        return importlib.import_module("adding").add

    return load


def test_a_kernel_is_cached(kernel):
    assert kernel(1)(1) == 2
    again = kernel(1)
    assert again(1) == 2
    assert sum(again.stats.cache_hits.values()) == 1


@pytest.mark.parametrize("step", ["_save_index", "_save_data"])
def test_a_full_disk_costs_a_compile_and_revives_no_old_code(kernel, monkeypatch, step):
    def full(*args):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert kernel(1)(1) == 2
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, step, full)
        assert kernel(100)(1) == 101
    assert kernel(100)(1) == 101


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_torn_file_costs_a_compile(kernel, tmp_path, pattern):
    kernel(1)(1)
    [path] = tmp_path.rglob(pattern)
    path.write_bytes(path.read_bytes()[:40])
    assert kernel(1)(1) == 2
