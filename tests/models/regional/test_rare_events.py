"""Windy and calm years, trends and breaks, and the levels of rare storms."""

import numpy as np
import pytest

from tests.models.regional.records import as_record, daily, tail_errors
from tests.support import near, red_noise
from xwindgen.models.regional import swings

YEARS = 40


def annual_spread(speed):
    """Of the means of (..., day)."""
    return speed[..., : 365 * YEARS].reshape(*speed.shape[:-1], YEARS, 365).mean(-1).std(-1, ddof=1)


def member_spreads(model):
    return annual_spread(model.weathergen.simulate(members=20, seed=1).wind_speed.values[:, 0])


@pytest.mark.slow
def test_years_swing_as_much_as_the_records(monkeypatch):
    scores = daily(YEARS + 0.1, 0)
    level = red_noise(np.random.default_rng(1), YEARS + 1, 0.2).repeat(365)[: len(scores), None]
    record = as_record(7 * np.exp(0.3 * scores + 0.08 * level), "D")
    wanted, spreads = (
        annual_spread(record.wind_speed.values[:, 0]),
        member_spreads(record.weathergen.fit()),
    )
    assert near(spreads.mean(), wanted, spreads.std())
    monkeypatch.setattr(swings, "_FEWEST_YEARS", 1000)
    assert member_spreads(record.weathergen.fit()).mean() < wanted - spreads.std()


@pytest.mark.parametrize("kind", [pytest.param("trend", marks=pytest.mark.slow), "break"])
def test_a_trend_or_a_break_is_reported_and_is_not_simulated_as_variability(kind):
    steady = 7 * np.exp(0.3 * daily(YEARS + 0.1, 0, sites=2))
    course = np.linspace(0, 1, len(steady))
    changed = steady + np.outer(course if kind == "trend" else course > 0.61, [1.5, 0])
    counts = "trend at 1 site.* break at 0" if kind == "trend" else "trend at 0 site.* break at 1"
    with pytest.warns(UserWarning, match=counts):
        model = as_record(changed, "D").weathergen.fit()
    assert near(model.record_shift[0], 1.5, 0.4)  # four standard errors of a trend
    assert model.record_break.values.tolist() == [2005 * (kind == "break"), 0]
    assert model.record_shift[1] == 0
    spreads, true, apparent = (
        member_spreads(model),
        *map(annual_spread, (steady[:, 0], changed[:, 0])),
    )
    assert abs(spreads.mean() - true) < 0.25 * (apparent - true)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [-0.2, 0.0, 0.2])
def test_return_levels_of_a_known_tail_are_unbiased(shape):
    errors = tail_errors(shape, records=6)
    chance = 2 * errors.std(0, ddof=1) / np.sqrt(len(errors))
    assert (np.abs(errors.mean(0)) < np.array([0.05, 0.1]) + chance).all()
