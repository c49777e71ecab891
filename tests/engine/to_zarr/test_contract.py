"""Each promise of docs/output.md about writing, for each kind of destination."""

import os

import dask
import numpy as np
import pytest
import xarray as xr

from tests.engine.to_zarr.destinations import (
    IN_PROCESS,
    KINDS,
    LOCAL,
    ensemble,
    failing,
    make_target,
)
from tests.support import assert_same, grid_model, no_compute

UNFINISHED = "xwindgen_unfinished"
QUICK = ["path", "memory://", "MemoryStore"]  # one for each implementation


@pytest.fixture(
    params=[pytest.param(k, marks=[pytest.mark.slow] * (k not in QUICK)) for k in KINDS]
)
def target(request, tmp_path):
    s3 = request.getfixturevalue("s3") if request.param.startswith("s3") else None
    return make_target(request.param, tmp_path, s3)


def interrupt(target, dataset, **options):
    with pytest.raises(OSError, match="disk full"), dask.config.set(scheduler="synchronous"):
        target.write(failing(dataset), **options)


def assert_holds(target, dataset):
    xr.testing.assert_identical(target.open().compute(), dataset.compute())
    assert not [key for key in target.files if key.startswith(".xwindgen")]


def test_a_simulation_is_marked_until_it_is_whole(target):
    run = grid_model().weathergen.simulate(periods=4, seed=1, chunks={"time": 2})
    interrupt(target, run)
    half = target.open().isel(time=slice(2, None))
    assert UNFINISHED in half.attrs
    assert half.u.isnull().all()
    assert (half.regime == -1).all()
    target.write(run, resume=True)
    assert_same(target.open(), run)
    assert target.open().attrs == run.attrs


@pytest.mark.parametrize(
    "layout", [{}, {"pack": True, "zarr_format": 2}, {"shards": {"step": 4}}], ids=str
)
def test_a_layout_reads_back_and_its_torn_chunks_are_mended(target, layout):
    target.write(ensemble(), resume=True, **layout)
    stored, whole = target.open(), target.snapshot()
    xr.testing.assert_allclose(stored, ensemble(), rtol=0, atol=0.00251 * ("pack" in layout))
    assert stored.attrs == ensemble().attrs
    assert stored.ws.encoding["dtype"] == ("int16" if "pack" in layout else "float32")
    assert (".zgroup" in whole) == ("zarr_format" in layout)
    chunks = sorted(key for key in whole if key.startswith("ws/") and key[-1].isdecimal())
    assert len(chunks) == (2 if "shards" in layout else 4)
    target.files[chunks[0]], target.files[chunks[1]] = whole[chunks[0]][:-3], b""
    target.write(ensemble(), resume=True)
    assert target.snapshot() == whole


def test_a_store_is_replaced_only_when_asked_and_leaves_nothing_behind(target):
    target.write(ensemble(2, steps=6).rename(ws="ws[0]"), zarr_format=2)
    old = target.snapshot()
    with pytest.raises(FileExistsError, match="overwrite=True"), no_compute():
        target.write(ensemble())
    assert target.snapshot() == old
    target.write(ensemble(), overwrite=True)
    assert_holds(target, ensemble())
    assert {key.split("/")[0] for key in target.files} == {"zarr.json", "ws", "realization"}


@pytest.mark.parametrize("option", ["overwrite", "resume"])
def test_what_is_no_store_is_left_alone(target, option):
    target.files["notes.txt"] = b"mine"
    with pytest.raises(FileExistsError, match="not a Zarr store"):
        target.write(ensemble(), **{option: True})
    assert target.snapshot() == {"notes.txt": b"mine"}


@pytest.mark.parametrize("key", ["notes.txt", "plots/1", "ws/notes.txt"])
def test_a_store_with_other_files_in_it_is_not_replaced(target, key):
    target.write(ensemble(2))
    target.files[key] = b"mine"
    old = target.snapshot()
    with pytest.raises(FileExistsError, match=f"holds '{key}'"), no_compute():
        target.write(ensemble(), overwrite=True)
    assert target.snapshot() == old


def test_the_store_being_read_is_not_written(target):
    interrupt(target, ensemble())
    old = target.snapshot()
    for source in target.open() * 2, xr.Dataset(target.open(chunks=None).variables):
        for option in "overwrite", "resume":
            with pytest.raises(ValueError, match="being read as input"):
                target.write(source, **{option: True})
    assert target.snapshot() == old


def test_the_old_store_stays_until_the_new_one_is_whole(target):
    target.write(ensemble(2))
    interrupt(target, ensemble(), overwrite=True)
    xr.testing.assert_identical(target.open().compute(), ensemble(2).compute())
    target.write(ensemble(), resume=True)
    assert_holds(target, ensemble())


def test_resuming_takes_the_same_run_alone_and_computes_only_what_is_missing(target):
    run = ensemble().assign(twice=ensemble().ws * 2)
    interrupt(target, run)
    half = target.snapshot()
    for other, message in [
        (run.assign_attrs(xwindgen_seed=2), "another seed"),
        (run.assign_attrs(xwindgen_model_id="other"), "another model"),
        (run.isel(step=[0, 1]), "another step axis"),
        (run[["ws"]], "another set of variables"),
    ]:
        with pytest.raises(ValueError, match=message):
            target.write(other, resume=True)
    assert target.snapshot() == half
    target.write(run.compute(), resume=True)
    assert_holds(target, run)
    target.write(failing(run), resume=True)
    with pytest.raises(ValueError, match="changed afterwards"):
        target.write(run.assign(twice=run.twice + 1), resume=True)


def test_a_value_beyond_the_packed_range_is_an_error(target):
    with pytest.raises(ValueError, match="does not fit"), dask.config.set(scheduler="synchronous"):
        target.write(ensemble(), pack={"ws": (0, 2)})
    assert UNFINISHED in target.open().attrs


def test_a_name_that_zarr_would_lose_is_refused_first(target):
    for name in "Speed [m/s]", "a\\b", "..", "zarr.json", ".zattrs":
        with pytest.raises(ValueError, match="Rename it"), no_compute():
            target.write(ensemble().rename(ws=name))
    assert target.snapshot() == {}


def test_jobs_share_a_store_on_a_file_system_alone(target):
    if target.kind not in LOCAL:
        with pytest.raises(ValueError, match="must lie on a file system"):
            target.write(ensemble(), shared=True)
        assert target.snapshot() == {}
        return
    target.write(ensemble(members=[2]), shared=True)
    assert UNFINISHED in target.open().attrs
    assert np.isnan(target.open().ws[:2]).all()
    target.write(ensemble(), shared=True)
    assert_holds(target, ensemble(members=range(3)))


@pytest.mark.slow
def test_workers_write_it_or_the_old_store_stays(target, cluster):
    target.write(ensemble(2))
    if target.kind.startswith("s3"):  # the workers may have started before the server
        cluster.run(
            lambda found: os.environ.update(found),
            {k: v for k, v in os.environ.items() if k.startswith(("AWS_", "BOTO_"))}
            | {"no_proxy": "127.0.0.1"},
        )
    with cluster.as_current():
        if target.kind in IN_PROCESS:
            with pytest.raises(OSError, match="did not reach"):
                target.write(ensemble(), overwrite=True)
        else:
            target.write(ensemble(), overwrite=True)
    expected = ensemble(2 if target.kind in IN_PROCESS else 1)
    xr.testing.assert_identical(target.open().compute(), expected.compute())
