"""Find the regimes of a record: take it forward to the leading modes, and smooth the chain."""

import numpy as np

from xwindgen.blocks import Arrays, Tile, select_sites
from xwindgen.kernels import switching_var
from xwindgen.margins.cycles import Harmonics, evaluate
from xwindgen.margins.quantiles import normal_levels
from xwindgen.models.base import Observed, require_all_sites
from xwindgen.models.regional import modes
from xwindgen.models.regional.scores import Scored, normal_scores
from xwindgen.models.switching import var
from xwindgen.models.switching.calendar import calendar_features
from xwindgen.records.clock import Clock

_FEWEST_VALUES = 3  # a site with fewer counts as missing, and has no anomaly


def forward_maps(
    scored: Scored, covered: modes.Coverage, mixture: np.ndarray, found: modes.Modes, leading: int
) -> Arrays:
    """The per-site parameters that lead from a record to its leading modes."""
    projection = modes.patterns(scored, covered, mixture) @ found.rotation[:leading].T
    return {
        "record_mean_cycle": scored.mean,
        "record_count": scored.observed.sum(-1).astype(np.int32),
        "anomaly_quantiles": scored.anomalies,
        "projection": projection.reshape(*scored.mean.shape[:2], leading).astype(np.float32),
    }


def project(observed: Observed, shared: Arrays, clock: Clock, steps: np.ndarray) -> np.ndarray:
    """A tile's share of the rows of `modes.tally`, and below them of the leading modes."""
    order = np.argsort(observed.tile.ids)  # the order in which the fit filled the gaps
    tile = Tile(*(array[order] for array in vars(observed.tile).values()))
    sites = select_sites(observed.sites, order)
    seen = ~np.isnan(tile.values[:, 0])
    basis = Harmonics(*shared["harmonics"].tolist()).basis(clock.phase(steps))
    anomalies = tile.values - evaluate(sites["record_mean_cycle"], basis)
    anomalies *= np.exp(-evaluate(sites["log_spread_cycle"], basis))
    anomalies[seen.sum(1) < _FEWEST_VALUES] = 0
    levels = normal_levels(sites["record_count"])[:, None]
    scores = normal_scores(anomalies, sites["anomaly_quantiles"], levels, steps, tile.ids)
    scores[seen.sum(1) < _FEWEST_VALUES] = 0
    series = np.tensordot(sites["projection"], scores, ([0, 1], [0, 1]))
    counts = np.full(len(steps), len(seen)), tile.weights @ seen, np.zeros(len(steps))
    return np.vstack([*counts, series])


def find_regimes(
    totals: np.ndarray, shared: Arrays, components: int, order: int, clock: Clock, steps: np.ndarray
) -> Arrays:
    require_all_sites(int(totals[0, 0]), int(shared["series_count"]) // components)
    probability = np.full((len(steps), len(shared["transition"])), np.nan)
    if not totals[1].any():
        return var.decoded(probability, np.nan)
    times = modes.coverage(totals[:3]).times
    values = np.ascontiguousarray(totals[3:, times].T - shared["mode_offset"])
    design, steering, usable = switching_var.regressors(
        values, steps[times], order, shared["memory_rate"]
    )
    if not usable.any():
        return var.decoded(probability, np.nan)
    times = times[usable]
    features = np.hstack([calendar_features(clock, steps[times]), steering[usable]])
    tilt = np.hstack([shared["calendar_tilt"], shared["steering_tilt"]])
    log_likelihood, probability[times] = var.smooth_regimes(
        shared | {"tilt": tilt}, values[usable], design[usable], features, steps[times]
    )
    return var.decoded(probability, log_likelihood)
