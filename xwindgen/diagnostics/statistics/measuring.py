"""The steps of an evaluation, each on the NumPy blocks of one tile or of one piece."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xwindgen.blocks import Weighed, stack_variables
from xwindgen.diagnostics.statistics import distribution, extremes, spatial, temporal, texture
from xwindgen.diagnostics.statistics.catalogue import OF_ALL_SITES
from xwindgen.diagnostics.statistics.pieces import Piece
from xwindgen.diagnostics.statistics.series import Arrays, Series, Setting, filled
from xwindgen.diagnostics.statistics.verdicts import Tally, condense
from xwindgen.margins.vectors import to_components
from xwindgen.records.screening import drop_impossible
from xwindgen.records.units import full_turn

FEWEST_VALUES = 8

# A statistic that a series is too short, too calm or too constant to have comes out as NaN.
_quiet = np.errstate(divide="ignore", invalid="ignore", over="ignore")


@dataclass(frozen=True)
class Sites(Weighed):
    """Which of a tile's sites are compared. The other attributes are of those alone.

    Attributes
    ----------
    ids
        Their flat positions.
    probes, sampled
        Which of them make up the pairs of sites, and which belong to the stencil.
    """

    usable: np.ndarray
    ids: np.ndarray
    weights: np.ndarray
    probes: np.ndarray
    sampled: np.ndarray


@dataclass(frozen=True)
class Pool(Weighed):
    """What the spatial statistics of one piece need from some tiles.

    `sums` is (2, time): the weighted values and their weights. `probes` holds components by site,
    and `samples` what texture and motion need.
    """

    sums: np.ndarray
    probes: dict[int, np.ndarray]
    samples: dict[int, np.ndarray]


@dataclass(frozen=True)
class Measured(Weighed):
    """One piece of one tile."""

    statistics: Arrays
    snapshot: np.ndarray
    frames: np.ndarray
    pool: Pool


@_quiet
def load(setting: Setting, screen: bool, *blocks: Any) -> np.ndarray:
    """Blocks of (*space, time) as (site, component, time).

    The record is screened as it is for a fit. An ensemble is not: its faults should show. A speed
    and a direction stay as they are, so that each counts where the other is missing.
    """
    values = stack_variables(blocks)
    if screen:
        drop_impossible(values, setting.quantity)
    values[np.isinf(values)] = np.nan
    if setting.quantity.form != "polar":
        return to_components(values, setting.quantity)
    values[:, 1][values[:, 0] == 0] = 0  # a calm needs no direction
    return values


def presence(components: np.ndarray) -> np.ndarray:
    return ~np.isnan(components)


def has_values(components: np.ndarray) -> np.ndarray:
    return presence(components[:, 0]).sum(-1) >= FEWEST_VALUES


def coverage(components: np.ndarray) -> np.ndarray:
    """How many sites have a value at each time."""
    return presence(components[:, 0]).sum(0, np.int32)


def total(*counts: np.ndarray) -> np.ndarray:
    return np.sum(counts, axis=0)


@_quiet
def measure(
    components: np.ndarray,
    partner: np.ndarray,
    counterparts: np.ndarray,
    piece: Piece,
    setting: Setting,
    sites: Sites,
    frames: np.ndarray,
) -> Measured:
    """Describe one piece of one tile, at the times when its `partner` is present as well.

    Its maps are kept at the positions `frames`, of which -1 gives a blank.
    """
    shared = partner[sites.usable].take(counterparts, -1) & (counterparts >= 0)
    components = np.where(shared, components[sites.usable], np.float32(np.nan))
    components[~has_values(components)] = np.nan
    series = Series(components, piece, setting)
    sums = np.stack([sites.weights @ part for part in filled(series.values)])
    probes = dict(zip(sites.ids[sites.probes].tolist(), components[sites.probes], strict=True))
    samples = {}
    if setting.has_value and sites.sampled.any():
        sampled = texture.sample(Series(components[sites.sampled], piece, setting))
        samples = dict(zip(sites.ids[sites.sampled].tolist(), sampled, strict=True))
    values = shown(series)
    return Measured(
        statistics=distribution.describe(series)
        | temporal.describe(series)
        | extremes.describe(series),
        snapshot=values[:, np.argmax(counterparts >= 0)].copy(),
        frames=np.where(frames >= 0, values[:, frames], np.float32(np.nan)),
        pool=Pool(sums, probes, samples),
    )


def shown(series: Series) -> np.ndarray:
    """The values to draw: (site, time)."""
    if series.setting.has_value:
        return series.values
    return series.values % full_turn(series.setting.quantity.units)


def merge(*pools: Pool) -> Pool:
    probes = {site: values for pool in pools for site, values in pool.probes.items()}
    samples = {site: values for pool in pools for site, values in pool.samples.items()}
    return Pool(np.sum([pool.sums for pool in pools], axis=0), probes, samples)


@_quiet
def measure_space(pool: Pool, piece: Piece, setting: Setting, stencil: texture.Stencil) -> Arrays:
    out = texture.describe(pool.samples, stencil) if pool.samples else {}
    if len(pool.probes) > 1:
        components = np.stack([pool.probes[site] for site in sorted(pool.probes)])
        out |= spatial.describe_pairs(Series(components, piece, setting))
    if setting.has_value:
        area = (pool.sums[0] / pool.sums[1]).astype(np.float32)
        out |= spatial.describe_area(Series(area[None, None], piece, setting), len(pool.probes))
    return out


def excerpt(pool: Pool, piece: Piece, setting: Setting) -> np.ndarray:
    """The series at the first probe."""
    return shown(Series(pool.probes[min(pool.probes)][None], piece, setting))[0]


@_quiet
def compare(setting: Setting, ours: int, *pieces: Arrays) -> tuple[Arrays, dict[str, Tally]]:
    return condense(list(pieces), ours, setting.is_speed, list(pieces[0]))


@_quiet
def compare_space(setting: Setting, ours: int, *pieces: Arrays) -> tuple[Arrays, dict[str, Tally]]:
    names = [name for name in pieces[0] if name in OF_ALL_SITES]
    return condense(list(pieces), ours, setting.is_speed, names)
