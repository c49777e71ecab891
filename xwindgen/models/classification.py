"""Classify a field's days into weather types, and its sites into regions, tile by tile.

Both work on the field's leading modes (Bessac, 2014, sections 4.4.1 and 4.1.2).
"""

import numpy as np
from scipy.cluster.hierarchy import cut_tree, ward
from scipy.spatial import KDTree

from xwindgen.blocks import Deferred, Tile, Tiles
from xwindgen.margins.cycles import CycleFitter, Harmonics, evaluate
from xwindgen.margins.vectors import magnitude
from xwindgen.models.multisite.base import Network
from xwindgen.models.parts import modes
from xwindgen.models.parts.clustering import by_size, k_means
from xwindgen.models.parts.var import past_first_lags
from xwindgen.records.clock import Clock
from xwindgen.records.periods import thin

_VARIANCE_KEPT = 0.9
_STARTS = 20
_REGION_MODES = 64
_LARGEST_TREE = 4000  # sites; the tree's memory grows with the square
_MOST_WINDOWS = 20_000


def weather_types(
    tiles: Tiles, clock: Clock, steps: np.ndarray, count: int, leading: int | None
) -> Deferred:
    """Plan the type of each step, which is -1 where most of the field is missing."""
    covered, found = _decompose(tiles.map(_anomalies, clock, steps))
    return tiles.once(_cluster_steps, covered, found, len(steps), count, leading)


def regions(tiles: Tiles, steps: np.ndarray, count: int, window: int) -> Deferred:
    """Plan the ids of the sites that have a region, and those regions."""
    ends = np.flatnonzero(past_first_lags(steps, window - 1))
    if len(ends) < 2 * window:
        raise ValueError(
            f"The record has {len(ends)} stretches of {window} steps without a gap, too few to "
            "compare sites by. Give a longer record or a shorter window."
        )
    fields = tiles.map(_moving_variance, ends[:: len(ends) // _MOST_WINDOWS + 1], window)
    covered, found = _decompose(fields)
    return tiles.once(_cluster_sites, fields.sum(_describe_sites, covered, found), count)


def _decompose(fields: Tiles) -> tuple[Deferred, Deferred]:
    covered = fields.once(modes.coverage, fields.sum(modes.tally))
    mixture = fields.once(modes.mixtures, fields.sum(modes.inner_products, covered), covered)
    return covered, fields.once(modes.principal, fields.sum(modes.project, covered, mixture))


def _anomalies(tile: Tile, clock: Clock, steps: np.ndarray) -> modes.Field:
    basis = Harmonics.supported_by(clock, steps).basis(clock.phase(steps))
    # Centred first, as float32 would lose the weather in a geopotential's large mean.
    values = tile.values - np.nanmean(tile.values, -1, keepdims=True)
    values -= evaluate(CycleFitter(basis, ~np.isnan(values[:, 0])).mean(values), basis)
    return modes.Field(tile.ids, tile.weights, values, np.nan_to_num(values))


def _cluster_steps(
    covered: modes.Coverage, found: modes.Modes, steps: int, count: int, leading: int | None
) -> np.ndarray:
    share = found.variance.cumsum() / found.variance.sum()
    leading = leading or int(np.searchsorted(share, _VARIANCE_KEPT)) + 1
    points = np.ascontiguousarray(found.series[:leading].T * np.sqrt(found.variance[:leading]))
    labels = np.full(steps, -1, np.int8)
    labels[covered.times] = k_means(points, count, _STARTS)
    return labels


def _moving_variance(tile: Tile, ends: np.ndarray, window: int) -> modes.Field | None:
    """The variance of speed over the `window` steps up to each of `ends`, if half are observed."""
    speed = magnitude(tile.values).astype(float)
    speed -= np.nanmean(speed, 1, keepdims=True)
    sums = (
        np.pad(np.nancumsum(a, 1), [(0, 0), (1, 0)]) for a in (np.isfinite(speed), speed, speed**2)
    )
    count, first, second = (total[:, ends + 1] - total[:, ends + 1 - window] for total in sums)
    count = np.where(count > window / 2, count, np.nan)
    variance = (second / count - (first / count) ** 2).astype(np.float32)[:, None]
    keep = np.isfinite(count).any(1)
    if not keep.any():
        return None
    variance = variance[keep]
    anomalies = np.nan_to_num(variance - np.nanmean(variance, -1, keepdims=True))
    return modes.Field(tile.ids[keep], tile.weights[keep], variance, anomalies)


def _describe_sites(field: modes.Field, covered: modes.Coverage, found: modes.Modes) -> Network:
    """A few numbers for each site, whose distances are nearly those between the whole series."""
    leading = found.series[:_REGION_MODES]
    loadings = field.scores[:, 0, covered.times] @ leading.T / len(covered.times)
    features = np.hstack([np.nanmean(field.values, -1), loadings])
    return Network({"site_id": field.ids, "features": features})


def _cluster_sites(network: Network, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Ward's clustering. On a large grid, of a sample, whose nearest site each other one joins."""
    sites = network.sorted_by("site_id")
    features = sites["features"].astype(float)
    if len(features) < count:
        raise ValueError(
            f"The record has {len(features)} usable site(s), too few for {count} regions. Lower n."
        )
    sample = thin(np.arange(len(features)), _LARGEST_TREE)
    labels = cut_tree(ward(features[sample]), count)[:, 0] if count > 1 else 0 * sample
    if len(sample) < len(features):
        labels = labels[KDTree(features[sample]).query(features)[1]]
    return sites["site_id"], by_size(labels, count)
