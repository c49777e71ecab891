"""What only a file system has: modes, mounts, locks, and other ways to spell a path."""

import errno
import fcntl
import os
import threading
import time
from pathlib import Path

import dask
import fsspec
import pytest
import xarray as xr
from zarr.storage import LocalStore, ZipStore

from tests.engine.to_zarr.destinations import ensemble, failing
from xwindgen.store.destination import locking


def assert_holds(path, dataset):
    xr.testing.assert_identical(xr.open_zarr(path).compute(), dataset.compute())


def test_a_folder_made_beforehand_stays_that_folder(tmp_path):
    path = tmp_path / "wind.zarr"
    path.mkdir()
    group = max(os.getgroups(), default=os.getgid()) if os.geteuid() else 4321
    os.chown(path, -1, group)
    path.chmod(0o2770)
    before, above = path.stat(), tmp_path.stat()
    ensemble(2).weathergen.to_zarr(path)
    ensemble().weathergen.to_zarr(path, overwrite=True)
    assert (path.stat().st_ino, path.stat().st_mode) == (before.st_ino, before.st_mode)
    assert {entry.stat().st_gid for entry in path.rglob("*")} == {group}
    assert tmp_path.stat().st_mtime_ns == above.st_mtime_ns


def test_jobs_share_a_mount_point_without_writing_above_it(tmp_path, monkeypatch):
    path = tmp_path / "mount"
    (path / "lost+found").mkdir(parents=True)
    monkeypatch.setattr(Path, "is_mount", lambda self: self == path)
    for member in 1, 0:
        ensemble(members=[member]).weathergen.to_zarr(path, shared=True)
    assert_holds(path, ensemble())
    ensemble(2).weathergen.to_zarr(path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]
    assert (path / "lost+found").is_dir()


def test_a_store_is_known_by_any_of_its_names(tmp_path):
    path = tmp_path / "wind.zarr"
    ensemble().weathergen.to_zarr(path)
    (tmp_path / "link").symlink_to(path)
    names = [tmp_path / "link", f"local://{path}/", fsspec.get_mapper(str(path)), LocalStore(path)]
    for read, written in zip(names, names[1:] + names[:1], strict=True):
        with pytest.raises(ValueError, match="being read as input"):
            (xr.open_zarr(read) * 2).weathergen.to_zarr(written, overwrite=True)


def test_a_file_that_arrives_during_a_replacement_is_kept(tmp_path):
    path, new = tmp_path / "wind.zarr", ensemble()
    ensemble(2).weathergen.to_zarr(path)

    def note(values):
        (path / "notes.txt").write_text("mine")
        return values

    noting = new.copy(data={"ws": new.ws.data.map_blocks(note, meta=new.ws.data._meta)})
    with pytest.raises(FileExistsError, match=r"notes\.txt.*resume=True"):
        noting.weathergen.to_zarr(path, overwrite=True)
    assert_holds(path, ensemble(2))
    (path / "notes.txt").unlink()
    new.weathergen.to_zarr(path, resume=True)
    assert_holds(path, new)


def test_the_draft_of_an_earlier_release_is_finished(tmp_path):
    path = tmp_path / "wind.zarr"
    ensemble(2).weathergen.to_zarr(path)
    with pytest.raises(OSError, match="disk full"), dask.config.set(scheduler="synchronous"):
        failing(ensemble()).weathergen.to_zarr(tmp_path / "wind.zarr.new")
    ensemble().weathergen.to_zarr(path, resume=True)
    assert_holds(path, ensemble())
    assert list(tmp_path.iterdir()) == [path]


def test_a_zip_file_is_refused_and_untouched(tmp_path):
    path = tmp_path / "wind.zip"
    path.write_bytes(b"mine")
    for store in ZipStore(path, mode="w"), f"zip://::{path}", f"zip::file://{path}":
        with pytest.raises(ValueError, match="ZipStore"):
            ensemble().weathergen.to_zarr(store)
    assert path.read_bytes() == b"mine"


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(locking, "BEAT_SECONDS", 0.05)
    monkeypatch.setattr(locking, "PATIENCE_SECONDS", 0.6)


@pytest.mark.usefixtures("impatient")
@pytest.mark.filterwarnings("ignore:.*flock")
def test_a_lock_left_on_another_node_is_named_with_the_remedy(tmp_path, monkeypatch, caplog):
    def no_flock(*args):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", no_flock)
    for name in "wind.zarr.lock", "wind.zarr.marker.lock":
        (tmp_path / name).write_text("1\nanother-node\n")
    with pytest.raises(TimeoutError, match="delete that file") as error:
        ensemble().weathergen.to_zarr(tmp_path / "wind.zarr", shared=True)
    [marker] = [path for path in tmp_path.iterdir() if f"{path} " in str(error.value)]
    assert f"Waiting for another job to release the lock {marker}" in caplog.text
    marker.unlink()
    ensemble().weathergen.to_zarr(tmp_path / "wind.zarr", shared=True)
    assert_holds(tmp_path / "wind.zarr", ensemble())


@pytest.mark.usefixtures("impatient")
def test_a_slow_holder_of_the_lock_is_waited_for(tmp_path):
    held, order = threading.Event(), []

    def hold():
        with locking.locked(tmp_path / "lock"):
            held.set()
            time.sleep(2 * locking.PATIENCE_SECONDS)
            order.append("first")

    holder = threading.Thread(target=hold)
    holder.start()
    assert held.wait(30)
    with locking.locked(tmp_path / "lock"):
        order.append("second")
    holder.join()
    assert order == ["first", "second"]
