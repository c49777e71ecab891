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
        if held > 10_000 + 2 * sizeof(result) and not isinstance(result, dict):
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


def test_the_plan_of_a_fit_grows_no_faster_than_the_grid():
    assert memory_to_plan_a_fit(160) < 4 * memory_to_plan_a_fit(80)


@pytest.mark.parametrize("case", ["regional", "markov"])
def test_the_graph_of_an_ensemble_does_not_spell_out_its_blocks(case):
    def simulate(members, periods):
        chunks = {"realization": 1, "time": 10, "lon": 1}
        model = model_for(case)
        return model.weathergen.simulate(members=members, periods=periods, seed=1, chunks=chunks)

    small, large = simulate(2, 20), simulate(200, 2000)
    sizes = [len(pickle.dumps(run.__dask_graph__())) for run in (small, large)]
    assert sizes[1] - sizes[0] < 200 * 200 * 4  # a byte for each block
    assert_same(large.isel(realization=[1], time=[19]), small.isel(realization=[1], time=[19]))
