"""What recombining a vector's components would lose of its speed: shared spells, and fronts."""

import numpy as np
import pytest
from scipy.stats import skew

from tests.models.regional.records import deflected, deflected_model, fronts, gusts
from tests.support import assert_same, near
from xwindgen.models.regional import balancing, fitting
from xwindgen.models.regional.fronts import steepening


def speed_of(wind):
    return np.hypot(wind.u, wind.v).transpose(..., "station", "time").values


def members(model, count):
    return speed_of(model.weathergen.simulate(members=count, seed=1))


def correlation(speed):
    return np.corrcoef(speed)[np.triu_indices(len(speed), 1)].mean()


def test_windiness_makes_sites_strong_and_calm_together():
    model, wanted = deflected_model(), correlation(speed_of(deflected()))
    without = model.assign(windiness_pattern=0 * model.windiness_pattern)
    found, lacking = ([correlation(m) for m in members(each, 8)] for each in (model, without))
    assert wanted - np.mean(lacking) > 4 * np.std(lacking)  # a record differs by one such
    assert abs(wanted - np.mean(found)) < 0.5 * (wanted - np.mean(lacking))


def test_windiness_is_the_same_in_any_chunks_and_parts():
    run, model = {"periods": 50, "members": 2, "seed": 1}, deflected_model()
    part = model.isel(station=[7, 3]).weathergen.simulate(chunks={"time": 7}, **run)
    assert_same(part, model.weathergen.simulate(**run).isel(station=[7, 3]))


def test_a_run_from_a_record_does_not_count_its_windiness_twice():
    record, model = deflected(), deflected_model()
    last = int(speed_of(record).mean(0)[200:].argsort()[-60]) + 200
    # With these the state holds still, so the first step should repeat the record's last.
    held = 0 * model.coefficients
    held[0, 1:3] = np.eye(2)
    still = model.assign(
        coefficients=held,
        innovation_covariance=1e-8 * model.innovation_covariance,
        residual_memory=0 * model.residual_memory + 1,
        fast_scale=1e-6 * model.fast_scale,
        slow_scale=1e-6 * model.slow_scale,
        residual_spread=0 * model.residual_spread + 0.01,
        surge_gain=0 * model.surge_gain,
        filter_gain=0 * model.filter_gain + 1,
        storminess_spread=0 * model.storminess_spread,
    )
    run = still.weathergen.simulate(initial=record.isel(time=slice(last + 1)), periods=1, seed=1)
    ratio = speed_of(run).mean() / speed_of(record)[:, last].mean()
    assert near(ratio, 1, 0.02)


@pytest.mark.parametrize("gain", [0.3, 0.6])
def test_steepening_adds_its_share_of_the_skewness(gain):
    rng = np.random.default_rng(0)
    speed = fronts().wind_speed.values[:, 0] + rng.normal(0, 0.7, 12_000)
    values = speed[None, None].astype(np.float32)
    added = steepening(values, np.arange(len(speed)), 8, gain)[0, 0] * speed.std()
    before, after = (np.mean(np.diff(x) ** 3) for x in (speed, speed + added))
    # The formula is of first order, and the push is under a tenth of the ramps.
    assert near((after / before - 1) / gain, 1, 0.25)


@pytest.mark.slow
def test_steepened_fronts_keep_the_skewness_of_a_vector_s_ramps(monkeypatch):
    def skewness(speed):
        return skew(np.diff(speed), axis=-1).mean(-1)

    def simulated():
        return skewness(members(gusts().weathergen.fit(modes=2), 9))

    wanted, polished = skewness(speed_of(gusts())), simulated()
    monkeypatch.setattr(fitting, "_polisher", lambda *_: None)  # it steepens, too
    plain = simulated()
    monkeypatch.setattr(balancing, "_LEAST_LOSS", np.inf)
    blunted = simulated()
    assert wanted - blunted.mean() > 4 * blunted.std(ddof=1) / 3  # standard errors
    for found in (polished, plain):
        assert abs(wanted - found.mean()) < 0.6 * (wanted - blunted.mean())
