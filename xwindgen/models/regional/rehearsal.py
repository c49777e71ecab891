"""Run the model at a few sites while it is being fitted."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from xwindgen.kernels.noise import Noise
from xwindgen.margins.tails import Storms, Tails, ladder_of
from xwindgen.margins.vectors import magnitude
from xwindgen.models.regional import trial
from xwindgen.models.regional.parameters import Process
from xwindgen.models.regional.rendering import Driver, Sites, render
from xwindgen.models.regional.scores import Scored
from xwindgen.models.regional.simulation import Weather
from xwindgen.models.regional.sites import Decomposed, fit_batch, unmapped
from xwindgen.models.regional.stability import Settled

_TAIL_SITES = 8
_ANCHOR_DRAWS = 2**18


@dataclass(frozen=True)
class Member:
    """One trial run on the record's dates, which can be rendered at any sites."""

    process: Process
    course: trial.Course
    noise: Noise
    weather: Weather
    driver: Driver

    def render(self, sites: Sites) -> np.ndarray:
        return render(sites, self.process.library, self.course.record, self.noise, self.driver)


def members(process: Process, course: trial.Course, count: int) -> Iterator[Member]:
    for noise, weather in trial.members(process, course, count):
        driver = Driver.of(weather, process.dynamics, course.basis)
        yield Member(process, course, noise, weather, driver)


def speeds(
    sites: Sites, process: Process, course: trial.Course, count: int
) -> Iterator[tuple[Weather, np.ndarray]]:
    """The weather and the speed (site, time) of `count` members on the record's dates."""
    for member in members(process, course, count):
        yield member.weather, magnitude(member.render(sites))


def fit_tails(
    probes: Scored,
    swing_pattern: np.ndarray,
    record: Decomposed,
    settled: Settled,
    draws: trial.Trial,
    storms: Storms,
    tally: np.ndarray,
) -> Tails | None:
    """Measure the model's own return levels, which the last map takes to the record's."""
    process, course = settled.process, record.course
    if process.dynamics.departures:  # they have no storms
        return None
    some = slice(None, None, 1 + (len(probes.ids) - 1) // _TAIL_SITES)
    probes = probes[some]
    fitted = fit_batch(probes, swing_pattern[some], record, settled, draws, None)
    raw = unmapped(probes, fitted.scoring, fitted.swing_pattern).finish
    sites = replace(fitted, finish=replace(raw, log_gain_cycle=fitted.finish.log_gain_cycle))
    count, rng = trial.affordable_members(process, course), np.random.default_rng(0)
    peaks, sample = [], []
    for _, speed in speeds(sites, process, course, count):
        lows = storms.level(speed, 6)
        peaks.append([storms.peaks(*site) for site in zip(speed, lows, strict=True)])
        sample.append(rng.choice(speed, min(speed.shape[1], _ANCHOR_DRAWS // count), False, axis=1))
    low, width = storms.anchors(np.concatenate(sample, 1))
    varying = np.flatnonzero(width > 0)
    scaled = [(member[site] - low[site]) / width[site] for member in peaks for site in varying]
    steps = count * len(course.record.steps)
    ladder = ladder_of(np.concatenate([[], *scaled]), steps, len(varying), storms.periods)
    variance = record.modes.variance
    independent = variance.sum() ** 2 / np.square(variance).sum() / probes.values.shape[1]
    return Tails(storms, tally, max(float(independent), 1), ladder)
