"""Long runs of the fitted dynamics, which show the model's own law at fit time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from xwindgen.blocks import Arrays, Period, Weighed
from xwindgen.kernels.noise import Noise
from xwindgen.models.regional.dynamics import Estimated, with_level
from xwindgen.models.regional.parameters import (
    WARMUP,
    Dynamics,
)
from xwindgen.models.regional.simulation import Weather, blend, simulate_shared

_SAMPLE_SIZE = (2**15, 2**17)
_RUN_STEPS = 2_000_000
_RUN_VALUES = 1e8  # caps steps times modes
_MAX_MEMBERS = 64
# The record's modes have a mean square of 1.
_DRIFT, _RUNAWAY = 1.15, 2.5
_DAMPINGS = (1.0, 0.998, 0.99, 0.97, 0.9, 0.7, 0.0)


@dataclass(frozen=True)
class Trial(Weighed):
    """Draws from the model at the record's dates. `times` (draw,) indexes those."""

    times: np.ndarray
    modes: np.ndarray
    storminess: np.ndarray


@dataclass(frozen=True)
class Course(Weighed):
    """What trial runs go through: the record's dates, their cycles' terms, and any covariates."""

    record: Period
    basis: np.ndarray
    inputs: Arrays


@dataclass(frozen=True)
class Settled(Weighed):
    """Dynamics that are safe to run, and the factors on the sites' loadings that suit them."""

    dynamics: Dynamics
    whitening: np.ndarray
    mode_gain: np.ndarray
    residual_gain: float = 1.0


def stabilise(estimated: Estimated, course: Course) -> Settled:
    """Rein the dynamics in where they drift further than the record does.

    Regimes that follow the weather feed back on it, which the likelihood, looking one step
    ahead, does not see.
    """
    dynamics, pull, dampings = estimated.dynamics, estimated.level_pull, iter(_DAMPINGS)
    damping = next(dampings)
    while True:
        coefficients = with_level(damping * estimated.fast_coefficients, pull)
        dynamics = with_warmup(replace(dynamics, coefficients=coefficients))
        modes = _leading_modes(dynamics, course)
        power = np.square(modes).mean(1)
        drifting = (power > _DRIFT) & (pull.sum(0) > 0.15)
        pinned = (np.abs(modes) >= 0.999 * dynamics.mode_bound[:, None]).mean(1).max() > 1e-3
        if drifting.any():
            pull = pull * np.where(drifting, np.clip(1 / power, 0.5, 0.8), 1)
        elif damping and (pinned or power.max() > _RUNAWAY):
            damping = next(dampings)
        else:
            count = len(estimated.findings.mode_share)
            return Settled(dynamics, _whitening(modes, count), np.ones(count))


def _whitening(leading: np.ndarray, count: int) -> np.ndarray:
    """Makes simulated modes uncorrelated and of unit variance, as the record's are."""
    variance, vectors = np.linalg.eigh(np.atleast_2d(np.cov(leading)))
    whitening = np.eye(count, dtype=np.float32)
    whitening[: len(leading), : len(leading)] = vectors / np.sqrt(variance) @ vectors.T
    return whitening


def _leading_modes(dynamics: Dynamics, course: Course) -> np.ndarray:
    alone = replace(
        dynamics, minor_lags=np.zeros((0, 2)), minor_spread=dynamics.minor_spread[:, :0]
    )
    count = affordable_members(alone, course) // 4 + 1
    return np.concatenate([member.modes for member in members(alone, course, count)], 1)


def with_warmup(dynamics: Dynamics) -> Dynamics:
    """Warm up until the slowest part of the simulation has all but 0.25% of its variance."""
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
    slowest = np.abs(np.concatenate(roots)).max()
    return replace(dynamics, warmup=np.array(int(np.clip(3 / max(1 - slowest, 1e-9), *WARMUP))))


def affordable_members(dynamics: Dynamics, course: Course) -> int:
    """How many times the record's dates can be simulated in a second or two."""
    modes = dynamics.leading + len(dynamics.minor_lags)
    cost = sum(stretch.length + 500 for stretch in course.record.stretches(int(dynamics.warmup)))
    return int(np.clip(min(_RUN_STEPS, _RUN_VALUES / modes) / cost, 1, _MAX_MEMBERS))


def members(dynamics: Dynamics, course: Course, count: int) -> Iterator[Weather]:
    # The seed is fixed, so that a record always gives the same model.
    for member in range(count):
        yield simulate_shared(dynamics, course.inputs, course.record, Noise(2**63, member), None)[0]


def run_trial(settled: Settled, course: Course) -> Trial:
    """Thin a long run, whose neighbouring steps would tell nearly the same."""
    dynamics = settled.dynamics
    count = affordable_members(dynamics, course)
    # Every site pays for each draw, and a short record's own quantiles are far less sure anyway.
    draws = np.clip(2 * len(course.record.steps), *_SAMPLE_SIZE)
    size = min(draws // count + 1, len(course.record.steps))
    # Dealing the times out in turn covers every season and hour as evenly as the record does.
    deck = np.resize(np.random.default_rng(0).permutation(len(course.record.steps)), (count, size))
    hands = [
        (
            member.modes[:, hand],
            blend(dynamics.storminess_spread, member.storminess[..., hand]),
        )
        for member, hand in zip(members(dynamics, course, count), deck, strict=True)
    ]
    modes, storminess = (np.concatenate(part, 1) for part in zip(*hands, strict=True))
    return Trial(deck.ravel(), modes, storminess)
