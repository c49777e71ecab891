"""What "par" and "dvine" have in common."""

import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwindgen
from tests.models.per_site.periodic.records import flows, rivers
from tests.support import near, no_compute, red_noise
from xwindgen.kernels.noise import Noise, Stream
from xwindgen.store.model_format import read_model

both_models = pytest.mark.parametrize("name", ["par", "dvine"])


def cyclic(time):
    """A record with both cycles, and the mean that it was made from."""
    season = 1 + 0.5 * np.cos(2 * np.pi * np.asarray(time.month) / 12)
    mean = season * (1 + 0.4 * np.cos(2 * np.pi * np.asarray(time.hour) / 24))
    noise = red_noise(np.random.default_rng(0), len(time), 0.5)
    return xr.Dataset({"flow": ("time", mean * np.exp(0.2 * noise))}, {"time": time})


@both_models
@pytest.mark.parametrize(
    ("step", "periods", "count"),
    [("h", 8760, 24), ("12h", 2190, 2), ("D", 1460, 12), ("MS", 600, 12)],
)
def test_the_default_keeps_both_cycles_on_any_step(name, step, periods, count):
    record = cyclic(pd.date_range("2001", periods=periods, freq=step))
    model = record.weathergen.fit(name, "flow")
    assert model.sizes["period"] == count
    simulated = model.weathergen.simulate(members=2, seed=1).flow.compute()
    for cycle in ("time.month", "time.hour"):
        groups = record.flow.groupby(cycle)
        ratio = simulated.groupby(cycle).mean(...) / groups.mean()
        # The values vary by 20%, and their memory triples the variance of a mean. Without the
        # cycles the ratio would be off by 40% or more.
        assert (abs(ratio - 1) < 4 * 0.2 * np.sqrt(3 / (2 * groups.count()))).all()


@both_models
@pytest.mark.parametrize("period", ["hour", "month"])
def test_persistence_follows_the_chosen_period(name, period):
    time = pd.date_range("2001", periods=4380, freq="12h")
    strong = time.hour == 0 if period == "hour" else time.month <= 6
    memory, series = np.where(strong, 0.9, 0.2), np.random.default_rng(0).normal(size=len(time))
    for t in range(1, len(time)):
        series[t] = memory[t] * series[t - 1] + np.sqrt(1 - memory[t] ** 2) * series[t]
    record = xr.Dataset({"flow": ("time", 10 + series)}, {"time": time})
    model = record.weathergen.fit(name, "flow", period=period, order=1)
    run = model.weathergen.simulate(seed=1).flow.values[0]
    for times in (np.flatnonzero(strong)[1:], np.flatnonzero(~strong)):
        found = np.corrcoef(run[times], run[times - 1])[0, 1]
        assert near(found, memory[times[0]], 4 * np.sqrt(2 / len(times)))


@pytest.mark.parametrize(
    "options",
    [
        xwindgen.PAR(spatial="independent"),
        xwindgen.PAR(innovations="skew_t", spatial="independent"),
        xwindgen.DVine(spatial="independent"),
    ],
)
def test_the_residuals_of_a_run_are_the_noise_that_drove_it(options):
    dataset = rivers().weathergen.fit(options, "flow")
    assert dataset.period_order.max() > 1
    model, steps = read_model(dataset), (2001 - 1970) * 12 + np.arange(120)
    sites = {name: variable.values for name, variable in model.sites.items()}
    residuals = model.family.residuals(sites, flows(dataset, 10)[0].T[:, None], steps)
    source = Noise(1 ^ model.family.noise_key, 0)
    noise = source.normal(Stream.CHANNEL, sites["site_id"], steps[0], len(steps))
    np.testing.assert_allclose(residuals[:, 0, 6:], noise[:, 6:], atol=1e-3)


@pytest.mark.parametrize(
    "options", [xwindgen.PAR(), xwindgen.PAR(innovations="skew_t"), xwindgen.DVine(order=1)]
)
def test_a_river_that_runs_dry_does_so_as_often_and_never_goes_negative(options):
    record = (rivers(stations=1) - 50).clip(0)
    record.flow[6::12] = 0
    simulated = flows(record.weathergen.fit(options, "flow"), 10, members=100)
    dry = (record.flow.values == 0).reshape(-1, 12).mean(0)
    assert dry.min() == 0
    assert dry.max() == 1
    assert simulated.min() == 0
    found = (simulated == 0).reshape(-1, 12).mean(0)
    np.testing.assert_allclose(found, dry, atol=4 * 0.5 / np.sqrt(1000))


@both_models
def test_a_record_of_one_month_a_year_starts_each_block_settled(name):
    time = pd.date_range("2001", "2020", freq="D")
    record = cyclic(time[time.month == 1])
    model = record.weathergen.fit(name, "flow")
    run = model.weathergen.simulate(start="2030-01-01", periods=31, members=500, seed=1).flow.values
    assert near(run[:, 0].std() / record.flow.std(), 1, 4 / np.sqrt(500))


def test_periods_follow_the_calendar_of_the_run():
    record = cyclic(pd.date_range("2001", periods=1460, freq="D"))
    time = xr.date_range("2005", periods=360, calendar="360_day", use_cftime=True)
    run = record.weathergen.fit("par", "flow").weathergen.simulate(time, members=10, seed=1)
    ratio = (
        run.flow.compute().groupby("time.month").mean(...)
        / record.flow.groupby("time.month").mean()
    )
    assert abs(ratio - 1).max() < 4 * 0.2 * np.sqrt(3 / 300)


@pytest.mark.parametrize(("name", "remedy"), [("par", "transform=None"), ("dvine", "'empirical'")])
def test_negative_values_are_refused_with_the_remedy(name, remedy):
    with pytest.raises(ValueError, match=f"'flow' has negative values.*{remedy}"):
        (rivers() - 50).weathergen.fit(name, "flow")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("par", {"order": 13}, "from 1 to 12"),
        ("par", {"innovations": "t"}, "'normal', 'skew_t'"),
        ("par", {"transform": "sqrt"}, "'log', None"),
        ("par", {"period": "hour"}, "several steps a day.*1 month"),
        ("dvine", {"order": 4}, "from 1 to 3"),
        ("dvine", {"margin": "normal"}, "'gamma', 'lognormal'"),
    ],
)
def test_bad_options_are_refused_before_any_work(name, options, message):
    with no_compute(), pytest.raises(ValueError, match=message):
        rivers().weathergen.fit(name, "flow", **options)


@pytest.mark.parametrize(
    "dim", ["period", "lag", "month_of_year", "margin_parameter", "innovation_knot"]
)
def test_a_model_cut_along_its_parameters_is_refused(dim):
    model = rivers(stations=1).weathergen.fit("par", "flow", innovations="skew_t")
    with pytest.raises(ValueError, match=f"damaged or was edited.*{dim}"):
        model.isel({dim: slice(1)}).weathergen.simulate()


def test_without_the_extra_only_vines_are_refused(monkeypatch):
    vines = [xwindgen.DVine(), xwindgen.PAR(spatial="vine")]
    models = [rivers(10, 1).weathergen.fit(options, "flow") for options in vines]
    monkeypatch.setitem(sys.modules, "pyvinecopulib", None)
    for options, model in zip(vines, models, strict=True):
        with no_compute(), pytest.raises(ImportError, match=r"xwindgen\[vine\]"):
            rivers().weathergen.fit(options, "flow")
        with pytest.raises(ImportError, match=r"xwindgen\[vine\]"):
            model.weathergen.simulate()
    assert np.isfinite(flows(rivers(10, 1).weathergen.fit("par", "flow"), 1)).all()
