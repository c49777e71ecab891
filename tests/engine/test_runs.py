import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.models.cases import CASES
from tests.support import as_speed, autocorrelation, no_compute, wind_grid
from xwindgen.cli import main
from xwindgen.engine.runs import record_to_fit
from xwindgen.records.clock import Clock

TIME = pd.date_range("2001-01-01", "2001-12-31 12:00", freq="12h")
MARKOV = {"season": None, "states": 4, "spatial": "independent"}


def members(count, time=TIME, shape=(2, 2), **options):
    runs = [wind_grid(time, shape, seed, **options) for seed in range(count)]
    return xr.concat(runs, pd.Index(np.arange(count) + 1, name="number"))


@cache
def speeds():
    return as_speed(members(3))


@pytest.mark.parametrize(
    ("calendar", "freq"),
    [("numpy", "5h"), ("numpy", "5D"), ("numpy", "ME"), ("360_day", "D"), ("julian", "MS")],
)
def test_every_run_keeps_its_dates_and_lies_apart(calendar, freq):
    options = {} if calendar == "numpy" else {"calendar": calendar, "use_cftime": True}
    time = xr.date_range("1896-02-01", periods=6000, freq=freq, unit="s", **options)
    given = xr.Dataset(
        {"x": (("run", "time"), np.arange(3 * 6000.0).reshape(3, -1))}, {"time": time}
    )
    record = record_to_fit(given, "x", "run")
    clock, steps = Clock.infer(time).locate(time)
    np.testing.assert_array_equal(record.clock.month(record.steps), np.tile(clock.month(steps), 3))
    np.testing.assert_array_equal(record.clock.phase(record.steps), np.tile(clock.phase(steps), 3))
    assert (np.diff(record.steps)[5999::6000] * clock.mean_step > 1e10).all()
    np.testing.assert_array_equal(record.arrays[0], np.arange(3 * 6000))


def test_no_lag_reaches_from_one_run_to_the_next():
    """In runs of three steps, lags across their ends would leave a memory of 0.6."""
    rng = np.random.default_rng(0)
    first = rng.standard_normal(2000)
    second = 0.9 * first + 0.19**0.5 * rng.standard_normal(2000)
    values = np.column_stack([first, second, 0.9 * second + 0.19**0.5 * rng.standard_normal(2000)])
    record = xr.DataArray(values, {"time": TIME[:3]}, ("number", "time"), "x")
    model = record.weathergen.fit("markov", runs="number", **MARKOV | {"states": 24})
    simulated = model.weathergen.simulate(periods=20_000, seed=1).x.values
    assert autocorrelation(simulated) == pytest.approx(0.9, abs=0.03)


def test_the_layout_of_the_runs_does_not_matter_and_nothing_is_read_early(tmp_path):
    model = speeds().weathergen.fit("markov", runs="number", **MARKOV)
    other = speeds().transpose("lon", "time", "number", "lat").rename(number="realization")
    other = other.assign_coords(source=("realization", list("abc")))
    other.to_netcdf(tmp_path / "runs.nc")
    with xr.open_dataset(tmp_path / "runs.nc") as unread:
        for record in (unread, other.chunk(realization=1, time=100)):
            with no_compute():
                assert record_to_fit(record, None, "realization").arrays[0].chunks
            assert not unread.wind_speed.variable._in_memory
            xr.testing.assert_equal(
                record.weathergen.fit("markov", runs="realization", **MARKOV), model
            )


def test_one_run_is_a_plain_record():
    one = speeds().isel(number=[1])
    expected = one.isel(number=0).weathergen.fit("markov", **MARKOV)
    xr.testing.assert_equal(one.weathergen.fit("markov", runs="number", **MARKOV), expected)


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.slow] * (case != "markov")) for case in CASES]
)
def test_every_family_fits_runs_and_simulates_the_record_s_dates(case):
    name, options, form = CASES[case]
    grid = members(3)
    record = form(grid + xr.DataArray([0, 0, 1.5], dims="number"))
    ensemble = record.weathergen.fit(name, runs="number", **options).weathergen.simulate(
        members=4, seed=1
    )
    np.testing.assert_array_equal(ensemble.time, TIME)
    variable = next(iter(record))
    assert ensemble[variable].dims == ("realization", "time", "lat", "lon")
    error = ensemble[variable].mean() - record[variable].mean()
    assert abs(error) < 0.15 * record[variable].std()


def test_an_ensemble_is_a_record_of_runs():
    model = speeds().weathergen.fit("markov", runs="number", **MARKOV)
    ensemble = model.weathergen.simulate(members=2, seed=1)
    with pytest.raises(TypeError, match="runs='realization'"):
        ensemble.weathergen.fit()
    again = ensemble.weathergen.fit("markov", runs="realization", **MARKOV)
    assert "2 runs along 'realization'" in again.weathergen.summary()


