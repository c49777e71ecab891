"""Noise from a vine copula of the sites' residuals: one structure, with copulas for each period.

The vine is a shared parameter. Any block of sites draws the whole of it and keeps its own rows,
so a part of a model has the values of the whole.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from xwindgen.blocks import Arrays, Deferred, Parameter, Stretch, Tiles, Weighed, require_sizes
from xwindgen.coupling.base import Coupling, Fitted, SiteModel
from xwindgen.coupling.gaussian import Gaussian, Tuned
from xwindgen.coupling.pairs import EDGE, PairTable, library
from xwindgen.coupling.rvine import Structure, count_trees
from xwindgen.kernels.noise import Noise, Stream
from xwindgen.records.periods import thin
from xwindgen.records.record import Record

MAX_SITES = 100  # `_strengthen` needs them all to be among the Gaussian coupling's landmarks
_MOST_TIMES = 1000  # of each period
_MOST_POOLED = 4000
_LEAST_TIMES = 20  # a period with fewer takes a sample of all periods

_PAIRS = PairTable("vine", ("vine_period", "vine_tree", "vine_edge"), per_site=False)


@dataclass(frozen=True)
class _Residuals(Weighed):
    """For each period, probabilities (draw, site) of the sites `ids`. Adding joins the sites."""

    ids: np.ndarray
    samples: list[np.ndarray]

    def __add__(self, other: Self) -> Self:
        ids = np.concatenate([self.ids, other.ids])
        order = np.argsort(ids)
        both = zip(self.samples, other.samples, strict=True)
        return type(self)(ids[order], [np.hstack(parts)[:, order] for parts in both])


class Vine(Coupling):
    starts_normal = False

    def __init__(self, model: SiteModel) -> None:
        super().__init__(model)
        self._built: tuple[Arrays, list[Any]] | None = None

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return {
            "vine_site_id": Parameter(("vine_site",), "site_id of each site of the vine"),
            "vine_order": Parameter(("vine_edge",), "first vine_site of the edge, in every tree"),
            "vine_partner": Parameter(("vine_tree", "vine_edge"), "second vine_site of the edge"),
            **_PAIRS.parameters,
        }

    def read_inputs(self, record: Record, pair_covariates: Any) -> Arrays:
        if record.weights.size > MAX_SITES:
            raise ValueError(
                f"spatial={self.model.options.spatial!r} takes up to {MAX_SITES} sites, and the "
                f"record has {record.weights.size:,}, counting empty ones. Select fewer, or use "
                "spatial='gaussian', which has no limit."
            )
        library()
        return self._pair_terms(record, pair_covariates)

    def _pair_terms(self, record: Record, pair_covariates: Any) -> Arrays:
        return super().read_inputs(record, pair_covariates)

    def check(self, sizes: Mapping[str, int], shared: Arrays) -> None:
        library()
        sites, periods = sizes["vine_site"], self.model.periods.count
        require_sizes(sizes, vine_edge=sites, vine_tree=count_trees(sites), vine_period=periods)
        if not 0 < len(np.unique(shared["vine_site_id"])) == sites:
            raise ValueError("'vine_site_id' is empty or repeats a site")
        Structure(shared["vine_order"], shared["vine_partner"]).check()
        _PAIRS.unpack(shared)

    def fit(self, fitted: Tiles, steps: Deferred) -> tuple[Tiles, Deferred]:
        sites, _ = super().fit(fitted, steps)
        residuals = fitted.sum(self._residuals, steps)
        if not self.model.recovers_noise:
            tuned = Gaussian(self.model).tune(fitted, steps)
            residuals = fitted.once(_strengthen, residuals, tuned)
        return sites, fitted.once(self._fit_vine, residuals)

    def _residuals(self, fitted: Fitted, steps: np.ndarray) -> _Residuals:
        residuals = self.model.residuals(fitted.sites, fitted.anomalies, steps)
        labels = self.model.periods.label(self.model.clock, steps)
        periods = range(self.model.periods.count)
        times = (thin(np.flatnonzero(labels == period), _MOST_TIMES) for period in periods)
        return _Residuals(fitted.tile.ids, [_probabilities(residuals[..., at]) for at in times])

    def _fit_vine(self, residuals: _Residuals) -> Arrays:
        samples = [sample[~np.isnan(sample).all(1)] for sample in residuals.samples]
        pooled = thin(np.concatenate(samples), _MOST_POOLED)
        samples = [s if len(s) >= _LEAST_TIMES else thin(pooled, _MOST_TIMES) for s in samples]
        structure = Structure.select(pooled)
        pairs, more = self._fit_pairs(structure, samples, residuals.ids)
        return {
            "vine_site_id": residuals.ids,
            "vine_order": structure.order,
            "vine_partner": structure.partner,
            **_PAIRS.pack(pairs),
            **more,
        }

    def _fit_pairs(
        self, structure: Structure, samples: list[np.ndarray], ids: np.ndarray
    ) -> tuple[np.ndarray, Arrays]:
        """The pairs (period, tree, edge, field), and any further shared parameters."""
        return np.stack([structure.fit(sample) for sample in samples]), {}

    def uniform(
        self, sites: Arrays, shared: Arrays, stretch: Stretch, noise: Noise, channel: int
    ) -> np.ndarray:
        ids, vines = shared["vine_site_id"], self._vines(shared)
        rows = _locate(sites["site_id"], ids)
        draws = noise.uniform(Stream.CHANNEL + channel, ids, stretch.first, stretch.length)
        labels = self.model.periods.label(stretch.clock or self.model.clock, stretch.steps)
        for period in np.unique(labels):
            times = labels == period
            draws[:, times] = vines[period].inverse_rosenblatt(draws[:, times].T).T
        return draws[rows].clip(EDGE, 1 - EDGE)

    def scores(
        self, sites: Arrays, shared: Arrays, stretch: Stretch, noise: Noise, channel: int
    ) -> np.ndarray:
        return ndtri(self.uniform(sites, shared, stretch, noise, channel)).astype(np.float32)

    def _vines(self, shared: Arrays) -> list[Any]:
        """Each period's vine, built once for all the members and channels of a block."""
        if self._built is None or self._built[0] is not shared:
            structure = Structure(shared["vine_order"], shared["vine_partner"])
            self._built = shared, [structure.build(pairs) for pairs in _PAIRS.unpack(shared)]
        return self._built[1]


