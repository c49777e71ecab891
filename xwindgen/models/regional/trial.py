"""Long runs of the fitted dynamics, which show the model's own law at fit time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from xwindgen.blocks import Arrays, Period, Weighed
from xwindgen.kernels.noise import Noise
from xwindgen.models.regional.parameters import WARMUP, Process
from xwindgen.models.regional.sampling import Sources, slow_stretches
from xwindgen.models.regional.simulation import Weather, joined, simulate_shared

_SAMPLE_SIZE = (2**15, 2**17)
_LARGEST_SAMPLE, _SAMPLE_VALUES = 2**19, 12_000_000  # of a small field; sites times draws
_MANY_SITES = 2048
_RUN_STEPS = 5_000_000
_RUN_VALUES = 1e8  # caps steps times modes
_MAX_MEMBERS = 64
_WARMUP_BLOCKS = 8


@dataclass(frozen=True)
class Course(Weighed):
    """What trial runs go through: the record's dates, their cycles' terms, and any covariates."""

    record: Period
    basis: np.ndarray
    inputs: Arrays


@dataclass(frozen=True)
class Trial(Weighed):
    """Draws from the model at the record's dates. `times` (draw,) indexes those.

    `slow` has the stretches of any slow texture.
    """

    times: np.ndarray
    weather: Weather
    slow: Sources | None


def with_warmup(process: Process) -> Process:
    """Warm up until the slowest part of the simulation has all but 0.25% of its variance."""
    dynamics = process.dynamics
    coefficients = np.tensordot(dynamics.regime_share, dynamics.coefficients, 1)[1:].T
    series, size = coefficients.shape
    rates = np.repeat(dynamics.memory_rate, series)
    lags = size - len(rates)
    companion = np.eye(size, k=-series)
    companion[:series] = coefficients
    companion[lags:] = rates[:, None] * np.tile(coefficients, (len(rates) // series, 1))
    companion[lags:, lags:] += np.diag(1 - rates)
    roots = [
        np.linalg.eigvals(companion),
        np.sort(np.abs(np.linalg.eigvals(dynamics.transition)))[:-1],
        1 - dynamics.filter_rate,
        dynamics.storminess_memory,
        *(np.roots([1, -first, -second]) for first, second in dynamics.minor_lags),
    ]
    steps = 3 / max(1 - np.abs(np.concatenate(roots)).max(), 1e-9)
    if process.library:
        steps = max(steps, _WARMUP_BLOCKS * int(process.library.block_steps))
    return replace(
        process, dynamics=replace(dynamics, warmup=np.array(int(np.clip(steps, *WARMUP))))
    )


def affordable_members(process: Process, course: Course) -> int:
    """How many times the record's dates can be simulated in a few seconds."""
    dynamics = process.dynamics
    modes = dynamics.leading + len(dynamics.minor_lags)
    cost = sum(stretch.length + 500 for stretch in course.record.stretches(int(dynamics.warmup)))
    return int(np.clip(min(_RUN_STEPS, _RUN_VALUES / modes) / cost, 1, _MAX_MEMBERS))


def effort(size: int, sites: int) -> int:
    """A large field gets half the `size` of a trial, as its fit is long enough already."""
    return size // (2 if sites > _MANY_SITES else 1)


def members(
    process: Process, course: Course, count: int, every_pace: bool = False
) -> Iterator[tuple[Noise, Weather]]:
    # The seed is fixed, so that a record always gives the same model.
    for noise in (Noise(2**63, member) for member in range(count)):
        yield (
            noise,
            simulate_shared(process, course.inputs, course.record, noise, None, every_pace)[0],
        )


def run_trial(process: Process, course: Course, sites: int, count: int | None = None) -> Trial:
    """Thin a long run, whose neighbouring steps would tell nearly the same."""
    steps = len(course.record.steps)
    # Every site pays for each draw, and a short record's own quantiles are far less sure anyway.
    size = np.clip(2 * steps, effort(_SAMPLE_SIZE[0], sites), _SAMPLE_SIZE[1])
    if count is None:  # the maps keep this run's chance for good, and a small field can afford less
        count = affordable_members(process, course)
        size = max(size, min(10 * steps, _LARGEST_SAMPLE, _SAMPLE_VALUES // sites))
    size = min(size // count + 1, steps)
    # Dealing the times out in turn covers every season and hour as evenly as the record does.
    deck = np.resize(np.random.default_rng(0).permutation(steps), (count, size))
    drawn, slow, library, record = [], [], process.library, course.record
    for (noise, weather), hand in zip(members(process, course, count), deck, strict=True):
        drawn.append(weather.at(hand))
        if library:
            found = slow_stretches(
                library, record.clock, record.steps // library.stride_steps, noise
            )
            slow.append([part[:, hand] for part in found])
    weather = joined(drawn)
    # A run holds too few swings and stormy spells to show their law, which is known.
    rng = np.random.default_rng(1)
    slow_factors = {
        name: rng.standard_normal(getattr(weather, name).shape, np.float32)
        for name in ("swing", "storminess")
    }
    stretches = Sources(*(np.hstack(part) for part in zip(*slow, strict=True))) if slow else None
    return Trial(deck.ravel(), weather._replace(**slow_factors), stretches)
