"""`simulate(initial=)`, beyond what tests/models/test_contract.py asks of every model."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.models.cases import weibull_model
from tests.support import as_speed, assert_same, grid_model, near, no_compute, wind_grid
from xwindgen.cli import main

RUN = {"periods": 6, "members": 2, "seed": 1}


def test_regional_members_forget_at_the_rate_of_the_record():
    """The record's u is an AR(1) with memory 0.8, spread 5 and mean 3.75 in January."""
    members, record = 200, wind_grid().isel(time=slice(60)).copy(deep=True)
    record.u[-3:] = 3.75 + 8
    run = grid_model().weathergen.simulate(initial=record, periods=12, members=members, seed=1)
    u = run.u.values
    for lead in (1, 3, 12):
        spread = 5 * np.sqrt(1 - 0.64**lead)
        # Sampling error, and that of a memory fitted to 2920 steps.
        error = np.hypot(spread / np.sqrt(members), 8 * lead * 0.8 ** (lead - 1) * 0.012)
        assert near(u[:, lead - 1].mean(), 3.75 + 8 * 0.8**lead, 4 * error)
        assert near(u[:, lead - 1].std(0).mean() / spread, 1, 4 / np.sqrt(2 * members))


def test_a_weibull_chain_goes_on_from_the_last_speed():
    model, run = weibull_model(), {"members": [4], "seed": 2}
    whole = model.weathergen.simulate(start="2030", periods=10, **run).compute()
    record = whole.isel(realization=0, time=slice(5))
    rest = model.weathergen.simulate(initial=record, periods=5, **run)
    assert_same(rest, whole.isel(time=slice(5, None)))
    stormy = model.weathergen.simulate(initial=record + 10, periods=1, **run)
    assert (stormy.wind_speed - rest.wind_speed).min() > 0


def test_a_perturbed_model_takes_the_record_as_of_its_own_climate():
    record = wind_grid()
    plain = grid_model().weathergen.simulate(initial=record, **RUN)
    doubled = grid_model().weathergen.perturb(2, 2).weathergen.simulate(initial=2 * record, **RUN)
    xr.testing.assert_allclose(doubled.u, 2 * plain.u, atol=0.05)


def test_a_lazy_record_in_any_layout_gives_the_same(cluster):
    record = wind_grid().transpose("lon", "time", "lat").sortby("lat").chunk(time=999, lon=1)
    with no_compute():
        lazy = grid_model().weathergen.simulate(initial=record, **RUN)
    expected = grid_model().weathergen.simulate(initial=wind_grid(), **RUN)
    assert_same(lazy.compute(scheduler=cluster), expected)


def test_the_run_is_on_the_calendar_of_the_record():
    record = wind_grid().convert_calendar("noleap")
    run = grid_model().weathergen.simulate(initial=record, **RUN)
    assert run.indexes["time"].calendar == "noleap"
    assert str(run.indexes["time"][0]) == "2003-01-01 00:00:00"
    with pytest.raises(ValueError, match="different calendars"):
        grid_model().weathergen.simulate(pd.date_range("2030", periods=3), initial=record)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"initial": wind_grid(), "start": "2002-12-31 18:00"}, ValueError, "Start later"),
        ({"initial": wind_grid().u}, TypeError, "as a Dataset"),
        ({"initial": wind_grid().isel(lon=[0])}, ValueError, "lacks some"),
        ({"initial": wind_grid().isel(time=slice(None, None, 2))}, ValueError, "Resample"),
        ({"initial": as_speed(wind_grid())}, (KeyError, ValueError), "'u'"),
    ],
)
def test_an_unsuitable_start_is_refused(arguments, error, message):
    with pytest.raises(error, match=message):
        grid_model().weathergen.simulate(**arguments)


@pytest.mark.parametrize(
    "command", ["simulate model.zarr --periods 6 --initial", "infill model.zarr"]
)
def test_the_command_resumes_from_the_same_record_alone(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    grid_model().weathergen.to_zarr("model.zarr")
    record = wind_grid().isel(time=slice(80))
    record = record.where(record.u < 9)
    record.to_netcdf("a.nc")
    (record + 1).to_netcdf("b.nc")
    options = ["-o", "e.zarr", "--members", "2", "--seed", "1", "--quiet"]
    assert main([*command.split(), "a.nc", *options]) == 0
    if command.startswith("infill"):
        expected = grid_model().weathergen.infill(record, 2, 1)
    else:
        expected = grid_model().weathergen.simulate(initial=record, **RUN)
    assert_same(xr.open_zarr("e.zarr"), expected)
    assert main([*command.split(), "a.nc", *options, "--resume"]) == 0
    assert main([*command.split(), "b.nc", *options, "--resume"]) != 0
    assert "another history" in capsys.readouterr().err
