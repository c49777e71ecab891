from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.models.cases import model_for, record_for, weibull_model
from tests.support import as_polar, assert_same, grid_model, near, no_compute, red_noise, wind_grid
from xwindgen.engine import infill
from xwindgen.models.parts.kriging import autoregression

JOINT = ["regional", "msvar", "state_space"]


@cache
def filled(case):
    """The truth (a year of the record), what is hidden of it, and 39 members."""
    truth = record_for(case).sel(time="2003")
    hidden = xr.zeros_like(truth[next(iter(truth))], bool)
    for number, start in enumerate(range(10, 700, 20)):
        hidden[start : start + 12, 1 + number % 2, number % 4] = True
    return truth, hidden, model_for(case).weathergen.infill(truth.where(~hidden), 39, 1).compute()


@pytest.mark.parametrize("case", JOINT)
def test_observed_values_are_kept_and_gaps_are_filled(case):
    truth, hidden, ensemble = filled(case)
    for name, given in truth.where(~hidden).astype(np.float32).items():
        assert ((ensemble[name] == given) | given.isnull()).all()
        assert ensemble[name][..., 1:, :].notnull().all()
        assert ensemble[name][..., 0, 0].isnull().all()  # the site that has no model
    assert ensemble.get("wind_speed", ensemble.realization).min() >= 0


@pytest.mark.parametrize("case", JOINT)
def test_draws_are_near_the_truth_with_an_honest_spread(case):
    truth, hidden, ensemble = filled(case)
    name = next(iter(truth))
    where = (hidden & truth[name].notnull()).values
    actual, draws = truth[name].values[where], ensemble[name].values[:, where]
    # Neighbours correlate at 0.8, and a free member's mean would score 1.
    assert np.sqrt(np.mean((draws.mean(0) - actual) ** 2)) < 0.7 * actual.std()
    rank = (draws < actual).sum(0)
    independent = len(actual) / 3
    assert near(((rank >= 4) & (rank < 36)).mean(), 0.8, 4 * np.sqrt(0.16 / independent))


def test_infill_is_lazy_and_keeps_the_seed_promises(cluster, monkeypatch):
    truth, hidden, ensemble = filled("regional")
    record = truth.where(~hidden).transpose("lon", "lat", "time").chunk(time=100, lat=1)
    monkeypatch.setattr(infill, "_PATCH_VALUES", 1)
    with no_compute():
        lazy = model_for("regional").weathergen.infill(record, [7, 2], 1)
    assert lazy.chunks["realization"] == (1, 1)
    assert_same(lazy.compute(scheduler=cluster), ensemble.sel(realization=[7, 2]))


def test_a_large_grid_is_filled_in_patches_that_see_their_neighbours(monkeypatch):
    monkeypatch.setattr(infill, "_ONE_PATCH", 1)
    monkeypatch.setattr(infill, "_TILE_SITES", 4)
    truth = wind_grid().isel(time=slice(600))
    ensemble = grid_model().weathergen.infill(truth.where(truth.lon > 6), 10, 1)
    assert ensemble.chunks["lon"] == (2, 2)
    error = (ensemble.u.mean("realization") - truth.u).std("time") / truth.u.std("time")
    assert error.sel(lon=6).max() < 0.75  # its whole tile is missing
    assert error.sel(lon=[7, 8]).max() < 1e-6


def test_skipped_steps_and_impossible_readings_are_gaps():
    truth = wind_grid().isel(time=slice(100))
    record = truth.copy(deep=True)
    record.u[20, 1, 1] = record.v[20, 1, 1] = -9999
    blank = record.where((record > -99) & (record.time != record.time[50]))
    ensemble = grid_model().weathergen.infill(record.drop_isel(time=50), 2, 1).compute()
    assert ensemble.u.notnull().all()
    assert_same(ensemble, grid_model().weathergen.infill(blank, 2, 1))


def test_one_mast_with_winters_only_keeps_its_speeds_and_its_seasons():
    time = pd.date_range("2001", "2004", freq="6h")
    record = as_polar(wind_grid(time[time.month < 3])).isel(lat=0, lon=0).copy(deep=True)
    record.wind_from_direction[30:40] = np.nan
    ensemble = record.weathergen.fit("msvar", regimes=1).weathergen.infill(record, 2, 1).compute()
    np.testing.assert_array_equal(ensemble.time, record.time)
    assert (ensemble.wind_speed == record.wind_speed.astype(np.float32)).all()
    assert ((ensemble.wind_from_direction >= 0) & (ensemble.wind_from_direction < 360)).all()


def test_kriging_gives_the_conditional_mean_of_the_fitted_law(monkeypatch):
    monkeypatch.setattr(autoregression, "_BATCH", 3)
    rng, mixing = np.random.default_rng(0), np.array([[1, 0.6], [0, 0.8]])
    runs = red_noise(rng, (200_000, 2), 0.7) @ mixing
    law = autoregression.Autoregression.fit(runs[None], np.arange(len(runs)))
    steps = np.r_[0:25, 90:105]
    values, missing = runs[None, :40].copy(), rng.random((40, 2)) < 0.2
    missing[[0, 1, 24, 25, 39]] = True
    covariance = np.kron(0.7 ** np.abs(steps[:, None] - steps), mixing.T @ mixing)
    gap, seen = missing.ravel(), ~missing.ravel()
    weights = np.linalg.solve(covariance[seen][:, seen], covariance[seen][:, gap])
    expected = values[0, ~missing] @ weights
    law.fill(values, missing, steps)
    np.testing.assert_allclose(values[0, missing], expected, atol=0.03)


def test_other_models_and_parts_of_a_model_are_refused():
    with pytest.raises(TypeError, match="Fit 'regional', 'msvar' or 'state_space'"):
        weibull_model().weathergen.infill(wind_grid())
    with pytest.raises(ValueError, match="needs all 12 fitted sites"):
        grid_model().isel(lat=[0]).weathergen.infill(wind_grid())
