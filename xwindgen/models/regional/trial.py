"""Long runs of the fitted dynamics, which show the model's own law at fit time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xwindgen.blocks import Arrays, Period, Weighed
from xwindgen.kernels.noise import Noise
from xwindgen.models.regional.dynamics import with_level
from xwindgen.models.regional.simulation import blend, simulate_shared
from xwindgen.records.calendars import DAY

_SAMPLE_SIZE = (2**15, 2**17)
_RUN_STEPS = 2_000_000
_RUN_VALUES = 1e8  # caps steps times modes
_MAX_MEMBERS = 64
WARMUP = (100, 50_000)
_STORMINESS_SPAN = 10 * DAY
_GUST_STEPS = 4
# The record's modes have a mean square of 1.
_DRIFT, _RUNAWAY = 1.15, 2.5
_DAMPINGS = (1.0, 0.998, 0.99, 0.97, 0.9, 0.7, 0.0)


@dataclass(frozen=True)
class Trial(Weighed):
    """Draws from the model at the record's dates. `times` (draw,) indexes those."""

    times: np.ndarray
    modes: np.ndarray
    storminess: np.ndarray


def stabilise(dynamics: Arrays, record: Period) -> Arrays:
    """Complete the dynamics, and rein them in where they drift further than the record does.

    Regimes that follow the weather feed back on it, which the likelihood, looking one step
    ahead, does not see.
    """
    span = max(_STORMINESS_SPAN / record.clock.mean_step, 1)
    shared = dynamics | {
        "filter_rate": np.zeros(0),
        "filter_gain": np.zeros(0),
        "storminess_memory": np.exp(-1 / np.array([span, _GUST_STEPS])),
        "storminess_spread": np.zeros(2),
    }
    pull, dampings = dynamics["level_pull"], iter(_DAMPINGS)
    damping = next(dampings)
    while True:
        shared["coefficients"] = with_level(damping * dynamics["fast_coefficients"], pull)
        shared["warmup"] = warmup(shared)
        modes = _leading_modes(shared, record)
        power = np.square(modes).mean(1)
        drifting = (power > _DRIFT) & (pull.sum(0) > 0.15)
        pinned = (np.abs(modes) >= 0.999 * shared["mode_bound"][:, None]).mean(1).max() > 1e-3
        if drifting.any():
            pull = pull * np.where(drifting, np.clip(1 / power, 0.5, 0.8), 1)
        elif damping and (pinned or power.max() > _RUNAWAY):
            damping = next(dampings)
        else:
            return shared | {"whitening": _whitening(modes, len(shared["mode_share"]))}


def _whitening(leading: np.ndarray, count: int) -> np.ndarray:
    """Makes simulated modes uncorrelated and of unit variance, as the record's are."""
    variance, vectors = np.linalg.eigh(np.atleast_2d(np.cov(leading)))
    whitening = np.eye(count, dtype=np.float32)
    whitening[: len(leading), : len(leading)] = vectors / np.sqrt(variance) @ vectors.T
    return whitening


def _leading_modes(shared: Arrays, record: Period) -> np.ndarray:
    alone = shared | {"minor_lags": np.zeros((0, 2)), "minor_spread": shared["minor_spread"][:, :0]}
    count = affordable_members(alone, record) // 4 + 1
    return np.concatenate([member["modes"] for member in members(alone, record, count)], 1)


def warmup(shared: Arrays) -> np.ndarray:
    """Steps until the slowest part of the simulation has all but 0.25% of its variance."""
    coefficients = np.tensordot(shared["regime_share"], shared["coefficients"], 1)[1:].T
    series, size = coefficients.shape
    rates = np.repeat(shared["memory_rate"], series)
    lags = size - len(rates)
    companion = np.eye(size, k=-series)
    companion[:series] = coefficients
    companion[lags:] = rates[:, None] * np.tile(coefficients, (len(rates) // series, 1))
    companion[lags:, lags:] += np.diag(1 - rates)
    roots = [
        np.linalg.eigvals(companion),
        np.sort(np.abs(np.linalg.eigvals(shared["transition"])))[:-1],
        1 - shared["filter_rate"],
        shared["storminess_memory"],
        *(np.roots([1, -first, -second]) for first, second in shared["minor_lags"]),
    ]
    slowest = np.abs(np.concatenate(roots)).max()
    return np.array(int(np.clip(3 / max(1 - slowest, 1e-9), *WARMUP)))


def affordable_members(shared: Arrays, record: Period) -> int:
    """How many times the record's dates can be simulated in a second or two."""
    modes = shared["coefficients"].shape[2] + len(shared["minor_lags"])
    cost = sum(stretch.length + 500 for stretch in record.stretches(int(shared["warmup"])))
    return int(np.clip(min(_RUN_STEPS, _RUN_VALUES / modes) / cost, 1, _MAX_MEMBERS))


def members(shared: Arrays, record: Period, count: int) -> Iterator[Arrays]:
    # The seed is fixed, so that a record always gives the same model.
    for member in range(count):
        yield simulate_shared(shared, record, Noise(2**63, member), None)[0]


def run_trial(shared: Arrays, record: Period) -> Trial:
    """Thin a long run, whose neighbouring steps would tell nearly the same."""
    count = affordable_members(shared, record)
    # Every site pays for each draw, and a short record's own quantiles are far less sure anyway.
    draws = np.clip(2 * len(record.steps), *_SAMPLE_SIZE)
    size = min(draws // count + 1, len(record.steps))
    # Dealing the times out in turn covers every season and hour as evenly as the record does.
    deck = np.resize(np.random.default_rng(0).permutation(len(record.steps)), (count, size))
    hands = [
        (
            member["modes"][:, hand],
            blend(shared["storminess_spread"], member["storminess"][..., hand]),
        )
        for member, hand in zip(members(shared, record, count), deck, strict=True)
    ]
    modes, storminess = (np.concatenate(part, 1) for part in zip(*hands, strict=True))
    return Trial(deck.ravel(), modes, storminess)
