"""Each site's parameters: its loadings, and the maps from the model's own law to the record's.

The maps are fixed at fit time. Ranking an ensemble instead would tie its values to its size.
"""

import numpy as np

from xwindgen.blocks import Arrays, join_sites
from xwindgen.margins.cycles import CycleFitter, evaluate
from xwindgen.margins.directions import SECTORS, fit_turns
from xwindgen.margins.quantiles import floor_of, quantiles, speed_map, tabulate, with_tails
from xwindgen.margins.vectors import magnitude
from xwindgen.models.regional.dynamics import reflection
from xwindgen.models.regional.modes import Coverage, Modes
from xwindgen.models.regional.rendering import MAX_RESIDUAL_MEMORY, raw_speed, restore
from xwindgen.models.regional.scores import Scored
from xwindgen.models.regional.trial import Trial

_BATCH = 32
_NEGLIGIBLE_RESIDUAL = 2e-3


def fit_sites(
    scored: Scored,
    modes: Modes,
    covered: Coverage,
    shared: Arrays,
    trial: Trial,
    basis: np.ndarray,
    steps: np.ndarray,
) -> Arrays:
    """Every per-site parameter of one tile."""
    parts = []
    for start in range(0, len(scored.ids), _BATCH):
        batch = scored[start : start + _BATCH]
        sites = regress(batch, modes, covered, shared["whitening"], steps)
        sites["loadings"] *= shared["mode_gain"].astype(np.float32)
        sites["residual_spread"] *= float(shared["residual_gain"])
        scores = evaluate(sites["loadings"], trial.modes)
        shocks = np.random.default_rng(0).standard_normal(scores.shape[1:], np.float32)
        scores += sites["residual_spread"][..., None] * shocks
        parts.append(sites | fit_maps(batch, sites, scores, trial.times, trial.storminess, basis))
    return join_sites(parts)


def regress(
    scored: Scored, modes: Modes, covered: Coverage, whitening: np.ndarray, steps: np.ndarray
) -> Arrays:
    """Split the scores into the modes and a residual."""
    scores = scored.scores[..., covered.times]
    scores -= scores.mean(-1, keepdims=True)
    loadings = evaluate(scores, modes.series.T) / np.float32(len(covered.times))
    scores -= evaluate(loadings, modes.series)
    spread = scores.std(-1)
    pairs = np.flatnonzero(np.diff(steps[covered.times]) == 1)
    memory = reflection(scores[..., pairs], scores[..., pairs + 1])
    return {
        "mean_cycle": scored.mean,
        "log_spread_cycle": scored.log_spread,
        "loadings": evaluate(loadings, whitening),
        "residual_spread": np.where(spread > _NEGLIGIBLE_RESIDUAL, spread, 0),
        "residual_memory": memory.clip(0, MAX_RESIDUAL_MEMORY),
    }


def fit_maps(
    scored: Scored,
    sites: Arrays,
    scores: np.ndarray,
    times: np.ndarray,
    storminess: np.ndarray,
    basis: np.ndarray,
) -> Arrays:
    """Fit the maps in the order they apply, given `scores` simulated at the record's `times`."""
    anomaly = tabulate(*with_tails(quantiles(scores, scored.levels), scored.anomalies))
    actual = magnitude(scored.values)
    maps = {
        "anomaly_span": anomaly.span,
        "anomaly_table": anomaly.values,
        "log_gain_cycle": np.zeros((len(actual), len(basis)), np.float32),
        "turn_table": np.zeros((len(actual), SECTORS + 1), np.float32),
        "floor": floor_of(actual),
    }
    # A site is compared with the model only at the times when it was observed.
    drawn_basis, seen = basis[:, times], scored.observed[:, times]
    values = restore(sites | maps, scores, drawn_basis)
    # Regimes that favour a season shift its mean, which the cycle had right already.
    fitter = CycleFitter(drawn_basis, seen)
    shift = scored.mean - fitter.mean(values)
    maps["mean_cycle"] = scored.mean + shift
    values = np.where(seen[:, None], values + evaluate(shift, drawn_basis), np.float32(np.nan))
    if values.shape[1] == 2:
        want = CycleFitter(basis, scored.observed).log_mean(actual[:, None])
        have = fitter.log_mean(magnitude(values)[:, None])
        maps["log_gain_cycle"] = (want - have)[:, 0]
    raw = raw_speed(sites | maps, values, drawn_basis, storminess)
    speed = speed_map(raw, scored.values)
    if values.shape[1] == 2:  # what becomes a calm has no part in the rose
        blowing = (raw > speed.span[:, :1])[:, None]
        maps["turn_table"] = fit_turns(values * blowing, scored.values)
    return maps | {"speed_span": speed.span, "speed_table": speed.values}
