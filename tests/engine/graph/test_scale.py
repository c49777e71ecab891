"""What lets a job outgrow memory: small graphs, and results that a worker knows to spill."""

import pickle
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.callbacks import Callback
from dask.sizeof import sizeof

from tests.models.cases import CASES, model_for, record_for
from tests.support import assert_same, grid_model, wind_grid
from xwindgen.engine.simulate.tasks import Sites
from xwindgen.engine.to_zarr import batching


class Unweighed(Callback):
    """Collects the tasks whose results hold far more than they tell Dask."""

    def __init__(self):
        super().__init__()
        self.found, self.large = set(), 0

    def _posttask(self, key, result, *rest):
        buffers = []
        pickle.dumps(result, 5, buffer_callback=buffers.append)
        held = sum(buffer.raw().nbytes for buffer in buffers)
        self.large += held > 10_000
        # Dask sizes a dictionary from a random few of its items, which is right on average.
        if held > 10_000 + 2 * sizeof(result) and not isinstance(result, dict | tuple):
            self.found.add(type(result).__name__)


def run_everything():
    record = wind_grid()
    ensemble = grid_model().weathergen.simulate(members=2, seed=1)
    record.weathergen.evaluate(ensemble)
    grid_model().weathergen.decode(record)
    grid_model().weathergen.infill(record.isel(time=slice(300))).compute()
    grid_model().weathergen.simulate(periods=9, initial=record).compute()
    record.weathergen.fit(regimes=1, covariates=record.resample(time="1D").mean())
    record.weathergen.regions(2)


def fitting(case):
    name, options, _ = CASES[case]
    return lambda: record_for(case).weathergen.fit(name, **options)


@pytest.mark.parametrize(
    "work",
    [run_everything, *map(fitting, ["regional", "markov", "msvar", "dvine-spatial_vine"])],
    ids=["analyses", "regional", "markov", "msvar", "vine"],
)
def test_results_report_their_size(work):
    with dask.config.set(scheduler="synchronous"), Unweighed() as watch:
        work()
    assert watch.large
    assert watch.found == set()


def memory_to_plan_a_fit(side):
    time = pd.date_range("2001-01-01", periods=2**18, freq="h")
    empty = da.zeros((len(time), side, side), dtype="f4", chunks=(-1, 4, 8))
    coords = {"time": time, "lat": np.arange(side) / 4, "lon": np.arange(side) / 4}
    record = xr.Dataset({"ws": (("time", "lat", "lon"), empty)}, coords)

    def stop(*args, **kwargs):
        raise InterruptedError

    tracemalloc.start()
    try:
        with dask.config.set(scheduler=stop), pytest.raises(InterruptedError):
            record.weathergen.fit(variables={"ws": "wind_speed"})
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.slow
def test_the_plan_of_a_fit_grows_no_faster_than_the_grid():
    assert memory_to_plan_a_fit(160) < 4 * memory_to_plan_a_fit(80)


@pytest.mark.parametrize("fitted", [grid_model, lambda: model_for("markov")])
def test_the_graph_of_an_ensemble_does_not_spell_out_its_blocks(fitted):
    model = fitted()

    def simulate(members, periods):
        chunks = {"realization": 1, "time": 10, "lon": 1}
        return model.weathergen.simulate(members=members, periods=periods, seed=1, chunks=chunks)

    small, large = simulate(2, 20), simulate(200, 2000)
    sizes = [len(pickle.dumps(run.__dask_graph__())) for run in (small, large)]
    assert sizes[1] - sizes[0] < 200 * 200 * 4  # a byte for each block
    assert_same(large.isel(realization=[1], time=[19]), small.isel(realization=[1], time=[19]))


class Unwritten(Callback):
    """The most results that were held at once, of those with values along time."""

    most = 0

    def _posttask(self, key, result, graph, state, worker):
        names = [key[0] for key in state["cache"] if isinstance(key, tuple)]
        held = sum(name.startswith(("step", "drive", "render", "simulate")) for name in names)
        self.most = max(self.most, held)


def test_blocks_do_not_pile_up_in_a_long_run(tmp_path):
    run = grid_model().weathergen.simulate(periods=600, seed=1, chunks={"time": 10})
    with dask.config.set(scheduler="threads", num_workers=2), Unwritten() as watch:
        run.weathergen.to_zarr(tmp_path / "out.zarr")
    assert 0 < watch.most <= 3 * batching._FEWEST_BLOCKS


class Bulk(Callback):
    """The most values that the result of any task held."""

    most = 0

    def _posttask(self, key, result, graph, state, worker):
        parts = result if isinstance(result, tuple) else [result]
        floats = [part.size for part in parts if getattr(part, "dtype", None) == np.float32]
        self.most = max([self.most, *floats])


@pytest.mark.parametrize("fitted", [grid_model, lambda: model_for("markov")])
def test_a_block_never_leaves_the_task_that_writes_it(fitted, tmp_path):
    chunks = {"realization": 1, "time": 10}
    run = fitted().weathergen.simulate(periods=40, members=3, seed=1, chunks=chunks)
    with dask.config.set(scheduler="synchronous", num_workers=1), Bulk() as watch:
        run.weathergen.to_zarr(tmp_path / "out.zarr")
    assert watch.most == 0
    with dask.config.set(scheduler="synchronous"), Bulk() as watch:
        assert_same(xr.open_zarr(tmp_path / "out.zarr"), run)
    assert watch.most > 0


