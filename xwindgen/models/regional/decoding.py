"""Find the regimes of a record: take it forward to the leading modes, and smooth the chain."""

import numpy as np

from xwindgen.blocks import Arrays, Tile, select_sites
from xwindgen.kernels import switching_var
from xwindgen.margins.cycles import evaluate
from xwindgen.margins.quantiles import normal_levels
from xwindgen.models.base import Observed, require_all_sites
from xwindgen.models.parts import modes, var
from xwindgen.models.parts.calendar import calendar_features
from xwindgen.models.regional.parameters import (
    Cycles,
    Dynamics,
    Findings,
    Projection,
)
from xwindgen.models.regional.scores import Scored, normal_scores
from xwindgen.records.clock import Clock

_FEWEST_VALUES = 3  # a site with fewer counts as missing, and has no anomaly


def forward_maps(
    scored: Scored, covered: modes.Coverage, mixture: np.ndarray, found: modes.Modes, leading: int
) -> Projection:
    projection = modes.patterns(scored, covered, mixture) @ found.rotation[:leading].T
    return Projection(
        record_mean_cycle=scored.mean,
        record_count=scored.observed.sum(-1).astype(np.int32),
        anomaly_quantiles=scored.anomalies,
        projection=projection.reshape(*scored.mean.shape[:2], leading).astype(np.float32),
    )


def project(observed: Observed, findings: Findings, clock: Clock, steps: np.ndarray) -> np.ndarray:
    """A tile's share of the rows of `modes.tally`, and below them of the leading modes."""
    order = np.argsort(observed.tile.ids)  # the order in which the fit filled the gaps
    given = observed.tile
    tile = Tile(given.values[order], given.ids[order], given.weights[order], given.idle)
    sites = select_sites(observed.sites, order)
    projection, cycles = Projection.read(sites), Cycles.read(sites)
    seen = ~np.isnan(tile.values[:, 0])
    basis = findings.basis(clock, steps)
    anomalies = tile.values - evaluate(projection.record_mean_cycle, basis)
    anomalies *= np.exp(-evaluate(cycles.log_spread_cycle, basis))
    anomalies[seen.sum(1) < _FEWEST_VALUES] = 0
    levels = normal_levels(projection.record_count)[:, None]
    scores = normal_scores(anomalies, projection.anomaly_quantiles, levels, steps, tile.ids)
    scores[seen.sum(1) < _FEWEST_VALUES] = 0
    series = np.tensordot(projection.projection, scores, ([0, 1], [0, 1]))
    counts = np.full(len(steps), len(seen)), tile.weights @ seen + tile.idle, np.zeros(len(steps))
    return np.vstack([*counts, series])


def find_regimes(
    totals: np.ndarray,
    dynamics: Dynamics,
    findings: Findings,
    components: int,
    order: int,
    clock: Clock,
    steps: np.ndarray,
) -> Arrays:
    require_all_sites(int(totals[0, 0]), int(findings.series_count) // components)
    probability = np.full((len(steps), len(dynamics.transition)), np.nan)
    if not totals[1].any():
        return var.decoded(probability, np.nan)
    times = modes.coverage(totals[:3]).times
    values = np.ascontiguousarray(totals[3:, times].T - findings.mode_offset)
    design, steering, usable = switching_var.regressors(
        values, steps[times], order, dynamics.memory_rate
    )
    if not usable.any():
        return var.decoded(probability, np.nan)
    times = times[usable]
    features = np.hstack([calendar_features(clock, steps[times]), steering[usable]])
    log_likelihood, probability[times] = var.smooth_regimes(
        dynamics.chain, values[usable], design[usable], features, steps[times]
    )
    return var.decoded(probability, log_likelihood)
