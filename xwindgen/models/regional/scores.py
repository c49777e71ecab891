"""Take the cycles out of each site's record, and turn what is left into normal scores."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from xwindgen.blocks import Tile
from xwindgen.kernels.lookup import interpolate
from xwindgen.margins.quantiles import normal_levels, quantiles, smoothed, with_tails
from xwindgen.margins.seasons import standardise
from xwindgen.margins.vectors import magnitude
from xwindgen.margins.years import Months
from xwindgen.models.parts.gaps import fill_gaps
from xwindgen.models.parts.modes import Field


@dataclass(frozen=True)
class Scored(Field):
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

    mean: np.ndarray
    log_spread: np.ndarray
    levels: np.ndarray
    anomalies: np.ndarray

    def __getitem__(self, sites: slice | np.ndarray) -> Self:
        return type(self)(*(getattr(self, field.name)[sites] for field in fields(self)))

    def joined(self, other: Self) -> Self:
        pairs = ((getattr(self, f.name), getattr(other, f.name)) for f in fields(self))
        return type(self)(*map(np.concatenate, pairs))


def score(
    tiles: Sequence[Tile | None],
    basis: np.ndarray,
    steps: np.ndarray,
    months: Months | None,
    sites: int,
) -> list[Scored | None]:
    """Score one tile of each vector or scalar. Each helps to fill the gaps of the others.

    Given its `months`, the scores leave out any trend or break. The record has `sites`.
    """
    found = [_with_gaps(tile, basis, months, sites) if tile else None for tile in tiles]
    held = [scored for scored in found if scored]
    rows = [scored.scores.reshape(-1, len(steps)) for scored in held]
    joined = np.concatenate(rows) if rows[1:] else rows[0]
    fill_gaps(joined, steps, seed=int(held[0].ids[0]))
    for own, filled in zip(rows, np.split(joined, np.cumsum([*map(len, rows)])), strict=False):
        own[...] = filled
    return found


def _with_gaps(tile: Tile, basis: np.ndarray, months: Months | None, sites: int) -> Scored:
    observed = ~np.isnan(tile.values[:, 0])
    mean, log_spread, anomalies = standardise(_steady(tile.values, months, sites), basis)
    levels = normal_levels(observed.sum(-1))[:, None].repeat(tile.values.shape[1], 1)
    knots = smoothed(quantiles(anomalies, levels))
    scores = normal_scores(anomalies, knots, levels)
    return Scored(tile.ids, tile.weights, tile.values, scores, mean, log_spread, levels, knots)


def _steady(values: np.ndarray, months: Months | None, sites: int) -> np.ndarray:
    speed = magnitude(values)
    if months is None or not (course := months.shifts(speed, sites).course).any():
        return values
    change = course.astype(np.float32)[:, None, months.of_step]
    signed = np.nanmin(speed, 1)[:, None, None] < 0
    level = np.where(signed, 1, np.nanmean(speed, 1)[:, None, None])  # a factor keeps calms
    return np.where(signed, values - change, values / np.maximum(1 + change / level, 0.1))


def normal_scores(anomalies: np.ndarray, knots: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Map the quantiles `knots` to `levels`."""
    scores = interpolate(anomalies, *with_tails(knots, levels))
    return scores.clip(-6, 6, out=scores)
