"""Seasonal and daily cycles as sums of harmonics."""

from typing import NamedTuple, Self

import numpy as np

from xwindgen.records.calendars import DAY
from xwindgen.records.clock import YEAR, Clock, Phase

_MAX_ANNUAL = 6
_MODULATED = 2  # this many daily harmonics change with this many annual ones
# Keeps the cycle tame in seasons without data, and costs a fully observed one 0.2% at most.
_RIDGE = 5e-4
# A site's missing values count this much as its overall mean, for seasons that only others saw.
_MISSING_WEIGHT = 0.02


class Harmonics(NamedTuple):
    """How many harmonics of the year and of the day a cycle has."""

    annual: int
    daily: int

    @classmethod
    def supported_by(cls, clock: Clock, steps: np.ndarray) -> Self:
        """As many as the record resolves. More would copy one year's weather into every year."""
        months = len(np.unique(clock.month(steps)))
        years = len(steps) * clock.mean_step / YEAR * 12 / months
        return cls(
            annual=min(round(1 + 1.25 * years), _MAX_ANNUAL),
            daily=min(int(DAY / clock.mean_step / 2), 4),
        )

    @classmethod
    def of_size(cls, clock: Clock, size: int) -> Self:
        """The choice of `supported_by` that has `size` terms."""
        daily = cls.supported_by(clock, np.arange(1)).daily
        for annual in range(1, _MAX_ANNUAL + 1):
            if cls(annual, daily).size == size:
                return cls(annual, daily)
        raise ValueError(f"no cycle on a step of {clock} has size {size}")

    @property
    def size(self) -> int:
        mixed = min(self.annual, _MODULATED) * min(self.daily, _MODULATED)
        return 1 + 2 * self.annual + 2 * self.daily + 4 * mixed

    def basis(self, phase: Phase) -> np.ndarray:
        """The terms (term, time): a constant, annual waves, daily waves, and their products."""
        annual, daily = waves(phase.year, self.annual), waves(phase.day, self.daily)
        mixed = annual[: 2 * _MODULATED, None] * daily[None, : 2 * _MODULATED]
        steps = len(phase.year)
        terms = [np.ones((1, steps)), annual, daily, mixed.reshape(-1, steps)]
        return np.concatenate(terms, dtype=np.float32)


def waves(phase: np.ndarray, count: int) -> np.ndarray:
    """The cosine and sine of each of the first `count` harmonics: (2 count, time)."""
    angle = 2 * np.pi * np.arange(1, count + 1)[:, None] * phase
    return np.stack([np.cos(angle), np.sin(angle)], axis=1).reshape(2 * count, len(phase))


def evaluate(coefficients: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Multiply (..., term) by (term, time) as one matrix product."""
    flat = coefficients.reshape(-1, len(basis)) @ basis
    return flat.reshape(*coefficients.shape[:-1], -1)


class CycleFitter:
    """Fits cycles to series (site, component, time) that are `observed` at (site, time)."""

    def __init__(self, basis: np.ndarray, observed: np.ndarray) -> None:
        self._basis = basis.astype(np.float64)
        self._observed = observed[:, None]
        self._count = self._observed.sum(-1, keepdims=True)
        whole = self._basis @ self._basis.T
        ridge = _RIDGE * np.diag(np.arange(len(basis)) > 0)
        grams = np.empty((len(observed), *whole.shape))
        for gram, seen in zip(grams, observed, strict=True):
            unseen = self._basis[:, ~seen]
            gram[:] = whole - (1 - _MISSING_WEIGHT) * unseen @ unseen.T + ridge * seen.sum()
        self._inverse = np.linalg.inv(grams)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Least-squares coefficients: (site, component, term)."""
        total = np.where(self._observed, values, 0).sum(-1, keepdims=True, dtype=float)
        return self._regress(values, (total / self._count).astype(np.float32))

    def _regress(self, values: np.ndarray, stand_in: np.ndarray) -> np.ndarray:
        weighted = np.where(self._observed, values, _MISSING_WEIGHT * stand_in)
        return (evaluate(weighted, self._basis.T) @ self._inverse).astype(np.float32)

    def log_mean(self, values: np.ndarray) -> np.ndarray:
        """Coefficients of the logarithm of the mean of non-negative values.

        This is a gamma regression by Fisher scoring, which unlike a regression on logarithms is
        not dragged down by values near zero.
        """
        values = np.where(self._observed, values, 0)
        level = values.sum(-1, keepdims=True, dtype=float) / self._count
        level[level == 0] = 1
        # The floor keeps the logarithm finite in a season of nothing but zeros.
        values = (values / level).astype(np.float32) + np.float32(1e-3)
        basis = self._basis.astype(np.float32)
        coefficients = np.zeros((*values.shape[:2], len(basis)), np.float32)
        for _ in range(6):
            fitted = evaluate(coefficients, basis)
            step = self._regress(values * np.exp(-fitted) - 1, -fitted)
            reach = np.abs(evaluate(step, basis)).max(-1, keepdims=True)
            coefficients += step / np.maximum(reach, 1)
        coefficients[..., :1] += np.log(level)
        return coefficients
