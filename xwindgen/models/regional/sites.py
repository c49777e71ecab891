"""Each site's parameters: its loadings, and the maps from the model's own law to the record's.

The maps are fixed at fit time. Ranking an ensemble instead would tie its values to its size.
"""

from dataclasses import replace

import numpy as np

from xwindgen.blocks import Arrays, join_sites
from xwindgen.margins.cycles import CycleFitter, evaluate
from xwindgen.margins.quantiles import floor_of, quantiles, speed_map, tabulate, with_tails
from xwindgen.margins.rose import SECTORS, fit_turns
from xwindgen.margins.vectors import magnitude
from xwindgen.models.parts.modes import Coverage, Modes
from xwindgen.models.regional.dynamics import reflection
from xwindgen.models.regional.parameters import (
    Cycles,
    Finish,
    Loadings,
)
from xwindgen.models.regional.rendering import MAX_RESIDUAL_MEMORY, raw_speed, restore
from xwindgen.models.regional.scores import Scored
from xwindgen.models.regional.trial import Course, Settled, Trial

_BATCH = 32
_NEGLIGIBLE_RESIDUAL = 2e-3


def fit_sites(
    scored: Scored,
    modes: Modes,
    covered: Coverage,
    settled: Settled,
    trial: Trial,
    course: Course,
) -> Arrays:
    """One tile's `Loadings`, `Cycles` and `Finish`."""
    parts = []
    for start in range(0, len(scored.ids), _BATCH):
        batch = scored[start : start + _BATCH]
        found = regress(batch, modes, covered, settled.whitening, course.record.steps)
        loadings = replace(
            found,
            loadings=found.loadings * settled.mode_gain.astype(np.float32),
            residual_spread=found.residual_spread * settled.residual_gain,
        )
        scores = evaluate(loadings.loadings, trial.modes)
        shocks = np.random.default_rng(0).standard_normal(scores.shape[1:], np.float32)
        scores += loadings.residual_spread[..., None] * shocks
        cycles, finish = fit_maps(
            batch, loadings, scores, trial.times, trial.storminess, course.basis
        )
        parts.append(loadings.arrays() | cycles.arrays() | finish.arrays())
    return join_sites(parts)


def regress(
    scored: Scored, modes: Modes, covered: Coverage, whitening: np.ndarray, steps: np.ndarray
) -> Loadings:
    """Split the scores into the modes and a residual."""
    scores = scored.scores[..., covered.times]
    scores -= scores.mean(-1, keepdims=True)
    loadings = evaluate(scores, modes.series.T) / np.float32(len(covered.times))
    scores -= evaluate(loadings, modes.series)
    spread = scores.std(-1)
    pairs = np.flatnonzero(np.diff(steps[covered.times]) == 1)
    memory = reflection(scores[..., pairs], scores[..., pairs + 1])
    return Loadings(
        loadings=evaluate(loadings, whitening),
        residual_spread=np.where(spread > _NEGLIGIBLE_RESIDUAL, spread, 0),
        residual_memory=memory.clip(0, MAX_RESIDUAL_MEMORY),
    )


def fit_maps(
    scored: Scored,
    loadings: Loadings,
    scores: np.ndarray,
    times: np.ndarray,
    storminess: np.ndarray,
    basis: np.ndarray,
) -> tuple[Cycles, Finish]:
    """Fit the maps in the order they apply, given `scores` simulated at the record's `times`."""
    anomaly = tabulate(*with_tails(quantiles(scores, scored.levels), scored.anomalies))
    actual = magnitude(scored.values)
    cycles = Cycles(
        anomaly_span=anomaly.span,
        anomaly_table=anomaly.values,
        log_spread_cycle=scored.log_spread,
        mean_cycle=scored.mean,
    )
    log_gain = np.zeros((len(actual), len(basis)), np.float32)
    turns = np.zeros((len(actual), SECTORS + 1), np.float32)
    # A site is compared with the model only at the times when it was observed.
    drawn_basis, seen = basis[:, times], scored.observed[:, times]
    values = restore(cycles, scores, drawn_basis)
    # Regimes that favour a season shift its mean, which the cycle had right already.
    fitter = CycleFitter(drawn_basis, seen)
    shift = scored.mean - fitter.mean(values)
    values = np.where(seen[:, None], values + evaluate(shift, drawn_basis), np.float32(np.nan))
    if values.shape[1] == 2:
        want = CycleFitter(basis, scored.observed).log_mean(actual[:, None])
        have = fitter.log_mean(magnitude(values)[:, None])
        log_gain = (want - have)[:, 0]
    raw = raw_speed(log_gain, loadings, values, drawn_basis, storminess)
    speed = speed_map(raw, scored.values)
    if values.shape[1] == 2:  # what becomes a calm has no part in the rose
        blowing = (raw > speed.span[:, :1])[:, None]
        turns = fit_turns(values * blowing, scored.values)
    return replace(cycles, mean_cycle=scored.mean + shift), Finish(
        log_gain_cycle=log_gain,
        turn_table=turns,
        speed_span=speed.span,
        speed_table=speed.values,
        floor=floor_of(actual),
    )
