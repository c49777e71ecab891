import numpy as np
import pytest
import xarray as xr
from zarr.storage import MemoryStore

from tests.support import grid_model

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


def test_the_store_being_read_is_not_replaced(tmp_path):
    OLD.weathergen.to_zarr(tmp_path / "out.zarr")
    with pytest.raises(ValueError, match="reads from"):
        xr.open_zarr(tmp_path / "out.zarr").weathergen.to_zarr(
            tmp_path / "out.zarr", overwrite=True
        )


def test_a_failed_write_leaves_the_old_store(tmp_path):
    def fail(block):
        raise OSError("disk full")

    OLD.weathergen.to_zarr(tmp_path / "out.zarr")
    broken = NEW.copy(data={"b": NEW.b.data.map_blocks(fail, meta=np.empty(0))})
    with pytest.raises(OSError, match="disk full"):
        broken.weathergen.to_zarr(tmp_path / "out.zarr", overwrite=True)
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "out.zarr"), OLD)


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