def test_select_counts_every_run_once():
    one = speeds().isel(number=0, lat=0, lon=0)
    options = {"regimes": [1], "order": [1, 2], "season": None}
    single = one.weathergen.select("msar", **options)
    double = xr.concat([one, one], "number").weathergen.select("msar", runs="number", **options)
    np.testing.assert_allclose(double.log_likelihood, 2 * single.log_likelihood, rtol=0.002)


def test_evaluate_takes_the_years_of_all_runs():
    record = speeds() + xr.DataArray([0, 0, 3], dims="number")
    ensemble = speeds().rename(number="realization")
    report = record.weathergen.evaluate(ensemble, runs="number")
    expected = record.wind_speed.mean(["number", "time"])
    np.testing.assert_allclose(report["mean"].sel(estimate="record"), expected, rtol=1e-3)
    with pytest.raises(ValueError, match="runs='number'"):
        record.weathergen.evaluate(ensemble)


def test_regime_labels_may_differ_by_run():
    record = members(3)
    labels = (record.u.mean(["lat", "lon"]) > 3).astype(int)

    def contrast(labels):
        model = record.weathergen.fit("msvar", runs="number", regimes=labels, order=1)
        run = model.weathergen.simulate(members=4, seed=1).compute()
        return float(run.u.where(run.regime == 1).mean() - run.u.where(run.regime == 0).mean())

    assert contrast(labels.isel(number=[2, 0, 1])) > 1.5 * contrast(labels.isel(number=0))
    with pytest.raises(ValueError, match=r"lack the record's run\(s\) 3"):
        contrast(labels.isel(number=[0, 1]))


def test_a_stuck_sensor_is_named_with_its_run():
    record = speeds().copy(deep=True)
    record.wind_speed[2, 100:140, 0, 0] = 7.0
    with pytest.warns(UserWarning, match="stuck") as caught:
        record.weathergen.fit("markov", runs="number", **MARKOV)
    exec(re.search(r"record\[.*", str(caught[0].message))[0], {"record": record, "np": np})
    assert (
        record.wind_speed[2, 100:140, 0, 0].isnull().sum() == record.wind_speed.isnull().sum() == 40
    )


@pytest.mark.slow
def test_the_command_line_takes_runs(tmp_path, capsys):
    speeds().to_netcdf(tmp_path / "runs.nc")
    command = ["fit", str(tmp_path / "runs.nc"), "-m", "markov", "-o", str(tmp_path / "model.zarr")]
    assert main(command) == 1
    assert "runs='number' (--runs number)" in capsys.readouterr().err
    assert main([*command, "--runs", "number"]) == 0
    assert "3 runs along 'number', each of 730 steps" in capsys.readouterr().out
    speeds().rename(number="realization").to_netcdf(tmp_path / "ensemble.nc")
    files = [str(tmp_path / name) for name in ("runs.nc", "ensemble.nc", "report.html")]
    assert main(["evaluate", *files[:2], "-o", files[2], "--runs", "number"]) == 0
    assert "3 of the record" in capsys.readouterr().out


@pytest.mark.parametrize("runs", ["member", "time", True, ["number"]])
def test_runs_must_be_a_dimension(runs):
    with pytest.raises(ValueError, match="among 'lat', 'lon', 'number'"):
        speeds().weathergen.fit(runs=runs)


def test_the_variable_must_have_the_runs():
    record = speeds().assign(x=speeds().wind_speed.isel(number=0, drop=True))
    with pytest.raises(ValueError, match="no runs along 'number'"):
        record.weathergen.fit(variables="x", runs="number")


@pytest.mark.parametrize("shared", [pytest.param(True, marks=pytest.mark.slow), False])
def test_covariates_hold_for_all_runs_or_for_each(shared):
    days = pd.date_range("2000-12-01", "2002-01-31")
    index = xr.DataArray(
        np.random.default_rng(0).standard_normal((3, len(days))),
        {"number": [3, 1, 2], "time": days},
        name="index",
    )
    index = index.isel(number=0, drop=True) if shared else index
    record = (speeds().wind_speed + 20 + 4 * index.reindex(time=TIME, method="ffill")).rename("x")
    model = record.weathergen.fit("msvar", runs="number", regimes=1, order=1, covariates=index)
    followed = index if shared else index.isel(number=0, drop=True)
    run = model.weathergen.simulate(covariates=followed, members=4, seed=1).x
    daily = run.resample(time="D").mean().mean(["realization", "lat", "lon"])
    assert np.polyfit(followed, daily, 1)[0] == pytest.approx(4, abs=0.4)
    with pytest.raises(ValueError, match="first at 2001-03-01"):
        record.weathergen.fit(runs="number", covariates=index.where(index.time.dt.month != 3))
