import numpy as np
import pytest
from scipy import stats

from tests.models.regional.records import daily, tailed_speed
from xwindgen.margins.tails import Peaks, Storms, Tails
from xwindgen.margins.years import Months
from xwindgen.records.clock import Clock

CLOCK = Clock.of_frequency("D")


def independent_days(years, sites, shape):
    return tailed_speed(daily(years, 0, sites, memory=0), shape).T.astype("f4")


def tails_of(speed, independent):
    storms = Storms.of(CLOCK, speed.shape[1])
    peaks = Peaks.of(speed, storms)
    return Tails(storms, peaks.tally(), independent, np.zeros(0)), peaks


@pytest.mark.parametrize("shape", [-0.2, 0.0, 0.2])
def test_levels_are_those_of_the_known_tail(shape):
    tails, peaks = tails_of(independent_days(30, 100, shape), 100)
    wanted = tailed_speed(stats.norm.isf(1 / tails.storms.periods), shape)
    errors = (tails.levels(peaks) / wanted - 1)[:, tails.storms.periods < 500 * 365]
    assert (np.abs(errors.mean(0)) < 0.05).all()
    other = tailed_speed(stats.norm.isf(1 / tails.storms.periods[-1]), shape + 0.1)
    assert tails.levels(peaks)[:, -1].mean() < 0.9 * other


def test_a_short_record_gives_no_site_a_wild_shape():
    tails, peaks = tails_of(independent_days(4, 300, -0.1), 300)
    assert peaks.shape.max() > 0.25
    assert tails.shapes(peaks).max() < 0.1


def test_sites_of_another_kind_keep_their_own_shape():
    light = independent_days(30, 40, -0.2)
    tails, peaks = tails_of(np.vstack([light, np.exp(daily(30, 1, 40).T).astype("f4")]), 80)
    assert tails.shapes(peaks)[:40].mean() < -0.15
    assert tails.shapes(peaks)[40:].mean() > 0.15


def test_one_storm_is_one_peak_whatever_the_gaps_and_the_rounding():
    series = np.zeros(4000)
    series[[100, 101, 102, 500, 502, 900]] = 9, 12, 12, 8, 10, 7
    series[501] = np.nan
    assert Storms.of(CLOCK, len(series)).peaks(series, 5).tolist() == [7, 10, 12]


def test_a_steady_climate_is_rarely_said_to_shift():
    speed = 7 + daily(20, 0, 1500).T
    shifts = Months(CLOCK, np.arange(speed.shape[1])).shifts(speed, 1)
    assert np.count_nonzero(shifts.size) <= stats.binom.isf(1e-3, 1500, 1e-3)
    moved = speed[:50] + 0.6 * (np.arange(speed.shape[1]) > 3000)
    assert Months(CLOCK, np.arange(speed.shape[1])).shifts(moved, 1).size.all()
