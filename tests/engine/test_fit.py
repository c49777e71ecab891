import dask
import numpy as np
import pytest
import xarray as xr

import xwindgen
from tests.support import as_speed, assert_same, grid_model, wind_grid
from xwindgen.engine import fit
from xwindgen.engine.graph.tiles import split_space


def run(model):
    return model.weathergen.simulate(periods=100, seed=1)


@pytest.mark.parametrize("chunks", [{"time": 1}, {"time": 170, "lat": 1, "lon": 3}])
def test_the_record_s_chunks_change_nothing(chunks):
    record = wind_grid(shape=(2, 3)).isel(time=slice(400))
    xr.testing.assert_allclose(record.chunk(chunks).weathergen.fit(), record.weathergen.fit())


def test_a_cluster_fits_the_same_model(cluster):
    with dask.config.set(scheduler=cluster), cluster.as_current():
        model = wind_grid().chunk(time=100).weathergen.fit()
    assert not model.chunks
    assert_same(run(model), run(grid_model()))


def test_each_chunk_is_read_once():
    reads = []

    def counted(block):
        reads.append(block.shape)
        return block

    record = as_speed(wind_grid()).chunk(time=1000)
    record.wind_speed.data = record.wind_speed.data.map_blocks(counted, meta=np.empty((0, 0, 0)))
    model = record.weathergen.fit(regimes=1)
    run(model).compute()
    assert len(reads) == 3


def test_tiles_share_one_set_of_modes_and_a_large_model_stays_lazy(monkeypatch):
    record = wind_grid()
    record.u[:, 1:, :2] = record.v[:, 1:, :2] = np.nan  # one whole tile
    whole = record.weathergen.fit(regimes=1)
    monkeypatch.setattr("xwindgen.engine.graph.reading._TILE_SITES", (4, 4))
    monkeypatch.setattr(fit, "LARGEST_IN_MEMORY", 0)
    tiled = record.weathergen.fit(regimes=1)
    assert tiled.loadings.chunks[:2] == ((1, 2), (2, 2))
    np.testing.assert_allclose(tiled.mode_share, whole.mode_share, rtol=1e-3)
    np.testing.assert_allclose(tiled.mean_cycle[..., 0], whole.mean_cycle[..., 0], atol=0.05)
    assert np.isfinite(run(tiled).u[..., 0, :]).all()


@pytest.mark.parametrize("shape", [(), (1000,), (3, 1000), (64, 64), (5, 40, 40)])
def test_tiles_cover_space_within_their_size(shape):
    chunks = split_space(shape, 100)
    assert tuple(map(sum, chunks)) == shape
    assert min(np.prod(shape), 50) <= np.prod([max(c) for c in chunks]) <= 100


def test_impossible_values_are_counted_and_left_out():
    record = as_speed(wind_grid())
    record.wind_speed[[5, 60, 700, 800], 1, 1] = [-9999, 469, np.inf, 1e20]
    with pytest.warns(UserWarning, match="^4 value") as caught:
        model = record.weathergen.fit(regimes=1)
    assert [warning.filename for warning in caught] == [__file__]
    assert model.weathergen.simulate(members=3, seed=1).wind_speed.max() < 60


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda r: r.isel(time=slice(50)), "50 time steps.*at least 120"),
        (lambda r: r * np.nan, "No site of 'u', 'v' can be fitted"),
        (lambda r: r.where(r.time.dt.hour % 12 == 0), "coarser step.*every 2 steps"),
        (lambda r: r.where(r.time.dt.hour < 12), "0 steps that follow 2 others"),
        (lambda r: r.rename(lon="mode"), "uses the name 'mode'"),
        (lambda r: r.u.to_dataset(name="wdir") % 360, "cannot fit 'wdir'"),
    ],
)
def test_a_record_that_cannot_be_fitted_is_told_why(edit, message):
    with pytest.raises(ValueError, match=message):
        edit(wind_grid().drop_attrs()).weathergen.fit()


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"model": "reginal"}, ValueError, "Choose from 'regional'"),
        ({"regime": 2}, TypeError, "no option 'regime'.*'regimes', 'clusters', 'order'"),
        ({"regimes": 0}, ValueError, "regimes must be from 1 to 8"),
        ({"model": xwindgen.Regional(), "order": 1.5}, TypeError, "order must be a whole number"),
    ],
)
def test_wrong_options_are_refused(arguments, error, message):
    with pytest.raises(error, match=message):
        wind_grid().weathergen.fit(**arguments)


def test_a_method_on_the_wrong_kind_names_the_right_one():
    with pytest.raises(TypeError, match=r"simulate\(\) needs a model.*is a record"):
        wind_grid().weathergen.simulate()
    with pytest.raises(TypeError, match=r"fit\(\) needs a record.*is a model"):
        grid_model().weathergen.fit()
    with pytest.raises(TypeError, match=r"is an ensemble\. Select one member"):
        run(grid_model()).weathergen.fit()
