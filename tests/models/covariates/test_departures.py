import numpy as np

from tests.support import red_noise
from xwindgen.margins.vectors import magnitude
from xwindgen.models.covariates.departures import cancel, combine, fit_combination, fit_removal
from xwindgen.models.parts.refining import refine

HOURS = np.arange(24_000)
DAYS = 24.0 * (np.arange(1000)[:, None] + [0, 1])


def noise(seed, memory=0.8):
    return red_noise(np.random.default_rng(seed), (len(HOURS), 2), memory).T[None].astype("f4")


def daily(values):
    return values.reshape(1, 2, -1, 24).mean(-1)


def test_daily_means_cancel_only_if_the_records_do():
    free = noise(0)
    assert fit_removal(free, DAYS, HOURS).max() < 0.06  # three standard errors
    removal = fit_removal(free - refine(daily(free), DAYS, HOURS), DAYS, HOURS)
    cancelled = cancel({"departure_removal": removal}, noise(1), DAYS, HOURS, HOURS)
    assert np.abs(daily(cancelled)).max() < 1e-4


def test_departures_that_turn_the_wind_keep_its_speed_steady():
    def ramps(values):
        return np.array([np.diff(values).std(), np.diff(magnitude(values)).std()])

    def weather(seed):
        slow, fast = 6 * noise(seed, 0.995), noise(seed + 1)
        wind = (slow[:, 0] + 1j * slow[:, 1]) * np.exp(0.08 * fast[:, 0] + 0.15j * fast[:, 1])
        return np.stack([wind.real, wind.imag], 1), slow

    record, mean = weather(0)
    other = np.subtract(*weather(2))
    sites = fit_combination(record, mean, [5000, 9000], HOURS)
    # These ramps are known to about 2%.
    np.testing.assert_allclose(ramps(combine(sites, mean, other)), ramps(record), rtol=0.06)
    assert ramps(mean + other)[1] > 1.12 * ramps(record)[1]
