"""The steps of an evaluation, each on the NumPy blocks of one tile or of one piece.

A subject is one variable, one wind, or the link between two of those. Lists of subjects have the
variables first.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xwindgen.blocks import Weighed
from xwindgen.diagnostics.statistics import (
    distribution,
    extremes,
    links,
    scalars,
    spatial,
    temporal,
    texture,
)
from xwindgen.diagnostics.statistics.arithmetic import quiet
from xwindgen.diagnostics.statistics.catalogue import OF_ALL_SITES
from xwindgen.diagnostics.statistics.pieces import Piece
from xwindgen.diagnostics.statistics.series import Arrays, Dates, Series, Setting
from xwindgen.diagnostics.statistics.surveying import has_values
from xwindgen.diagnostics.statistics.verdicts import Tally, condense
from xwindgen.kernels.summaries import weighted_sums
from xwindgen.records.units import full_turn

_BATCH_VALUES = 2**19  # of one variable, measured at once: few enough to stay in the cache

Compared = tuple[Arrays, dict[str, Tally]]


@dataclass(frozen=True)
class Subjects(Weighed):
    settings: list[Setting]
    links: list[links.Link]


@dataclass(frozen=True)
class Sites(Weighed):
    """Those of a tile's sites that are compared.

    Attributes
    ----------
    ids
        Their flat positions.
    probes, sampled
        Which of them make up the pairs of sites, and which belong to the stencil.
    climates
        One for each variable.
    """

    ids: np.ndarray
    weights: np.ndarray
    probes: np.ndarray
    sampled: np.ndarray
    climates: list[scalars.Climate]


@dataclass(frozen=True)
class Pool(Weighed):
    """What the spatial statistics of one variable in one piece need from some tiles.

    `sums` is (field, 2, time): weighted values and their weights, then those of the anomalies if
    there are links. `probes` holds components by site, and `samples` what texture and motion need.
    """

    sums: np.ndarray
    probes: dict[int, np.ndarray]
    samples: dict[int, np.ndarray]

    @property
    def area_means(self) -> np.ndarray:
        return (self.sums[:, 0] / self.sums[:, 1]).astype(np.float32)


@dataclass(frozen=True)
class Measured(Weighed):
    """One piece of one tile. `statistics` are by subject, and the others by variable."""

    statistics: list[Arrays]
    snapshots: np.ndarray
    frames: np.ndarray
    pools: list[Pool]


def presence(components: np.ndarray) -> np.ndarray | None:
    """None if nothing is missing."""
    gaps = np.isnan(components)
    return ~gaps if gaps.any() else None


def like_for_like(
    components: np.ndarray, partner: np.ndarray | None, counterparts: np.ndarray, usable: np.ndarray
) -> np.ndarray:
    """The `usable` sites of a piece, at the times when its `partner` is present as well."""
    shared = counterparts >= 0
    if partner is not None:
        shared = shared & partner[usable].take(counterparts, -1)
    if not usable.all():
        components = components[usable]
    if not shared.all():
        components = np.where(shared, components, np.float32(np.nan))
    if not (enough := has_values(components)).all():
        components = np.where(enough[:, None, None], components, np.float32(np.nan))
    return components


@quiet
def measure(
    subjects: Subjects,
    piece: Piece,
    counterparts: np.ndarray,
    sites: Sites,
    frames: np.ndarray,
    *variables: np.ndarray,
) -> Measured:
    """Describe one piece of one tile, from each variable as `like_for_like` gives it.

    Its maps are kept at the positions `frames`, of which -1 gives a blank.
    """
    dates = Dates(piece, subjects.settings[0].clock)
    whole = [Series(x, dates, s) for x, s in zip(variables, subjects.settings, strict=True)]
    times = np.r_[np.argmax(counterparts >= 0), frames]
    size = max(_BATCH_VALUES // len(counterparts), 1)
    statistics, maps, sums = (
        [],
        [],
        np.zeros((len(whole), 1 + bool(subjects.links), 2, len(counterparts))),
    )
    for start in range(0, len(sites.ids), size):
        rows = slice(start, start + size)
        batch = [series.at(rows) for series in whole]
        statistics.append(_describe(batch, subjects, [x.at(rows) for x in sites.climates]))
        maps.append(np.stack([shown(series)[:, times] for series in batch]))
        for series, totals in zip(batch, sums, strict=True):
            totals[0] += weighted_sums(series.values, sites.weights[rows])
            if subjects.links:
                totals[1] += weighted_sums(series.anomalies, sites.weights[rows])
    fields = np.concatenate(maps, 1)
    return Measured(
        statistics=[_joined(batches) for batches in zip(*statistics, strict=True)],
        snapshots=fields[..., 0].copy(),
        frames=np.where(frames >= 0, fields[..., 1:], np.float32(np.nan)),
        pools=[_pool(series, totals, sites) for series, totals in zip(whole, sums, strict=True)],
    )


def _describe(
    batch: list[Series], subjects: Subjects, climates: list[scalars.Climate]
) -> list[Arrays]:
    described = []
    for series, climate in zip(batch, climates, strict=True):
        found = distribution.describe(series) | temporal.describe(series)
        found |= extremes.describe(series) | scalars.describe(series, climate)
        described.append(scalars.suited(found, series.setting))
    return described + [links.describe(batch[a], batch[b], order) for a, b, order in subjects.links]


def _joined(batches: Sequence[Arrays]) -> Arrays:
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


def _pool(series: Series, sums: np.ndarray, sites: Sites) -> Pool:
    def by_site(chosen: np.ndarray, rows: np.ndarray) -> dict[int, np.ndarray]:
        return dict(zip(sites.ids[chosen].tolist(), rows, strict=True))

    samples = {}
    if series.setting.has_value and sites.sampled.any():
        samples = by_site(sites.sampled, texture.sample(series.at(sites.sampled)))
    return Pool(sums, by_site(sites.probes, series.components[sites.probes]), samples)


def shown(series: Series) -> np.ndarray:
    """The values to draw: (site, time)."""
    if series.setting.has_value:
        return series.values
    return series.values % full_turn(series.setting.quantity.units)


def merge(*tiles: list[Pool]) -> list[Pool]:
    return [_merged(pools) for pools in zip(*tiles, strict=True)]


def _merged(pools: Sequence[Pool]) -> Pool:
    probes = {site: values for pool in pools for site, values in pool.probes.items()}
    samples = {site: values for pool in pools for site, values in pool.samples.items()}
    return Pool(np.sum([pool.sums for pool in pools], axis=0), probes, samples)


@quiet
def measure_space(
    pools: list[Pool], piece: Piece, subjects: Subjects, stencil: texture.Stencil
) -> list[Arrays]:
    dates, described = Dates(piece, subjects.settings[0].clock), []
    for pool, setting in zip(pools, subjects.settings, strict=True):
        out = texture.describe(pool.samples, stencil) if pool.samples else {}
        if len(pool.probes) > 1:
            components = np.stack([pool.probes[site] for site in sorted(pool.probes)])
            out |= spatial.describe_pairs(Series(components, dates, setting))
        if setting.has_value:
            area = Series(pool.area_means[:1, None], dates, setting)
            out |= spatial.describe_area(area, len(pool.probes))
        described.append(scalars.suited(out, setting))
    anomalies = [pool.area_means[-1] for pool in pools]
    compound = [
        links.compound_days(anomalies[a], anomalies[b], dates) for a, b, _ in subjects.links
    ]
    return described + compound


def excerpts(pools: list[Pool], piece: Piece, subjects: Subjects, sites: list[int]) -> np.ndarray:
    """Each variable's series at its own one of the probes: (variable, time)."""
    rows = [
        shown(Series(pool.probes[site][None], Dates(piece, setting.clock), setting))[0]
        for pool, setting, site in zip(pools, subjects.settings, sites, strict=True)
    ]
    return np.stack(rows)


@quiet
def compare(subjects: Subjects, ours: int, spatial: bool, *pieces: list[Arrays]) -> list[Compared]:
    """Reduce each subject's statistics over the pieces: those of all sites, or those of each."""
    speeds = [setting.is_speed for setting in subjects.settings] + [False] * len(subjects.links)
    compared = []
    for is_speed, *found in zip(speeds, *pieces, strict=True):
        names = [name for name in found[0] if (name in OF_ALL_SITES) == spatial]
        compared.append(condense(found, ours, is_speed, names))
    return compared
