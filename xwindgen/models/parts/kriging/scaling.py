"""A reversible map from a model's values to series that are about stationary and Gaussian."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xwindgen.blocks import Weighed
from xwindgen.kernels.lookup import interpolate
from xwindgen.margins.cycles import Harmonics, evaluate
from xwindgen.margins.quantiles import floor_of, normal_levels, quantiles, with_tails
from xwindgen.margins.seasons import standardise
from xwindgen.records.clock import Clock


@dataclass(frozen=True)
class Scaling(Weighed):
    """Takes normal scores, and then evens out their cycles.

    Values are (member, site, component, time), and scores (member, time, series).
    """

    knots: np.ndarray
    levels: np.ndarray
    floor: np.ndarray
    harmonics: Harmonics
    mean: np.ndarray
    log_spread: np.ndarray

    @classmethod
    def fit(cls, trial: np.ndarray, clock: Clock, steps: np.ndarray) -> Self:
        pooled = np.concatenate(list(trial), -1)
        levels = normal_levels(np.full(pooled.shape[:2], pooled.shape[2]))
        knots, levels = with_tails(quantiles(pooled, levels), levels)
        harmonics = Harmonics.supported_by(clock, steps)
        basis = np.tile(harmonics.basis(clock.phase(steps)), len(trial))
        mean, log_spread, _ = standardise(_normal(pooled, knots, levels), basis)
        return cls(knots, levels, floor_of(pooled)[..., None], harmonics, mean, log_spread)

    def to_scores(self, values: np.ndarray, clock: Clock, steps: np.ndarray) -> np.ndarray:
        mean, spread = self._cycles(clock, steps)
        scores = (_normal(values, self.knots, self.levels) - mean) / spread
        return np.ascontiguousarray(scores.reshape(len(values), -1, len(steps)).mT, float)

    def from_scores(self, scores: np.ndarray, clock: Clock, steps: np.ndarray) -> np.ndarray:
        mean, spread = self._cycles(clock, steps)
        normal = (mean + spread * scores.mT.reshape(-1, *mean.shape)).astype(np.float32)
        return np.maximum(interpolate(normal, self.levels, self.knots), self.floor)

    def _cycles(self, clock: Clock, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        basis = self.harmonics.basis(clock.phase(steps))
        return evaluate(self.mean, basis), np.exp(evaluate(self.log_spread, basis))


def _normal(values: np.ndarray, knots: np.ndarray, levels: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return interpolate(values, knots, levels).clip(-8, 8)
