import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.fixtures.make import RUN
from tests.support import as_speed, assert_same, grid_model, wind_grid

STORED = sorted((Path(__file__).parents[1] / "fixtures").glob("format*/*.model.nc"))


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_stored_model_still_gives_its_stored_run(path):
    expected = xr.load_dataset(path.with_name(path.name.replace(".model.", ".ensemble.")))
    assert_same(xr.load_dataset(path).weathergen.simulate(**RUN), expected)


def test_a_newer_format_is_refused_by_name():
    assert grid_model().attrs["xwindgen_format"] == 5
    newer = grid_model().assign_attrs(xwindgen_format=6, xwindgen_version="9.1")
    with pytest.raises(ValueError, match=r"format version 6, from xwindgen 9\.1.*Upgrade"):
        newer.weathergen.simulate()


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda m: m.drop_vars("loadings"), "lacks 'loadings'"),
        (lambda m: m.isel(regime=0), "has dimensions"),
        (lambda m: m.assign(transition=m.transition * np.nan), "NaN"),
        (lambda m: m.assign(warmup=10**15), "'warmup' must be"),
        (lambda m: m.assign(record_runs=m.record_runs * 10**9), "impossible lengths"),
        (lambda m: m.assign_attrs(xwindgen_settings="{"), "Expecting"),
        *(
            (lambda m, dim=dim: m.isel({dim: slice(1)}), "has size")
            for dim in ("mode", "regime", "regressor", "knot", "term", "component", "bearing")
        ),
    ],
)
def test_a_damaged_model_is_refused(edit, cause):
    with pytest.raises(ValueError, match=f"damaged or was edited.*{cause}"):
        edit(grid_model()).weathergen.simulate()


@pytest.mark.parametrize(
    "path",
    [pytest.param(p, marks=[pytest.mark.slow] * (p.parent != STORED[-1].parent)) for p in STORED],
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_no_truncation_gets_past_the_checks_to_break_a_kernel(path):
    model = xr.load_dataset(path)
    *rows, columns = model.status.dims
    model, refused = model.isel(dict.fromkeys(rows, -1) | {columns: [-1]}), []
    for dim in set(model.dims) - {columns}:
        for length in {0, model.sizes[dim] - 1}:
            try:
                run = model.isel({dim: slice(length)}).weathergen.simulate(**RUN | {"members": 1})
                assert run.compute(scheduler="synchronous").to_dataarray().notnull().all(), dim
            except ValueError as error:
                refused.append(f"{dim}={length}: {error}")
    assert refused
    assert [text for text in refused if "edited" not in text] == []


def test_a_chunk_lost_from_a_stored_model_is_noticed(tmp_path):
    grid_model().weathergen.to_zarr(tmp_path / "model.zarr")
    shutil.rmtree(tmp_path / "model.zarr" / "loadings" / "c")
    with pytest.raises(ValueError, match="damaged"):
        xr.open_zarr(tmp_path / "model.zarr").weathergen.simulate(**RUN).compute()


@pytest.mark.parametrize("suffix", ["zarr", "nc"])
def test_a_model_with_empty_dimensions_is_saved_whole(suffix, tmp_path):
    time = pd.date_range("2001", periods=130, freq="MS")
    model = as_speed(wind_grid(time, (1, 1))).squeeze().weathergen.fit(regimes=1)
    assert model.sizes["minor_mode"] == 0
    path = tmp_path / f"model.{suffix}"
    (model.to_netcdf if suffix == "nc" else model.weathergen.to_zarr)(path)
    with xr.open_dataset(path, chunks={}) as reopened:
        assert_same(reopened.weathergen.simulate(**RUN), model.weathergen.simulate(**RUN))


def test_a_transposed_model_is_the_same_model():
    model = grid_model()
    assert_same(model.transpose().weathergen.simulate(**RUN), model.weathergen.simulate(**RUN))
