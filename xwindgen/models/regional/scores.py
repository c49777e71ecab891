"""Take the cycles out of each site's record, and turn what is left into normal scores."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from xwindgen.blocks import Tile
from xwindgen.kernels.lookup import interpolate
from xwindgen.margins.quantiles import normal_levels, quantiles, with_tails
from xwindgen.margins.seasons import standardise
from xwindgen.models.regional.gaps import fill_gaps


@dataclass(frozen=True)
class Scored:
    """Some sites' record as ``mean + spread * anomaly``, and the anomalies as normal scores.

    Attributes
    ----------
    ids, weights : (site,)
    values, scores : (site, component, time)
        The scores have their gaps filled.
    mean, log_spread : (site, component, term)
    levels, anomalies : (site, component, level)
        Normal scores, and the anomalies' quantiles there.
    """

    ids: np.ndarray
    weights: np.ndarray
    values: np.ndarray
    scores: np.ndarray
    mean: np.ndarray
    log_spread: np.ndarray
    levels: np.ndarray
    anomalies: np.ndarray

    @property
    def observed(self) -> np.ndarray:
        return ~np.isnan(self.values[:, 0])

    def __getitem__(self, sites: slice | np.ndarray) -> Self:
        return type(self)(*(getattr(self, field.name)[sites] for field in fields(self)))

    def joined(self, other: Self) -> Self:
        pairs = ((getattr(self, f.name), getattr(other, f.name)) for f in fields(self))
        return type(self)(*map(np.concatenate, pairs))


def score(tile: Tile, basis: np.ndarray, steps: np.ndarray) -> Scored:
    observed = ~np.isnan(tile.values[:, 0])
    mean, log_spread, anomalies = standardise(tile.values, basis)
    levels = normal_levels(observed.sum(-1))[:, None].repeat(tile.values.shape[1], 1)
    knots = quantiles(anomalies, levels)
    scores = np.ascontiguousarray(interpolate(anomalies, *with_tails(knots, levels)).clip(-6, 6))
    fill_gaps(scores.reshape(-1, len(steps)), steps, seed=int(tile.ids[0]))
    return Scored(tile.ids, tile.weights, tile.values, scores, mean, log_spread, levels, knots)
