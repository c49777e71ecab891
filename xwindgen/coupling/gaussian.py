"""Correlated Gaussian noise, chosen so that the simulated series have the record's correlations.

A model passes on less correlation than its noise has, by an amount that no formula gives. So the
noise of some landmark sites is found by simulation. Every other site then takes the blend of
nearby landmarks that best predicts its record, which keeps the cost linear in the sites.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.stats import rankdata

from xwindgen.blocks import (
    Arrays,
    Deferred,
    Parameter,
    Period,
    Stretch,
    Tiles,
    Weighed,
    join_sites,
    require_sizes,
    select_sites,
    site_parameter,
)
from xwindgen.coupling.base import Coupling, Fitted
from xwindgen.coupling.factors import Blends, blend_landmarks, mix_factors, to_grain
from xwindgen.kernels.noise import Noise, Stream
from xwindgen.records.clock import MONTHLY, to_runs
from xwindgen.records.periods import thin

LANDMARKS = 128
_NEIGHBOURS = 8
_SAMPLE = 16_000  # times at which correlations are measured
_TRIAL_STEPS = (30_000, 60_000)
_ITERATIONS = 6
_MONTHLY_YEARS = 20  # a monthly record this long gets a correlation for each month

_DENSE = {
    "noise_loadings": site_parameter(
        ("noise_period", "noise_factor"), "weight of each common factor in the noise"
    )
}
_BLENDED = {
    "landmark_loadings": Parameter(
        ("noise_landmark", "noise_period", "noise_factor"),
        "weight of each common factor in a landmark's noise",
    ),
    "noise_landmarks": site_parameter(("noise_near",), "landmarks whose noise the site blends"),
    "noise_weights": site_parameter(("noise_period", "noise_near"), "weight of each in the blend"),
    "noise_own": site_parameter((), "weight of the site's own noise"),
}
_BLENDS = "site_id", "noise_landmarks", "noise_weights", "noise_own"


@dataclass(frozen=True)
class _Landmarks(Weighed):
    """Sites with their parameters and sampled series. Adding two sets keeps those that drew low."""

    arrays: Arrays

    def __add__(self, other: Self) -> Self:
        return type(self)(join_sites([self.arrays, other.arrays])).lowest()

    def lowest(self) -> Self:
        lots = Noise(0, 0).uniform(Stream.SITE, self.arrays["site_id"], 0, 1)[:, 0]
        return type(self)(select_sites(self.arrays, np.argsort(lots)[:LANDMARKS]))


@dataclass(frozen=True)
class Tuned(Weighed):
    """The landmarks' `loadings`, and how much noise must differ for series to differ by 1."""

    ids: np.ndarray
    anomalies: np.ndarray
    loadings: np.ndarray
    contraction: float

    def impose(self, scores: np.ndarray, ids: np.ndarray) -> np.ndarray:
        """Mix the normal `scores` (draw, site) of the landmarks `ids` to the tuned correlations.

        Symmetric roots make the mix gentle, so most of what is not Gaussian in them survives.
        """
        loadings = self.loadings[[self.ids.tolist().index(number) for number in ids.tolist()]]
        wanted = np.einsum("ipf,jpf->ij", loadings, loadings, dtype=float) / loadings.shape[1]
        # The ridge keeps copies of a site from magnifying their rounding errors.
        found = _root(_cross(scores.T, scores.T)) + 0.01 * np.eye(len(ids))
        mixed = np.nan_to_num(scores) @ np.linalg.solve(found, _root(wanted).T)
        return np.where(np.isnan(scores), np.nan, mixed)


