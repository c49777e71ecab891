import numpy as np
import pytest
import xarray as xr

from tests.models.cases import CASES, model_for, record_for, weibull_model
from tests.models.recovery import STATIONARY, agrees, noise, stations
from tests.support import assert_same
from xwindgen import stats

LEVEL = 1e-4  # for each of some 200 tests
# The regional model's law is of its modes, and is tested with it.
WITH_A_LAW = [case for case in CASES if case != "markov-trend" and CASES[case][0] != "regional"]


def own_run(model, **run):
    ensemble = model.weathergen.simulate(**{"start": "2030", "periods": 2000, "seed": 1} | run)
    return ensemble.isel(realization=0, drop=True).compute()


def worst_p_value(model, record):
    residual = model.weathergen.residuals(record).residual
    assert residual.notnull().mean("time").max() > 0.9
    checks = stats.uniformity_test(residual), stats.auto_dependence(residual, 1)
    return min(check.p_value.min() for check in checks)


def assert_tells_its_own_run_from_a_faster_one(model):
    run = own_run(model)
    assert worst_p_value(model, run) > LEVEL
    shuffled = run.isel(time=np.random.default_rng(0).permutation(run.sizes["time"]))
    assert worst_p_value(model, shuffled.assign_coords(time=run.time)) < LEVEL


@pytest.mark.parametrize("case", WITH_A_LAW)
def test_a_model_s_own_run_has_uniform_independent_residuals(case):
    assert_tells_its_own_run_from_a_faster_one(model_for(case))


def test_so_has_that_of_an_atlas():
    assert_tells_its_own_run_from_a_faster_one(weibull_model())


@pytest.mark.parametrize("name", ["markov", "par", "msar"])
def test_calms_leave_the_residuals_uniform(name):
    record = stations(ws=np.maximum(noise(3000, 2, memory=0.3) + 1.1, 0))
    model = record.weathergen.fit(name, spatial="independent")
    run = own_run(model)
    assert (run.ws == 0).mean() > 0.1
    residual = model.weathergen.residuals(run).residual
    assert (stats.uniformity_test(residual).p_value > LEVEL).all()


@pytest.mark.parametrize(
    "case",
    [
        case if case in ("par", "msvar") else pytest.param(case, marks=pytest.mark.slow)
        for case in WITH_A_LAW
        if case != "von_mises"
    ],
)
def test_the_forecast_is_the_mean_of_members_that_go_on_from_the_past(case):
    model = model_for(case)
    record, site = own_run(model, periods=241), {"lat": 2, "lon": slice(1, None)}
    forecast = model.weathergen.residuals(record).forecast.isel(site | {"time": -1})
    forecast = forecast.isel(variable=0, missing_dims="ignore")
    run = model.weathergen.simulate(
        initial=record.isel(time=slice(-1)), periods=1, members=500, seed=2
    )
    members = run[next(iter(record))].isel(site | {"time": 0}).values
    assert agrees(members, forecast.values)
    assert not agrees(members, forecast.values + members.std(0) / 3)


def test_the_forecast_of_a_direction_is_its_circular_mean():
    model = model_for("von_mises")
    run = own_run(model).isel(lat=2, lon=2)
    forecast = model.isel(lat=2, lon=2).weathergen.residuals(run).forecast
    turn = np.deg2rad(run.wind_from_direction - forecast).dropna("time")
    assert agrees(np.sin(turn), 0)
    assert np.cos(turn).mean() > np.cos(np.deg2rad(run.wind_from_direction.diff("time"))).mean()


@pytest.mark.parametrize("case", WITH_A_LAW)
def test_residuals_look_only_back_and_never_across_a_gap(case):
    model, record = model_for(case), record_for(case).isel(time=slice(300, 700))
    found = model.weathergen.residuals(record)
    given = record[next(iter(record))]
    assert found.residual.dims[:3] == found.forecast.dims[:3] == given.dims
    for array in found.data_vars.values():
        assert array.where(given.isnull()).isnull().all()
        assert array.isel(lat=0, lon=slice(3)).isnull().all()  # the sites that were not fitted
        assert array.isel(time=200).isnull().all() or case == "state_space"  # after a lost week
    if case != "msvar":  # which draws the missing values from both sides
        early = model.weathergen.residuals(record.isel(time=slice(150)))
        assert_same(early, found.isel(time=slice(150)))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["msar", "msvar", "state_space"])
def test_each_month_has_its_own_law(name):
    values = noise(4380, 3, memory=0.2) + noise(4380, 1, seed=1)
    record = stations(x=values)
    record["x"] = 30 + record.x * (1 + record.time.dt.month % 3)
    options = {"method": "gmm"} if name == "state_space" else {"regimes": 1, "order": 1}
    model = record.weathergen.fit(name, "x", season="month", power=1, **options)
    residual = model.weathergen.residuals(record).residual
    assert (stats.uniformity_test(residual, by="month").p_value > LEVEL).all()


def test_a_vector_s_results_are_labelled_and_can_be_saved(tmp_path):
    found = model_for("polar").weathergen.residuals(record_for("polar").isel(time=slice(50)))
    assert found.residual.sizes["component"] == 2
    assert found["variable"].values.tolist() == list(record_for("polar"))
    found.to_netcdf(tmp_path / "residuals.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "residuals.nc"), found)


def test_what_has_no_one_step_law_is_refused():
    record = stations(ws=10 + noise(300, 1))
    model = record.weathergen.fit("markov", **STATIONARY)
    with pytest.raises(ValueError, match="perturbed climate"):
        model.weathergen.perturb(1.1).weathergen.residuals(record)
    with pytest.raises(TypeError, match="as a Dataset"):
        model.weathergen.residuals(record.ws)
    with pytest.raises(ValueError, match="looks ahead"):
        model_for("markov-trend").weathergen.residuals(record_for("markov-trend"))
    with pytest.raises(ValueError, match="needs all 9 fitted sites"):
        model_for("msvar").isel(lat=[1]).weathergen.residuals(record_for("msvar"))
