from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from tests.fixtures.make import RUN
from tests.support import assert_same, grid_model

STORED = sorted((Path(__file__).parents[1] / "fixtures").glob("format*/*.model.nc"))


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_stored_model_still_gives_its_stored_run(path):
    expected = xr.load_dataset(path.with_name(path.name.replace(".model.", ".ensemble.")))
    assert_same(xr.load_dataset(path).weathergen.simulate(**RUN), expected)


def test_a_newer_format_is_refused_by_name():
    assert grid_model().attrs["xwindgen_format"] == 1
    newer = grid_model().assign_attrs(xwindgen_format=2, xwindgen_version="9.1")
    with pytest.raises(ValueError, match=r"format version 2, from xwindgen 9\.1.*Upgrade"):
        newer.weathergen.simulate()


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda m: m.drop_vars("loadings"), "lacks 'loadings'"),
        (lambda m: m.isel(regime=0), "has dimensions"),
        (lambda m: m.assign(transition=m.transition * np.nan), "NaN"),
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


def test_a_transposed_model_is_the_same_model():
    model = grid_model()
    assert_same(model.transpose().weathergen.simulate(**RUN), model.weathergen.simulate(**RUN))