def _strengthen(residuals: _Residuals, tuned: Tuned) -> _Residuals:
    """Give stand-ins for the noise the correlations that the noise must have.

    A model passes on only part of its noise's dependence, and a circular one only about half.
    """
    mixed = tuned.impose(ndtri(np.concatenate(residuals.samples)), residuals.ids)
    parts = np.split(mixed, np.cumsum([len(sample) for sample in residuals.samples])[:-1])
    return _Residuals(residuals.ids, [_probabilities(part.T[:, None]) for part in parts])


def _probabilities(residuals: np.ndarray) -> np.ndarray:
    """Ranks in time of (site, series, time), from 0 to 1, as (draw, site). NaN stays NaN."""
    missing = np.isnan(residuals)
    ranks = rankdata(np.where(missing, np.inf, residuals), axis=-1)
    shares = np.where(missing, np.nan, ranks / ((~missing).sum(-1, keepdims=True) + 1))
    return shares.reshape(len(shares), -1).T


def _locate(wanted: np.ndarray, ids: np.ndarray) -> np.ndarray:
    matches = wanted[:, None] == ids
    if not matches.any(1).all():
        raise ValueError(
            f"The model's vine has no site with site_id {wanted[~matches.any(1)][0]}. Its sites "
            "were edited or joined from several models. Fit all the sites together."
        )
    return matches.argmax(1)
