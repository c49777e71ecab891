"""What every model promises."""

from functools import cache
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.models.cases import CASES, TOY, model_for, record_for
from tests.models.toy import ToyFamily
from tests.support import assert_same, near, no_compute
from xwindgen.models import FAMILIES

RUN = {"start": "2030-01-01", "periods": 150, "members": 3, "seed": 7}
FIXTURES = Path(__file__).parents[1] / "fixtures"
pytestmark = pytest.mark.parametrize("case", CASES | TOY)


@pytest.fixture(autouse=True)
def _list_the_toy(monkeypatch):
    monkeypatch.setitem(FAMILIES, "toy", ToyFamily)


def simulate(model, **changes):
    return model.weathergen.simulate(**RUN | changes)


@cache
def reference(case):
    return simulate(model_for(case)).compute(scheduler="synchronous")


def first_variable(case, ensemble):
    return ensemble[next(iter(record_for(case).data_vars))]


def test_the_ensemble_is_labelled_like_the_record(case):
    for name, variable in record_for(case).data_vars.items():
        simulated = reference(case)[name]
        assert simulated.dims == ("realization", *variable.dims)
        assert simulated.dtype == np.float32
        assert simulated.attrs["units"] == variable.attrs["units"]
        np.testing.assert_array_equal(simulated.lat, variable.lat)


def test_simulate_computes_nothing(case):
    lazy = model_for(case).chunk(lat=1)
    with no_compute():
        ensemble = simulate(lazy, periods=100_000, members=50)
    assert all(variable.chunks for variable in ensemble.data_vars.values())


@pytest.mark.parametrize(
    "chunks", [{"time": 37}, {"realization": 1, "time": (1, 2, 147), "lat": 2, "lon": 1}]
)
def test_chunks_and_threads_change_nothing(case, chunks):
    ensemble = simulate(model_for(case), chunks=chunks)
    assert len(ensemble.chunks["time"]) > 1
    assert_same(ensemble.compute(scheduler="threads"), reference(case))


@pytest.mark.slow
def test_worker_processes_change_nothing(case, cluster):
    ensemble = simulate(model_for(case), chunks={"realization": 2, "time": 50, "lon": 2})
    assert_same(ensemble.compute(scheduler=cluster), reference(case))


def test_more_members_and_a_longer_run_change_nothing(case):
    larger = simulate(model_for(case), members=5, periods=400)
    assert_same(larger.isel(realization=slice(3), time=slice(150)), reference(case))
    chosen = simulate(model_for(case), members=[2, 0])
    assert_same(chosen, reference(case).sel(realization=[2, 0]))


@pytest.mark.parametrize(
    "part", [{"lat": slice(1, 3), "lon": [3, 1]}, {"lat": 2}, {"lat": 1, "lon": 2}, {"lat": [0]}]
)
def test_a_spatial_subset_has_the_values_of_the_whole(case, part):
    assert_same(simulate(model_for(case).isel(part)), reference(case).isel(part))


@pytest.mark.parametrize("suffix", ["zarr", "nc"])
def test_a_saved_model_simulates_the_same(case, suffix, tmp_path):
    path = tmp_path / f"model.{suffix}"
    (model_for(case).to_netcdf if suffix == "nc" else model_for(case).weathergen.to_zarr)(path)
    for chunks in (None, {}):
        with xr.open_dataset(path, chunks=chunks) as reopened:
            assert_same(simulate(reopened), reference(case))
            assert reopened.weathergen.summary() == model_for(case).weathergen.summary()


def test_seeds_and_members_differ_within_one_graph(case):
    runs = dask.compute(*(simulate(model_for(case), seed=seed) for seed in (7, 8)))
    assert_same(runs[0], reference(case))
    seven, eight = (first_variable(case, run).isel(lat=2, lon=2).values for run in runs)
    assert (seven != eight).mean() > 0.5
    assert (seven[0] != seven[1]).mean() > 0.5


def test_sites_that_cannot_be_fitted_stop_nothing(case):
    status = model_for(case).status
    meanings = np.array(status.attrs["flag_meanings"].split())[status.values]
    assert meanings[0].tolist() == ["empty", "too_short", "constant", "fitted"]
    values = first_variable(case, reference(case)).values
    assert np.isnan(values[..., 0, :2]).all()
    constant = first_variable(case, record_for(case))[:, 0, 2].max().item()
    np.testing.assert_allclose(values[..., 0, 2], constant, rtol=1e-6)
    assert np.isfinite(values[..., 1:, :]).all()


def test_time_passes_in_a_gap(case):
    time = reference(case).indexes["time"].delete(slice(40, 47))
    gappy = simulate(model_for(case), time=time, start=None, periods=None, chunks={"time": 20})
    assert_same(gappy, reference(case).sel(time=time))


