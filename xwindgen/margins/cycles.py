"""Seasonal and daily cycles as sums of harmonics."""

import math
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from xwindgen.kernels.cycles import MODULATED, PIECE, Waves
from xwindgen.kernels.sums import observed_means
from xwindgen.records.calendars import DAY, month_of, month_start
from xwindgen.records.clock import MONTHLY, YEAR, Clock, Phase
from xwindgen.records.periods import odd_stride

_MAX_ANNUAL = 6
# Keeps the cycle tame in seasons without data, and costs a fully observed one 0.2% at most.
_RIDGE = 5e-4
# A site's missing values count this much as its overall mean. They count more if it never saw some
# season or hour, where its cycle would otherwise swing far.
_MISSING_WEIGHT, _UNSEEN_WEIGHT = 0.02, 0.1
_UNSEEN = 5e-3  # the least share of any cycle that a site has seen, or else it has such a season
_SCORING_STEPS, _SETTLED = 6, 0.02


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
        mixed = min(2 * self.annual, MODULATED) * min(2 * self.daily, MODULATED)
        return 1 + 2 * self.annual + 2 * self.daily + mixed

    def basis(self, phase: Phase) -> np.ndarray:
        """The terms (term, time): a constant, annual waves, daily waves, and their products."""
        annual, daily = waves(phase.year, self.annual), waves(phase.day, self.daily)
        mixed = annual[:MODULATED, None] * daily[None, :MODULATED]
        steps = len(phase.year)
        terms = [np.ones((1, steps)), annual, daily, mixed.reshape(-1, steps)]
        return np.concatenate(terms, dtype=np.float32)

    def along(self, clock: Clock, steps: np.ndarray) -> np.ndarray:
        """The `basis` at `steps`. If they ascend, years that repeat are copied from the first."""
        if (
            clock.step == MONTHLY
            or len(steps) * clock.step < 2 * YEAR
            or (np.diff(steps) <= 0).any()
        ):
            return self.basis(clock.phase(steps))
        ends = month_of(clock.seconds(steps[[0, -1]]), clock.calendar) // 12
        january = month_start(12 * np.arange(ends[0], ends[1] + 2), clock.calendar)
        cuts = np.searchsorted(steps, -((clock.offset - january) // clock.step)).tolist()
        out, seen = np.empty((self.size, len(steps)), np.float32), {}
        for year, (start, stop) in enumerate(pairwise(cuts)):
            if start == stop:
                continue
            since = int(clock.seconds(steps[start]) - january[year])
            unbroken = steps[stop - 1] - steps[start] == stop - 1 - start
            kind = (since, stop - start, january[year + 1] - january[year]) if unbroken else year
            if kind not in seen:
                seen[kind] = self.basis(clock.phase(steps[start:stop]))
            out[:, start:stop] = seen[kind]
        return out

    def waves(self, clock: Clock, steps: np.ndarray, basis: np.ndarray | None = None) -> Waves:
        """What `kernels.cycles` needs at `steps`.

        `basis` spares work if it is at hand. Only its constant and its annual waves are read.
        """
        basis = Harmonics(self.annual, 0).along(clock, steps) if basis is None else basis
        annual = np.ascontiguousarray(basis[1 : 1 + 2 * self.annual], np.float32)
        starts = np.union1d(
            np.flatnonzero(np.diff(steps) != 1) + 1, np.arange(0, len(steps), PIECE)
        )
        period = DAY // math.gcd(clock.step, DAY) if self.daily else 1
        if period < len(steps):
            tabled, columns = np.arange(period + PIECE), steps[starts] % period
        else:
            tabled, columns = steps, starts
        daily = waves(clock.seconds(tabled) % DAY / DAY, self.daily).astype(np.float32)
        pieces = np.column_stack([starts, np.diff(starts, append=len(steps)), columns])
        return annual, daily, pieces.astype(np.uint32)


def waves(phase: np.ndarray, count: int) -> np.ndarray:
    """The cosine and sine of each of the first `count` harmonics: (2 count, time)."""
    angle = 2 * np.pi * np.arange(1, count + 1)[:, None] * phase
    return np.stack([np.cos(angle), np.sin(angle)], axis=1).reshape(2 * count, len(phase))


def evaluate(coefficients: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Multiply (..., term) by (term, time) as one matrix product."""
    flat = coefficients.reshape(-1, len(basis)) @ basis
    return flat.reshape(*coefficients.shape[:-1], -1)


class Basis:
    """The `terms` (term, time) of cycles, with what every `CycleFitter` of them shares."""

    def __init__(self, terms: np.ndarray) -> None:
        self.terms = np.ascontiguousarray(terms, np.float32)
        self.precise = self.terms.astype(float)
        self.gram = self.precise @ self.precise.T


class CycleFitter:
    """Fits cycles to series (site, component, time) that are `observed` at (site, time)."""

    def __init__(self, basis: np.ndarray | Basis, observed: np.ndarray) -> None:
        basis = basis if isinstance(basis, Basis) else Basis(basis)
        self._basis, precise, whole = basis.terms, basis.precise, basis.gram
        self._observed = None if observed.all() else observed[:, None]
        ridge = _RIDGE * np.diag(np.arange(len(whole)) > 0)
        patterns = observed[:1] if self._observed is None else observed
        self._patterns = np.ascontiguousarray(patterns)
        grams = np.empty((len(patterns), *whole.shape))
        self._weights = np.full((len(patterns), 1, 1), _MISSING_WEIGHT, np.float32)
        whitening = np.linalg.inv(np.linalg.cholesky(whole + ridge * observed.shape[1]))
        for gram, weight, seen in zip(grams, self._weights, patterns, strict=True):
            unseen = precise[:, ~seen]
            lost = unseen @ unseen.T
            if unseen.size and np.linalg.eigvalsh(whitening @ lost @ whitening.T)[-1] > 1 - _UNSEEN:
                weight[:] = _UNSEEN_WEIGHT
            gram[:] = whole - (1 - weight.item()) * lost + ridge * seen.sum()
        self._inverse = np.linalg.inv(grams)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Least-squares coefficients: (site, component, term)."""
        level = self._level(values)
        coefficients = self._regress(values - level, np.float32(0))  # centred, for float32's sake
        coefficients[..., :1] += level
        return coefficients

    def log_mean(self, values: np.ndarray) -> np.ndarray:
        """Coefficients of the logarithm of the mean of non-negative values.

        This is a gamma regression by Fisher scoring, which unlike a regression on logarithms is
        not dragged down by values near zero.
        """
        level = self._level(values)
        level[level == 0] = 1
        # The floor keeps the logarithm finite in a season of nothing but zeros.
        values = np.divide(values, level, dtype=np.float32, order="C")
        values += np.float32(1e-3)
        coefficients = np.zeros((*values.shape[:2], len(self._basis)), np.float32)
        falling: np.ndarray | np.float32 = np.float32(0)  # minus the fitted logarithm
        errors = values - 1
        sample = np.ascontiguousarray(self._basis[:, odd_stride(self._basis.shape[1], 1000)])
        for _ in range(_SCORING_STEPS):
            step = self._regress(errors, falling)
            reach = np.abs(evaluate(step, sample)).max(-1, keepdims=True)
            coefficients += step / np.maximum(reach, 1)
            if reach.max() < _SETTLED:
                break
            falling = evaluate(-coefficients, self._basis)
            np.multiply(np.exp(falling, out=errors), values, out=errors)
            errors -= 1
        coefficients[..., :1] += np.log(level)
        return coefficients

    def _level(self, values: np.ndarray) -> np.ndarray:
        return observed_means(np.ascontiguousarray(values), self._patterns).astype("f4")[..., None]

    def _regress(self, values: np.ndarray, stand_in: np.ndarray | np.float32) -> np.ndarray:
        if self._observed is not None:
            values = np.where(self._observed, values, self._weights * stand_in)
        return (evaluate(values, self._basis.T) @ self._inverse).astype(np.float32)
