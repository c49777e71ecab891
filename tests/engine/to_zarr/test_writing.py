import dask
import numpy as np
import pytest
import xarray as xr
from zarr.storage import MemoryStore

from tests.support import grid_model
from xwindgen.engine.to_zarr import batching, blocks

OLD = xr.Dataset({"a": ("x", [1.0, 2.0])})
NEW = xr.Dataset({"b": ("x", [3.0, 4.0, 5.0])}).chunk(x=2)


@pytest.mark.parametrize("in_memory", [False, True])
def test_a_store_is_replaced_only_when_asked(in_memory, tmp_path):
    store = MemoryStore() if in_memory else tmp_path / "out.zarr"
    OLD.weathergen.to_zarr(store)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        NEW.weathergen.to_zarr(store)
    xr.testing.assert_equal(xr.open_zarr(store), OLD)
    NEW.weathergen.to_zarr(store, overwrite=True)
    xr.testing.assert_equal(xr.open_zarr(store), NEW)
    assert len(list(tmp_path.iterdir())) == (not in_memory)


@pytest.mark.parametrize("target", ["", "notes.txt"])
def test_nothing_but_a_zarr_store_is_ever_replaced(target, tmp_path):
    (tmp_path / "notes.txt").write_text("keep")
    with pytest.raises(FileExistsError, match="not a Zarr store"):
        NEW.weathergen.to_zarr(tmp_path / target, overwrite=True)
    assert (tmp_path / "notes.txt").read_text() == "keep"


def test_a_store_with_other_files_in_it_is_not_replaced(tmp_path):
    OLD.weathergen.to_zarr(tmp_path / "out.zarr")
    (tmp_path / "out.zarr" / "notes.txt").write_text("keep")
    with pytest.raises(FileExistsError, match=r"holds 'notes\.txt'"):
        NEW.weathergen.to_zarr(tmp_path / "out.zarr", overwrite=True)


@pytest.mark.parametrize("in_memory", [False, True])
@pytest.mark.parametrize(
    "read",
    [
        lambda s: xr.open_zarr(s) * 2,
        lambda s: xr.Dataset(xr.open_zarr(s, chunks=None).variables),
    ],
)
def test_the_store_being_read_is_not_replaced(tmp_path, in_memory, read):
    store = MemoryStore() if in_memory else tmp_path / "out.zarr"
    OLD.weathergen.to_zarr(store)
    with pytest.raises(ValueError, match="being read as input"):
        read(store).weathergen.to_zarr(store, overwrite=True)
    xr.testing.assert_equal(xr.open_zarr(store), OLD)


def test_a_selection_with_uneven_chunks_is_written(tmp_path):
    ensemble = grid_model().weathergen.simulate(periods=50, seed=1, chunks={"time": 20})
    part = ensemble.isel(time=slice(7, None))
    part.weathergen.to_zarr(tmp_path / "out.zarr")
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "out.zarr").compute(), part.compute())
    assert part.chunks["time"] == (13, 20, 10)


def test_inherited_packing_does_not_clip(tmp_path):
    packed = OLD * 1000
    packed.a.encoding = {"dtype": "int16", "scale_factor": 1e-3, "_FillValue": -1}
    packed.weathergen.to_zarr(tmp_path / "out.zarr")
    assert xr.open_zarr(tmp_path / "out.zarr").a.values.tolist() == [1000, 2000]


def small_run():
    return grid_model().weathergen.simulate(periods=40, members=3, seed=1, chunks={"time": 10})


@pytest.mark.parametrize(
    "options",
    [
        {"zarr_format": 2},
        {"pack": True},
        {"pack": True, "zarr_format": 2},
        {"shards": {"time": 15}},
    ],
)
def test_layouts_read_back(options, tmp_path):
    small_run().weathergen.to_zarr(tmp_path / "out.zarr", **options)
    stored = xr.open_zarr(tmp_path / "out.zarr")
    xr.testing.assert_allclose(stored, small_run(), rtol=0, atol=0.00251 * ("pack" in options))
    assert stored.attrs == small_run().attrs
    assert stored.u.encoding["dtype"] == ("int16" if "pack" in options else "float32")
    assert stored.regime.dtype == np.int8
    assert (tmp_path / "out.zarr" / ".zgroup").exists() == ("zarr_format" in options)
    if "shards" in options:
        assert len(list((tmp_path / "out.zarr" / "u").glob("c/*/*/*/*"))) == 2


@pytest.mark.parametrize("store", [{}, "memory://bucket/wind.zarr"])
def test_other_kinds_of_store(store):
    small_run().weathergen.to_zarr(store)
    small_run().weathergen.to_zarr(store, resume=True)
    xr.testing.assert_equal(xr.open_zarr(store).compute(), small_run().compute())


def test_packing_refuses_overflow_and_keeps_nan_and_zero(tmp_path):
    flow = xr.Dataset({"flow": ("x", [0, np.nan, 90.0])})
    with pytest.raises(ValueError, match="range of winds"):
        flow.weathergen.to_zarr(tmp_path / "a.zarr", pack=True)
    with pytest.raises(ValueError, match="'flow' reaches 90"):
        flow.weathergen.to_zarr(tmp_path / "b.zarr", pack={"flow": (0, 50)})
    flow.weathergen.to_zarr(tmp_path / "c.zarr", pack={"flow": (0, 100)})
    xr.testing.assert_allclose(xr.open_zarr(tmp_path / "c.zarr"), flow, atol=1e-9)


@pytest.mark.parametrize(
    ("member_blocks", "threads", "sizes"),
    [(99, 1, [10, 10, 10]), (6, 1, [6, 6, 8, 6, 4]), (99, 3, [20, 10]), (99, 50, [22, 8])],
    ids=["whole members", "a member too large", "many threads", "more than a batch can feed"],
)
def test_a_large_graph_is_written_in_batches(tmp_path, monkeypatch, member_blocks, threads, sizes):
    found = []

    def plan_batches(*job):
        for batch, size in batching.plan_batches(*job):
            found.append(size)
            yield batch, size

    monkeypatch.setattr(batching, "BATCH_BLOCKS", 8)
    monkeypatch.setattr(batching, "_MEMBER_BLOCKS", member_blocks)
    monkeypatch.setattr(batching, "_MOST_BLOCKS", 25)
    monkeypatch.setattr(blocks, "plan_batches", plan_batches)
    chunks = {"realization": 1, "time": 20, "lon": 2}
    run = grid_model().weathergen.simulate(periods=40, members=3, seed=1, chunks=chunks)
    with dask.config.set(num_workers=threads):
        run.weathergen.to_zarr(tmp_path / "out.zarr")
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "out.zarr").compute(), run.compute())
    assert found == sizes
