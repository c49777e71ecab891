"""Find the regimes of a record: take it forward to the leading modes, and smooth the chain."""

import numpy as np

from xwindgen.blocks import Arrays, select_sites
from xwindgen.kernels import switching_var
from xwindgen.margins.cycles import evaluate
from xwindgen.margins.quantiles import normal_levels
from xwindgen.models.base import Observed, require_all_sites
from xwindgen.models.parts import modes, var
from xwindgen.models.parts.calendar import calendar_features
from xwindgen.models.parts.forcing import forced
from xwindgen.models.parts.gaps import fill_gaps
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
    """A tile's share, at each time, of the series held, the area seen and the leading modes."""
    tile = observed.tile
    order = np.argsort(tile.ids)  # the order in which the fit filled the gaps
    sites, values = select_sites(observed.sites, order), tile.values[order]
    projection, cycles = Projection.read(sites), Cycles.read(sites)
    seen = ~np.isnan(values[:, 0])
    basis = findings.basis(clock, steps)
    anomalies = values - evaluate(projection.record_mean_cycle, basis)
    anomalies *= np.exp(-evaluate(cycles.log_spread_cycle, basis))
    anomalies[seen.sum(1) < _FEWEST_VALUES] = 0
    levels = normal_levels(projection.record_count)[:, None]
    scores = normal_scores(anomalies, projection.anomaly_quantiles, levels)
    fill_gaps(scores.reshape(-1, len(steps)), steps, seed=int(tile.ids.min()))
    scores[seen.sum(1) < _FEWEST_VALUES] = 0
    series = np.tensordot(projection.projection, scores, ([0, 1], [0, 1]))
    counts = np.full(len(steps), scores[..., 0].size), tile.weights[order] @ seen + tile.idle
    return np.vstack([*counts, series])


def regression(
    totals: np.ndarray, dynamics: Dynamics, findings: Findings, clock: Clock, steps: np.ndarray
) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """From the sum of `project`, the times that have their lags, and what a chain needs of them."""
    if not totals[1].any():
        return np.zeros(0, int), ()
    times = modes.usable_times(totals[1])
    values = np.ascontiguousarray(totals[2:, times].T - findings.mode_offset)
    design, steering, usable = switching_var.regressors(
        values, steps[times], dynamics.order, dynamics.memory_rate
    )
    times = times[usable]
    features = np.hstack([calendar_features(clock, steps[times]), steering[usable]])
    return times, (values[usable], design[usable], features, steps[times])


def find_regimes(
    totals: np.ndarray,
    dynamics: Dynamics,
    findings: Findings,
    components: int,
    inputs: Arrays,
    clock: Clock,
    steps: np.ndarray,
) -> Arrays:
    require_all_sites(int(totals[0, 0]) // components, int(findings.series_count) // components)
    probability, log_likelihood = np.full((len(steps), len(dynamics.transition)), np.nan), np.nan
    times, arguments = regression(totals, dynamics, findings, clock, steps)
    if times.size:
        (values, design, features, held), chain = arguments, dynamics.chain
        tilt, features = forced(inputs, dynamics.covariate_tilt, held, chain.tilt, features)
        log_likelihood, probability[times] = var.smooth_regimes(
            chain._replace(tilt=tilt), values, design, features, held
        )
    return var.decoded(probability, log_likelihood)