@pytest.mark.parametrize(
    "change",
    [
        lambda run: run.chunk(time=20),
        lambda run: run.chunk(time=-1),
        lambda run: run.isel(time=slice(None, None, -1)),
        lambda run: run.diff("time"),
        lambda run: run.mean("realization"),
    ],
)
def test_blocks_that_need_several_steps_of_a_chain_are_written(change, tmp_path):
    chunks = {"realization": 1, "time": 10}
    run = model_for("markov").weathergen.simulate(periods=40, members=3, seed=1, chunks=chunks)
    with dask.config.set(scheduler="synchronous", num_workers=1):
        change(run).weathergen.to_zarr(tmp_path / "out.zarr")
    assert_same(xr.open_zarr(tmp_path / "out.zarr"), change(run))


def test_a_model_is_stored_in_the_blocks_that_it_is_simulated_in(tmp_path):
    wide = model_for("markov").isel(lat=np.arange(40) % 3, lon=np.arange(50) % 4)
    wide.weathergen.to_zarr(tmp_path / "model.zarr")
    stored = xr.open_zarr(tmp_path / "model.zarr")
    run, quantiles = stored.weathergen.simulate(periods=10), stored.class_quantiles
    assert quantiles.data.numblocks == (2, 1, 1, 1)
    assert all(quantiles.chunksizes[dim] == run.chunksizes[dim] for dim in ("lat", "lon"))


@pytest.mark.parametrize("source", ["persisted model", "persisted ensemble", "shuffled ensemble"])
def test_writes_wait_their_turn_whatever_they_are_made_from(source, cluster, tmp_path):
    model, job = grid_model(), {"periods": 100, "members": 2, "seed": 1, "chunks": {"time": 10}}
    expected = model.weathergen.simulate(**job).compute()
    with cluster.as_current(), dask.config.set({"array.rechunk.method": "p2p"}):
        if source == "persisted model":
            model = model.chunk(lat=1).persist()
        run = model.weathergen.simulate(**job)
        if source == "persisted ensemble":
            run = run.persist()
        if source == "shuffled ensemble":
            run = run.chunk(time=25, lon=1)
        run.weathergen.to_zarr(tmp_path / "out.zarr")
    assert_same(xr.open_zarr(tmp_path / "out.zarr"), expected)


def test_a_large_model_is_used_where_the_workers_hold_it(cluster, monkeypatch, tmp_path):
    monkeypatch.setattr("xwindgen.engine.fit.LARGEST_IN_MEMORY", 0)
    record = wind_grid().isel(time=slice(400))

    def use(model):
        run = model.weathergen.simulate(periods=20, initial=record.isel(time=slice(200)), seed=1)
        others = model.weathergen.infill(record, seed=1), model.weathergen.decode(record)
        return model.weathergen.summary(), [data.compute() for data in (run, *others)]

    with cluster.as_current():
        model = record.weathergen.fit(regimes=1)
        assert model.loadings.chunks
        summary, results = use(model)
        model.weathergen.to_zarr(tmp_path / "model.zarr")
    expected = use(xr.load_dataset(tmp_path / "model.zarr", engine="zarr"))
    assert summary == expected[0]
    for pair in zip(results, expected[1], strict=True):
        assert_same(*pair)


def test_batches_that_share_tasks_follow_each_other_on_a_cluster(cluster, monkeypatch, tmp_path):
    monkeypatch.setattr(batching, "BATCH_BLOCKS", 5)
    monkeypatch.setattr(batching, "_MEMBER_BLOCKS", 5)
    chunks = {"realization": 1, "time": 10, "lat": 1, "lon": 1}
    run = grid_model().weathergen.simulate(periods=30, members=2, seed=1, chunks=chunks)
    with cluster.as_current():
        run.weathergen.to_zarr(tmp_path / "out.zarr")
    assert_same(xr.open_zarr(tmp_path / "out.zarr"), run)
    assert [text for _, text in cluster.get_scheduler_logs() if "run_spec" in text] == []


class Places(Callback):
    """The most blocks of sites whose parameters were held at once."""

    most = 0

    def _posttask(self, key, result, graph, state, worker):
        self.most = max(self.most, sum(isinstance(v, Sites) for v in state["cache"].values()))


def test_a_wide_field_is_written_a_few_places_at_a_time(tmp_path):
    model = grid_model().isel(lon=np.arange(40) % 4)
    run = model.weathergen.simulate(periods=30, members=2, seed=1, chunks={"time": 10, "lon": 2})
    with dask.config.set(scheduler="synchronous", num_workers=1), Places() as watch:
        run.weathergen.to_zarr(tmp_path / "out.zarr")
    assert 0 < watch.most <= 6  # of 20
    assert_same(xr.open_zarr(tmp_path / "out.zarr"), run)