class Gaussian(Coupling):
    """Before format 5 every site had loadings of its own, and before format 3 none were rounded."""

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return _DENSE if self.model.predates(5) else _BLENDED

    def check(self, sizes: Mapping[str, int], shared: Arrays) -> None:
        require_sizes(sizes, noise_period=12 if sizes["noise_period"] > 1 else 1)
        if not self.model.predates(5):
            require_sizes(sizes, noise_landmark=max(sizes["noise_factor"], 1))

    def scores(
        self, sites: Arrays, shared: Arrays, stretch: Stretch, noise: Noise, channel: int
    ) -> np.ndarray:
        when = stretch, noise, channel
        if self.model.predates(5):
            rounded = not self.model.predates(3)
            return mix_factors(sites["noise_loadings"], sites["site_id"], *when, rounded)
        blends = Blends(*(sites[name] for name in _BLENDS))
        return blend_landmarks(shared["landmark_loadings"], blends, *when)

    def fit(self, fitted: Tiles, steps: Deferred) -> tuple[Tiles, Deferred]:
        tuned = self.tune(fitted, steps)
        return fitted.map(self._extend, tuned, steps), fitted.once(_shared, tuned)

    def tune(self, fitted: Tiles, steps: Deferred) -> Deferred:
        """Plan the landmarks' `Tuned` noise."""
        return fitted.once(self._tune, fitted.sum(self._landmarks, steps), steps)

    def _landmarks(self, fitted: Fitted, steps: np.ndarray) -> _Landmarks:
        times = _sample(len(steps))
        series = {
            "site_id": fitted.tile.ids,
            "record": self.model.observe(fitted.tile.values[..., times]),
            "record_anomalies": self.model.observe(fitted.anomalies[..., times]),
        }
        return _Landmarks(fitted.sites | series).lowest()

    def _tune(self, landmarks: _Landmarks, steps: np.ndarray) -> Tuned:
        sites = dict(landmarks.arrays)
        record, anomalies = sites.pop("record"), _ranks(sites.pop("record_anomalies"))
        monthly = self.model.clock.step == MONTHLY and len(steps) >= 12 * _MONTHLY_YEARS
        periods = 12 if monthly else 1
        target = _correlations(record, steps[_sample(len(steps))], periods)
        start = _cross(anomalies, anomalies)
        noise = np.repeat(_nearest_correlation(start[None]), periods, 0)
        for _ in range(_ITERATIONS if len(record) > 1 else 0):
            found = self._simulate(sites, _loadings(noise), steps)
            # Stepping in Fisher's z moves correlations near 1 gently, where series respond most.
            noise = _nearest_correlation(np.tanh(_z(noise) + _z(target) - _z(found)))
        nearest = np.arange(len(start)), (start - 2 * np.eye(len(start))).argmax(1)
        contraction = np.median((1 - noise.mean(0)[nearest]) / (1.001 - start[nearest]))
        return Tuned(sites["site_id"], anomalies, _loadings(noise), min(float(contraction), 1))

    def _simulate(self, sites: Arrays, loadings: np.ndarray, steps: np.ndarray) -> np.ndarray:
        count, periods, _ = loadings.shape
        sites = sites | _blends(loadings, np.arange(count)[:, None], np.ones((count, 1)), 0)
        shared = {"record_runs": to_runs(steps), "landmark_loadings": loadings}
        period = Period(self.model.clock, steps[: _TRIAL_STEPS[1]], None)
        members = min(_TRIAL_STEPS[0] // len(period.steps) + 1, 64)
        noises = [Noise(2**63, member) for member in range(members)]
        values = self.model.run(sites, shared, period, noises, self)
        values, when = np.concatenate(list(values), -1), np.tile(period.steps, members)
        times = _sample(len(when), 2 * _SAMPLE)
        return _correlations(self.model.observe(values[..., times]), when[times], periods)

    def _extend(self, fitted: Fitted, tuned: Tuned, steps: np.ndarray) -> Arrays:
        series = _ranks(self.model.observe(fitted.anomalies[..., _sample(len(steps))]))
        cross, among = _cross(series, tuned.anomalies), _cross(tuned.anomalies, tuned.anomalies)
        near = np.argsort(-np.abs(cross), 1)[:, :_NEIGHBOURS]
        weights, own = np.zeros(near.shape), np.zeros(len(near))
        for site, (number, likeness) in enumerate(zip(fitted.tile.ids, cross, strict=True)):
            if number in tuned.ids:
                near[site], weights[site, 0] = tuned.ids.tolist().index(number), 1
                continue
            some = near[site]
            gram = _nearest_correlation(among[np.ix_(some, some)]) + 0.01 * np.eye(len(some))
            weights[site] = np.linalg.solve(gram, likeness[some])
            unexplained = np.clip(1 - weights[site] @ likeness[some], 0, 1)
            # The contraction was measured on close sites, and fades for one that is like no other.
            own[site] = unexplained * (tuned.contraction + (1 - tuned.contraction) * unexplained)
        return fitted.sites | _blends(tuned.loadings, near, weights, own)


def _blends(
    loadings: np.ndarray, near: np.ndarray, weights: np.ndarray, own: np.ndarray | float
) -> Arrays:
    """Scale the `weights` (site, near), so that their blend leaves the share `own` of variance."""
    blend = np.einsum("sn,snpf->spf", weights, loadings[near])
    length = np.linalg.norm(blend, axis=2)
    scale = np.sqrt(1 - np.reshape(own, (-1, 1))) / (length + 1e-9)
    left = 1 - np.square(scale * length).mean(1)  # all, if the blend has no weight
    return {
        "noise_landmarks": near.astype(np.int16),
        "noise_weights": (weights[:, None] * scale[..., None]).astype(np.float32),
        "noise_own": np.sqrt(np.where(left > 1e-6, left, 0)).astype(np.float32),
    }


def _shared(tuned: Tuned) -> Arrays:
    return {"landmark_loadings": tuned.loadings}


def _sample(count: int, size: int = _SAMPLE) -> np.ndarray:
    return thin(np.arange(count), size)


def _ranks(values: np.ndarray) -> np.ndarray:
    """Standardised ranks along time of (site, series, time), as (site, value). NaN stays NaN."""
    missing = np.isnan(values)
    ranks = rankdata(np.where(missing, np.inf, values), axis=-1)
    count = (~missing).sum(-1, keepdims=True)
    ranks = (ranks - (count + 1) / 2) / np.maximum(count, 1)
    return np.where(missing, np.nan, ranks).astype(np.float32).reshape(len(values), -1)


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Correlations of centred rows, each pair over the times that both have."""
    seen_a, seen_b = ((~np.isnan(x)).astype(np.float32) for x in (a, b))
    a, b = np.nan_to_num(a), np.nan_to_num(b)
    scale = np.sqrt((np.square(a) @ seen_b.T).astype(float) * (seen_a @ np.square(b).T))
    return np.clip(a @ b.T / (scale + 1e-9), -1, 1)


def _correlations(values: np.ndarray, steps: np.ndarray, periods: int) -> np.ndarray:
    """Rank correlations between sites: (period, site, site)."""
    ranks = (_ranks(values[..., steps % periods == period]) for period in range(periods))
    return np.stack([_cross(rank, rank) for rank in ranks])


def _z(correlation: np.ndarray) -> np.ndarray:
    return np.arctanh(0.99999 * np.clip(correlation, -1, 1))


def _root(matrices: np.ndarray) -> np.ndarray:
    """The symmetric square root of the positive part, scaled to rows of length 1."""
    size = matrices.shape[-1]
    values, vectors = np.linalg.eigh(np.where(np.eye(size, dtype=bool), 1, matrices))
    root = vectors * np.sqrt(values.clip(0))[..., None, :] @ vectors.mT
    return root / np.linalg.norm(root, axis=-1, keepdims=True)


def _nearest_correlation(matrices: np.ndarray) -> np.ndarray:
    root = _root(matrices)
    return root @ root.mT


def _loadings(correlations: np.ndarray) -> np.ndarray:
    return to_grain(_root(correlations).swapaxes(0, 1).astype(np.float32, order="C"))
