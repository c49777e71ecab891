"""Artificial records whose motion, fronts, years and tails are known."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr
from scipy import fft, stats
from scipy.signal import lfilter

from tests.support import SPEED, red_noise

SIDE = 14


def as_record(speed, freq):
    """From (time, station) or (time, lat, lon)."""
    dims = ("station",) if speed.ndim == 2 else ("lat", "lon")
    coords = {dim: 0.25 * np.arange(n) for dim, n in zip(dims, speed.shape[1:], strict=True)}
    time = pd.date_range("1981-01-01", periods=len(speed), freq=freq)
    return xr.Dataset({"wind_speed": (("time", *dims), speed, SPEED)}, {"time": time} | coords)


@cache
def drifting(hours=2400, memory=0.93, blur=1.2, smoothings=0):
    """A pattern of small features that moves east by half a cell an hour."""
    size = SIDE + 12
    east, north = 2 * np.pi * fft.rfftfreq(size), 2 * np.pi * fft.fftfreq(size)[:, None]
    shocks = fft.rfft2(np.random.default_rng(0).standard_normal((hours + 200, size, size)))
    shocks *= np.exp(-(east**2 + north**2) * blur**2 / 2)
    for column, turn in enumerate(memory * np.exp(-0.5j * east)):
        for _ in range(1 + smoothings):
            shocks[..., column] = lfilter([1], [1, -turn], shocks[..., column], axis=0)
    field = fft.irfft2(shocks[200:], (size, size))[:, :SIDE, :SIDE]
    return as_record(8 * np.exp(0.3 * field / field.std()), "h")


@cache
def drifting_model(resample=True):
    return drifting().weathergen.fit(resample=resample)


@cache
def fronts(hours=12_000):
    """One site whose wind jumps up about once a day, and dies down slowly."""
    rng = np.random.default_rng(0)
    jumps = (rng.random(hours) < 0.04) * rng.exponential(2.0, hours)
    speed = lfilter([1], [1, -0.93], jumps) + 6 * np.exp(0.25 * red_noise(rng, hours, 0.99))
    return as_record(speed[:, None], "h")


def as_wind(vectors, freq):
    """From complex (time, station)."""
    record = as_record(abs(vectors), freq)
    parts = {"u": vectors.real, "v": vectors.imag}
    return xr.Dataset({n: (("time", "station"), x) for n, x in parts.items()}, record.coords)


@cache
def deflected(days=1500, sites=10):
    """One regional wind, which each site has at nearly its speed but turned its own way."""
    rng = np.random.default_rng(0)
    regional = red_noise(rng, (days, 2), 0.7) @ [5, 5j]
    size, turn = red_noise(rng, (days, 2, sites), 0.7).swapaxes(0, 1)
    return as_wind(regional[:, None] * np.exp(0.2 * size + 0.5j * turn), "D")


@cache
def deflected_model():
    with warnings.catch_warnings():  # no dial reaches speeds that are this much more alike
        warnings.filterwarnings("ignore", "The model misses the record in the differences between")
        return deflected().weathergen.fit(modes=2, regimes=1)


@cache
def gusts(hours=9000, sites=8):
    """Winds from all sides, which jump in speed about once a day, each on its own."""
    rng = np.random.default_rng(0)
    jumps = (rng.random((hours, sites)) < 0.04) * rng.exponential(1.0, (hours, sites))
    smooth = lfilter([0.2], [1, -0.8], red_noise(rng, (hours, sites, 2), 0.97) @ [4, 4j], axis=0)
    wind = 3 + smooth
    return as_wind(wind + lfilter([1], [1, -0.85], jumps, axis=0) * wind / abs(wind), "h")


@cache
def rough_storms(hours=30_000):
    """One wind that changes faster when it is strong, from whichever side it blows."""
    rng = np.random.default_rng(0)
    slow, fast = (red_noise(rng, (hours, 1, 2), memory) @ [1, 1j] for memory in (0.99, 0.8))
    return as_wind(6 * slow + (0.8 + abs(slow)) * fast, "h")


@cache
def rough_storms_model():
    return rough_storms().weathergen.fit(regimes=1)


@cache
def wild_storms(hours=30_000):
    """As `rough_storms`, but lulls are as rough as common winds, and only storms are rougher."""
    rng = np.random.default_rng(0)
    slow, fast = (red_noise(rng, (hours, 1, 2), memory) @ [1, 1j] for memory in (0.99, 0.8))
    return as_wind(6 * slow + (1.5 + 3 * (abs(slow) - 1.6).clip(0, 0.6)) * fast, "h")


@cache
def wild_storms_model():
    return wild_storms().weathergen.fit(regimes=1)


@cache
def gusty_or_meandering(hours=5000, sites=6):
    """One regional wind, which jumps in speed at even sites, and to its left at the others."""
    rng = np.random.default_rng(0)
    regional = red_noise(rng, (hours, 1, 2), 0.98) @ [5, 5j]
    along = np.where(np.arange(sites) % 2, 1j, 1) * regional / abs(regional)
    jumps = lfilter([0.8], [1, -0.6], rng.exponential(size=(hours, sites)) - 1, axis=0)
    own = red_noise(rng, (hours, sites, 2), 0.7) @ [0.4, 0.4j]
    return as_wind(regional + along * jumps + own, "h")


@cache
def unevenly_tied(days=5000, sites=8):
    """The speeds of the odd sites follow a regional wind's more closely than the others' do."""
    rng = np.random.default_rng(0)
    regional = red_noise(rng, (days, 1, 2), 0.7) @ [5, 5j]
    own = red_noise(rng, (days, sites, 2), 0.7) @ [2.5, 2.5j]
    powers = np.where(np.arange(sites) % 2, 0.2, -0.2)
    return as_wind((regional + own) * abs(regional / 6) ** powers, "D")


@cache
def lagging(hours=12_000):
    """Two sites. Beside a weather of its own, the second has the first's of two days before."""
    rng = np.random.default_rng(0)
    first, own = red_noise(rng, hours + 48, 0.98), red_noise(rng, hours, 0.9)
    return as_record(10 + np.column_stack([first[48:], own + first[:-48]]), "h")


def daily(years, seed, sites=1, memory=0.5):
    """Standard normal scores (day, site)."""
    return red_noise(np.random.default_rng(seed), (round(365.25 * years), sites), memory)


def tailed_speed(scores, shape):
    """Weibull speeds, whose top tenth is generalised Pareto with this shape."""
    beyond, bulk = stats.norm.sf(scores), stats.weibull_min(2, scale=8)
    threshold = bulk.isf(0.1)
    tail = threshold + stats.genpareto.isf(np.minimum(beyond / 0.1, 1), shape, scale=2.3)
    return np.where(beyond < 0.1, tail, bulk.isf(beyond))


def return_levels(daily_speed, periods):
    """The levels that annual maxima of (day,) pass once in so many years."""
    maxima = daily_speed[: len(daily_speed) // 365 * 365].reshape(-1, 365).max(1)
    return np.quantile(maxima, 1 - 1 / np.array(periods))


def tail_errors(shape, records, years=4000):
    """Relative errors (record, level) of the 50- and 500-year levels from 30-year records."""
    truth = tailed_speed(return_levels(daily(40_000, 10**6)[:, 0], [50, 500]), shape)
    found = []
    for seed in range(records):
        model = as_record(tailed_speed(daily(30, seed), shape), "D").weathergen.fit()
        run = model.weathergen.simulate(periods=365 * years, seed=seed)
        found.append(return_levels(run.wind_speed.values.ravel(), [50, 500]))
    return np.array(found) / truth - 1
