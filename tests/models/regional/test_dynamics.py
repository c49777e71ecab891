"""What one step's lags would miss: storms that are rough, and weather that takes days to pass."""

from functools import partial

import numpy as np
import pytest

from tests.models.regional.records import (
    lagging,
    rough_storms,
    rough_storms_model,
    wild_storms,
    wild_storms_model,
)
from tests.support import assert_same
from xwindgen.models.regional import dynamics, surges
from xwindgen.models.regional.parameters import Dynamics


def speeds(wind):
    speed = wind.wind_speed if "wind_speed" in wind else np.hypot(wind.u, wind.v)
    return speed.transpose(..., "station", "time").values


def errors(statistic, record, model):
    """How far the record lies from 12 members, in their standard deviations."""
    found = [statistic(member) for member in speeds(model.weathergen.simulate(members=12, seed=1))]
    return abs(statistic(speeds(record)) - np.mean(found)) / np.std(found, ddof=1)


def roughness_of_storms(speed, shares=(0, 0.3, 0.7)):
    """Above the last of those quantiles, against that between the first two."""
    level, change = speed[0, 1:] + speed[0, :-1], abs(np.diff(speed[0]))
    lowest, low, high = np.quantile(level, shares)
    return change[level > high].mean() / change[(lowest <= level) & (level < low)].mean()


def test_surges_make_storms_as_rough_as_the_record_s():
    model = rough_storms_model()
    without = model.assign(surge_gain=0 * model.surge_gain)
    found, lacking = (errors(roughness_of_storms, rough_storms(), m) for m in (model, without))
    assert lacking > 4
    assert found < lacking / 2


@pytest.mark.slow
def test_storms_alone_can_be_rougher():
    model, roughness = wild_storms_model(), partial(roughness_of_storms, shares=(0.3, 0.7, 0.85))
    without = model.assign(surge_gain=model.surge_gain * [1, 1, 0])
    found, lacking = (errors(roughness, wild_storms(), m) for m in (model, without))
    assert lacking > 4
    assert found < lacking - 2  # the last map takes back a part of any gain


def test_surges_are_the_same_in_any_chunks():
    run, model = {"periods": 50, "members": 2, "seed": 1}, rough_storms_model()
    chunked = model.weathergen.simulate(chunks={"time": 7}, **run)
    assert_same(chunked, model.weathergen.simulate(**run))


def test_the_modes_behind_an_initial_record_are_found_again():
    stored = {name: v.values for name, v in rough_storms_model().items()}
    fitted = Dynamics.read(stored | {"surge_gain": np.array([0.4, 0.05, 0.4])})
    modes = (rough_storms().to_dataarray().values[:, :500, 0] / 6).astype(np.float32)
    made, past = surges.scaled(fitted, modes, np.zeros((2, 2)))
    assert abs(made - modes).max() > 0.1
    for found, expected in zip(surges.unscaled(fitted, made), (modes, past), strict=True):
        np.testing.assert_allclose(found, expected, atol=0.01)


@pytest.mark.filterwarnings("ignore:The model misses")
def test_a_site_follows_another_days_later(monkeypatch):
    def following(speed):
        return np.corrcoef(speed[0, :-48], speed[1, 48:])[0, 1]

    def fit():
        return lagging().weathergen.fit(regimes=1, resample=False)

    found = errors(following, lagging(), fit())
    monkeypatch.setattr(dynamics, "_SPANS_PER_MODE", np.inf)
    alone = errors(following, lagging(), fit())
    assert alone > 4
    assert found < alone - 2  # running means can only come near to a sharp delay