@pytest.mark.slow
def test_a_run_starts_in_the_stationary_law_and_forgets_across_a_long_gap(case):
    members = 300
    time = pd.DatetimeIndex(["2030-01-01", "2030-01-01 12:00", "2090-01-01"])
    run = model_for(case).isel(lat=2, lon=2).weathergen.simulate(time, members=members, seed=1)
    first, second, distant = first_variable(case, run).values.T
    assert np.corrcoef(first, second)[0, 1] > 4 / np.sqrt(members)
    assert abs(np.corrcoef(second, distant)[0, 1]) < 4 / np.sqrt(members)
    later = simulate(
        model_for(case).isel(lat=2, lon=2), start="2029-10-01", periods=185, members=members
    )
    settled = first_variable(case, later).sel(time="2030-01-01 00:00").values
    assert near(first.mean(), settled.mean(), 4 * settled.std() * (2 / members) ** 0.5)
    assert near(first.std() / settled.std(), 1, 4 / np.sqrt(members))


@cache
def continued(case):
    """From a record with scattered NaN, whose last value is missing at one site."""
    return go_on(case).compute(scheduler="synchronous")


def go_on(case, model=None, **changes):
    record = record_for(case).copy(deep=True)
    first_variable(case, record)[-1, 1, 1] = np.nan
    model = model_for(case) if model is None else model
    return simulate(model, **{"start": None, "periods": 20, "initial": record} | changes)


def test_a_continued_run_keeps_the_seed_promises(case):
    assert continued(case).indexes["time"][0] == pd.Timestamp("2004-01-01")
    assert np.isfinite(first_variable(case, continued(case))[..., 1:, :]).all()
    chunks = {"realization": 1, "time": (2, 15), "lat": 2}
    with no_compute():
        later = go_on(case, start="2004-01-02 12:00", periods=17, members=[2, 0], chunks=chunks)
    assert_same(later, continued(case).isel(realization=[2, 0], time=slice(3, None)))


def test_a_subset_continues_like_the_whole_or_is_refused(case):
    part = {"lat": 1, "lon": [3, 1]}
    if (CASES | TOY)[case][0] in ("regional", "msvar", "state_space"):
        with pytest.raises(ValueError, match="needs all 9 fitted sites"):
            go_on(case, model_for(case).isel(part))
    else:
        assert_same(go_on(case, model_for(case).isel(part)), continued(case).isel(part))


def check_members_centre_on_the_forecast(case):
    model, record, members = model_for(case), record_for(case), 200
    site = {"lat": 2, "lon": 2}
    ends = range(1000, 1800, 100)
    forecast = model.weathergen.decode(record).forecast.isel(site)[list(ends)].values
    run = {"start": None, "periods": 1, "members": members}
    runs = (simulate(model, initial=record.isel(time=slice(end)), **run) for end in ends)
    first = np.array([first_variable(case, r).isel(site).values[:, 0] for r in runs])
    # The forecast is a median, so half the members lie below it.
    tolerance = 4 * 0.5 / np.sqrt(members)
    assert np.abs((first < forecast[:, None]).mean(1) - 0.5).max() < tolerance
    assert np.abs((first < forecast[::-1, None]).mean(1) - 0.5).max() > tolerance


def test_members_follow_on_from_the_record(case):
    """A run is cut and goes on with its own noise, so only hidden states can make it differ."""
    if case == "state_space":  # all its memory is hidden, and the past may not reveal it
        return check_members_centre_on_the_forecast(case)
    # The run starts from a record, and a free run with the same noise has yet to join it.
    record = record_for(case).isel(time=slice(-50))
    run = {"start": None, "periods": 12, "members": 1}
    whole = simulate(model_for(case), initial=record, **run).compute()
    past = xr.concat([record, whole[list(record)].isel(realization=0, drop=True)], "time")

    def distance(ensemble):
        both = [first_variable(case, e).isel(realization=0, lat=[1, 2]) for e in (ensemble, whole)]
        return abs(both[0] - both[1]).values

    step = np.median(abs(first_variable(case, whole)[0, :, 1:].diff("time")))
    cuts = [past.isel(time=slice(None, -left)) for left in (11, 10, 9)]
    again = [simulate(model_for(case), initial=cut, **run | {"periods": 1}) for cut in cuts]
    free = distance(simulate(model_for(case), time=whole.time, **run | {"periods": None}))
    error = np.median([distance(ensemble) for ensemble in again])
    assert error < 0.5 * step
    assert error < np.median(free[1:4])


def test_members_forget_the_record(case):
    run = {"start": "2004-01-01", "periods": 230, "members": 2}
    free, known = (
        first_variable(case, simulate(model_for(case), initial=record, **run))[..., 1:, :].values
        for record in (None, record_for(case))
    )
    assert np.median(abs(known - free)[:, 0]) > 0.1 * free.std()
    assert np.median(abs(known - free)[:, -30:]) < 0.1 * free.std()


def test_a_record_without_values_leaves_the_stationary_law(case):
    members = 100
    run = {"start": "2004-01-01", "periods": 1, "members": members}
    free, blank = (
        first_variable(case, simulate(model_for(case), initial=record, **run))[:, 0, 1:].values
        for record in (None, record_for(case) * np.nan)
    )
    assert near(blank.mean(), free.mean(), 4 * free.std() * (2 / members) ** 0.5)
    assert near(blank.std() / free.std(), 1, 3 / np.sqrt(members))


def test_the_family_has_a_stored_model(case):
    name = (CASES | TOY)[case][0]
    assert name in FAMILIES
    assert case in TOY or list(FIXTURES.glob(f"format*/{name}*.model.nc"))
