"""The msvar model, and the choices of regimes that it shares with the regional model."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from statsmodels.tsa.api import VAR

from tests.models.recovery import agrees, member, noise, stations, with_parameters
from tests.support import near, wind_grid

OPTIONS = {"order": 1, "power": 1, "season": None}
TRANSITION = np.array([[0.95, 0.05], [0.1, 0.9]])
LAGS = np.array([[[0.8, 0.1], [0.0, 0.6]], [[0.4, -0.3], [0.2, 0.2]]])
COVARIANCES = np.array([[[0.2, 0.05], [0.05, 0.1]], [[1.5, -0.6], [-0.6, 1.0]]])


@pytest.fixture(scope="module")
def model():
    return with_parameters(
        stations(x=10 * noise(300, 2)).weathergen.fit("msvar", "x", regimes=2, **OPTIONS),
        transition=TRANSITION,
        coefficients=np.pad(LAGS, [(0, 0), (1, 0), (0, 0)]),
        innovation_covariance=COVARIANCES,
        series_scale=1,
    )


@pytest.mark.parametrize("known", [False, True])
def test_the_model_is_recovered(model, known):
    found = {"transition": [], "lags": [], "covariances": []}
    for seed in range(10):
        run = member(model, 3000, seed)
        fit = run.weathergen.fit("msvar", "x", regimes=run.regime if known else 2, **OPTIONS)
        scale = fit.series_scale.values
        found["transition"].append(fit.transition)
        found["lags"].append(fit.coefficients.values[:, 1:] * scale / scale[:, None])
        found["covariances"].append(fit.innovation_covariance.values * np.outer(scale, scale))
    for estimates, truth in zip(found.values(), (TRANSITION, LAGS, COVARIANCES), strict=True):
        assert agrees(estimates, truth)
        assert not agrees(estimates, truth[::-1, ::-1])


def test_one_regime_is_the_var_of_statsmodels(model):
    run = member(model, 2000)
    fit = run.weathergen.fit("msvar", "x", regimes=1, **OPTIONS | {"order": 2})
    expected, scale = VAR(run.x.values.astype(float)).fit(2), fit.series_scale.values
    lags = fit.coefficients.values[0, 1:] * scale / np.tile(scale, 2)[:, None]
    np.testing.assert_allclose(lags, expected.params[1:], atol=1e-6)
    assert near(fit.log_likelihood, expected.llf, 1e-4)


@pytest.mark.parametrize("name", ["msvar", "regional"])
@pytest.mark.parametrize("clustering", ["eof", "increments"])
def test_each_clustering_finds_its_own_kind_of_regime(name, clustering):
    level, turbulence = np.arange(1600) // 100 % 2, np.arange(1600) // 40 % 2
    shocks = noise(1600, 3, memory=0)
    truth = level if clustering == "eof" else turbulence
    values = 12.0 * level[:, None] + shocks * (0.3 + 1.7 * turbulence[:, None])
    record = stations(x=values if clustering == "eof" else values - 12.0 * level[:, None])
    options = OPTIONS if name == "msvar" else {"order": 1}
    model = record.weathergen.fit(name, "x", regimes=clustering, clusters=2, **options)
    spell = 100 if clustering == "eof" else 40
    np.testing.assert_allclose(model.regime_share, 0.5, atol=0.1)
    same = (model.weathergen.decode(record).regime.values == truth).mean()
    assert max(same, 1 - same) > 1 - 5 / spell  # no more than five steps wrong at each switch


@pytest.mark.parametrize("name", ["msvar", "regional"])
def test_daily_labels_hold_for_their_day_and_keep_their_order(name, tmp_path):
    days = np.random.default_rng(0).choice([2.0, 7.0], 400, p=[0.3, 0.7])
    record = stations(x=noise(1600, 2) * np.repeat(np.where(days == 2, 3, 1), 4)[:, None])
    days[50] = np.nan
    labels = xr.DataArray(days, {"day": pd.date_range("2001-01-01 12:00", periods=400)})
    model = record.weathergen.fit(name, "x", regimes=labels, order=1)
    assert model.regime_label.values.tolist() == [2, 7]
    assert near(model.regime_share[0], (days == 2).mean(), 2 / 400)
    # A label that was half a day out would mix the two variances, whose ratio is about 9.
    assert model.innovation_covariance[0, 0, 0] > 3.5 * model.innovation_covariance[1, 0, 0]
    model.to_netcdf(tmp_path / "model.nc")
    assert set(member(xr.load_dataset(tmp_path / "model.nc"), 200).regime.values) == {0, 1}


def labels(values, start="2001-01-01"):
    return xr.DataArray(values, {"time": pd.date_range(start, periods=len(values))})


@pytest.mark.parametrize(
    ("regimes", "message"),
    [
        (labels(np.arange(300) % 2, "1990-01-01"), "cover 0%"),
        (labels(np.zeros(300)), "take 1 value"),
        (labels(np.arange(300) % 2 / 3), "whole numbers"),
        (xr.DataArray([0, 1]), "one dimension, of dates"),
        ("kmeans", "'eof', 'increments'"),
        ("known", "Give the DataArray"),
    ],
)
def test_bad_regimes_are_refused(regimes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        stations(x=noise(1000, 2)).weathergen.fit("msvar", "x", regimes=regimes)


def test_too_many_sites_point_to_the_regional_model():
    with pytest.raises(ValueError, match=r"at most 24 site.*has 36.*model='regional'"):
        wind_grid(shape=(6, 6)).weathergen.fit("msvar")


def test_a_growing_record_gives_no_runaway():
    record = stations(ws=5 + np.exp(np.arange(600) / 150)[:, None] + 0.1 * noise(600, 2))
    run = member(record.weathergen.fit("msvar", regimes=1, **OPTIONS), 5000).ws
    assert (run > record.ws.max()).mean() < 0.01


@pytest.mark.parametrize(
    "edit",
    [
        lambda m: m.isel(regressor=slice(2)),
        lambda m: m.isel(series=slice(1)),
        lambda m: m.assign(transition=-m.transition),
        lambda m: m.assign(innovation_covariance=-m.innovation_covariance),
        lambda m: m.assign(position=m.position + 5),
    ],
)
def test_an_edited_model_is_refused(model, edit):
    with pytest.raises(ValueError, match="was edited"):
        member(edit(model), 5)
