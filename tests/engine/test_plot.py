"""Pictures of the stored models, whose ensembles' values are known, and of ensembles."""

from pathlib import Path

import dask.callbacks
import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

from tests.support import wind_grid
from xwindgen.diagnostics.pictures.fields import Field
from xwindgen.diagnostics.pictures.model import Regimes
from xwindgen.engine.plot import ensemble as plotting
from xwindgen.engine.plot import model as model_plotting
from xwindgen.records.variables import find_quantity

STORED = Path(__file__).parents[1] / "fixtures" / "format2"
FAST = ("polar", "weibull")
CASES = [
    pytest.param(case, marks=[pytest.mark.slow] * (case not in FAST))
    for case in sorted(path.name.removesuffix(".model.nc") for path in STORED.glob("*.model.nc"))
]


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr(model_plotting, "_RUN_STEPS", 8000)
    yield
    pyplot.close("all")


def stored(case):
    return xr.load_dataset(STORED / f"{case}.model.nc")


def panels(dataset, **options):
    figure = dataset.weathergen.plot(**options)
    figure.draw_without_rendering()
    titled = {axes.get_title() or axes.get_title("left"): axes for axes in figure.axes}
    return titled | {"": figure.get_suptitle()}


def starting(found, text):
    return [axes for title, axes in found.items() if title.startswith(text)]


@pytest.mark.parametrize("case", CASES)
def test_every_model_is_drawn(case):
    model = stored(case)
    found = panels(model)
    regimes = model.sizes.get("regime", 0)
    assert len(starting(found, "Regime ")) == regimes
    assert ("How long a regime lasts" in found, "Mean" in found) == (regimes > 0, not regimes)
    assert np.isfinite(starting(found, "Simulated weather at")[0].lines[0].get_ydata()).all()


def test_each_regime_has_its_own_mean_share_and_duration():
    model = stored("msvar")
    run = model.weathergen.simulate(members=10, seed=5).compute()
    for regime, axes in enumerate(starting(panels(model), "Regime ")):
        inside = run.regime == regime
        expected = np.hypot(run.u, run.v).where(inside).mean(["realization", "time"])
        drawn = axes.collections[0].get_array().filled(np.nan)
        np.testing.assert_allclose(drawn, expected, atol=0.35)
        assert f"{model.regime_share.values[regime]:.0%} of the time" in axes.get_title()
        count, unit = axes.get_title().split("lasts ")[1].split()[:2]
        steps = float(count) * {"hours": 1 / 12, "days": 2}[unit]
        spells = (inside.astype(int).diff("time") == 1).sum()
        assert steps == pytest.approx(float(inside.sum() / spells), rel=0.2)


def test_spells_that_meet_a_gap_or_an_end_are_left_out():
    sequences = np.array([[0, 1, 1, 0, 0, 0, 1, 0], [0, 0, 1, 0, 1, 1, 1, 1]])
    regimes = Regimes.of(sequences, np.array([0, 1, 2, 3, 4, 10, 11, 12]), 3)
    assert [spells.tolist() for spells in regimes.spells] == [[1], [2, 1, 1], []]
    np.testing.assert_allclose(regimes.share, [0.5, 0.5, 0])


@pytest.mark.parametrize("names", [["u", "v"], ["ws", "wd"], ["ws", "wind_to_direction"], ["wd"]])
def test_arrows_point_where_the_wind_blows(names):
    values = {"u": 2.0, "v": 0.0, "ws": 2.0, "wd": 270.0, "wind_to_direction": 90.0}
    westerly = xr.Dataset({name: ("draw", [values[name]] * 2) for name in names})
    mean = Field.of(westerly, find_quantity(westerly, names)).mean()
    assert mean.arrows == pytest.approx(len(names))
    assert mean.values == pytest.approx(2 if len(names) == 2 else 270)


@pytest.mark.parametrize(
    ("select", "label"),
    [
        (lambda m: m.isel(lat=2, lon=2), "speed of u, v (m s⁻¹)"),
        (lambda m: m.isel(lat=2).drop_vars("lat"), "lon"),
        (
            lambda m: m.isel(lat=xr.Variable("at", [0, 1, 2]), lon=xr.Variable("at", [0, 1, 3])),
            "longitude (°E)",
        ),
    ],
    ids=["one site", "no positions", "stations"],
)
def test_sites_of_any_layout_are_drawn(select, label):
    model = select(stored("regional-gaussian" if label == "lon" else "regional"))
    assert starting(panels(model), "Regime 0")[0].get_xlabel() == label
    found = panels(model.weathergen.simulate(periods=20, seed=1).isel(realization=0))
    assert len(starting(found, "Member 0")) == (model.status.size > 1)


def test_a_model_with_covariates_is_drawn_with_them_or_without():
    model = xr.load_dataset(STORED / "covariates" / "model.nc")
    assert "held at their mean" in panels(model)[""]
    covariates = xr.load_dataset(STORED / "covariates" / "covariates.nc")
    assert "held" not in panels(model, covariates=covariates)[""]


def test_an_ensemble_shows_its_first_members_and_computes_no_others(monkeypatch):
    chunks = {"realization": 1, "time": 400, "lat": 1, "lon": 2}
    ensemble = stored("regional").weathergen.simulate(
        periods=4000, members=range(5, 55), seed=7, chunks=chunks
    )
    rendered = []
    count = dask.callbacks.Callback(posttask=lambda key, *_: rendered.append(key))
    with count:
        found = panels(ensemble)
    drawing = len(rendered)
    with count:
        first = ensemble.isel(realization=slice(3), time=slice(400)).compute()
    assert drawing < 3 * (len(rendered) - drawing)
    assert all(text in found[""] for text in ["50 members", "4,000 steps", "seed 7"])
    speed = np.hypot(first.u, first.v)
    drawn = starting(found, "Member 7")[0].collections[0].get_array().filled(np.nan)
    np.testing.assert_allclose(drawn, speed[2, 0], rtol=1e-5)
    series = starting(found, "The first steps at lat 54, lon 6")[0].lines[1].get_ydata()
    np.testing.assert_allclose(series, speed[1, :360, 1, 1], rtol=1e-5)
    monkeypatch.setattr(plotting, "_MAP_VALUES", 400 * 8)
    assert "middle of the domain" in panels(ensemble)[""]


def test_what_cannot_be_drawn_is_refused():
    model = stored("regional")
    with pytest.raises(TypeError, match="is a record"):
        wind_grid().weathergen.plot()
    with pytest.raises(ValueError, match="no fitted site"):
        model.isel(lat=0, lon=0).weathergen.plot()
    with pytest.raises(ValueError, match="no longer holds 'u', 'v'"):
        model.weathergen.simulate()[["regime"]].weathergen.plot()
