import json

import numpy as np
import pytest
import xarray as xr

from tests.models.cases import model_for, weibull_model
from tests.support import assert_same, grid_model, wind_grid

RUN = {"start": "2030-01-01", "periods": 2920, "members": 6, "seed": 1}


def speed(model):
    run = model.weathergen.simulate(**RUN).drop_vars("regime", errors="ignore").compute()
    return np.hypot(run.u, run.v) if "u" in run else run[next(iter(run))]


def moments(values):
    """Over time and members: the mean, and the spread about the monthly means."""
    anomalies = values.groupby("time.month") - values.groupby("time.month").mean(
        ["realization", "time"]
    )
    return xr.concat(
        [values.mean(["realization", "time"]), anomalies.std(["realization", "time"])], "moment"
    )


def signed_model():
    return (wind_grid().u + 2).drop_attrs().to_dataset(name="x").weathergen.fit("markov", "x")


@pytest.mark.parametrize(
    "make", [grid_model, lambda: model_for("markov"), weibull_model, signed_model]
)
@pytest.mark.parametrize("factors", [(1.1, 1), (1, 1.2), (0.9, 0.7)])
def test_each_factor_changes_its_own_statistic(make, factors):
    model = make().isel(lat=-1, lon=[2, 3])
    before, after = speed(model), speed(model.weathergen.perturb(*factors))
    # Both runs have the same weather, so little sampling error is left in the ratio.
    ratio = moments(after) / moments(before)
    np.testing.assert_allclose(ratio[0], factors[0], atol=0.01)
    np.testing.assert_allclose(ratio[1], factors[1], atol=0.02)
    assert make is signed_model or ((after > 0) == (before > 0)).all()


def test_maps_and_months_go_by_their_labels_and_the_direction_stays():
    model = grid_model()
    by_lat = xr.DataArray([1.3, 1.2, 1.1, 9], {"lat": [53.0, 54, 55, 56]})
    by_month = np.linspace(0.8, 1.2, 12)
    changed = model.weathergen.perturb(by_lat, by_lat).weathergen.perturb(by_month, by_month)
    before = model.weathergen.simulate(**RUN).compute()
    after = changed.weathergen.simulate(**RUN)
    factor = by_lat * xr.DataArray(by_month[before.time.dt.month - 1], dims="time")
    assert_same(after[["u", "v"]], before[["u", "v"]] * factor)
    part = changed.isel(lat=[2]).weathergen.simulate(**RUN, chunks={"time": 500})
    assert_same(part, after.isel(lat=[2]))


def test_the_change_is_recorded_and_saved(tmp_path):
    changed = grid_model().weathergen.perturb(mean=1.1)
    changed.weathergen.to_zarr(tmp_path / "model.zarr")
    ensemble = xr.open_zarr(tmp_path / "model.zarr").weathergen.simulate(periods=9, seed=1)
    assert_same(ensemble, changed.weathergen.simulate(periods=9, seed=1))
    assert json.loads(ensemble.xwindgen_settings)["perturbations"] == [{"mean": 1.1, "spread": 1}]
    assert "perturb" in ensemble.history
    assert "perturbed: mean by 1.1" in changed.weathergen.summary()
    assert ensemble.xwindgen_model_id != grid_model().xwindgen_model_id
    assert "mean_factor" not in grid_model()


@pytest.mark.parametrize(
    ("mean", "message"),
    [
        (10, "factor from 0.2 to 5"),
        (np.nan, "known at every fitted site"),
        ([1, 1.1], "12 numbers"),
        (xr.DataArray([1.0], dims="height"), "may vary along 'lat', 'lon', 'month'"),
        (xr.DataArray([1.0] * 3, {"lat": [0.0, 1, 2]}), "does not cover the model's 'lat'"),
    ],
)
def test_wrong_factors_are_refused(mean, message):
    with pytest.raises((TypeError, ValueError), match=message):
        grid_model().weathergen.perturb(mean)
