"""Distributions, as maps between values and standard normal scores.

`fit` takes one sample. The maps take (row, time), with parameters (row, parameter).
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import optimize, special

# Bounds a score. A logarithm would turn a heavy-tailed one into an impossible flood.
REACH = 6.0
_LEAST_SPREAD = 1e-6  # stands for none, in a period whose values are all equal
_NUDGE = 1e-6  # relative, to measure the slope of a table
_KNOTS = np.linspace(-REACH, REACH, 61)


class Law(ABC):
    size = 2
    meaning: str  # what its parameters are
    signed = False  # whether it can describe negative values
    keeps_zeros = True  # whether the zeros of a non-negative record are counted apart from it

    @abstractmethod
    def fit(self, sample: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def to_scores(self, values: np.ndarray, parameters: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def from_scores(self, scores: np.ndarray, parameters: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def log_density(self, values: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """Finite however far out in a tail a possible value lies."""


def log_normal_density(scores: np.ndarray) -> np.ndarray:
    return -(np.square(scores) + np.log(2 * np.pi)) / 2


class Normal(Law):
    meaning = "mean and standard deviation"
    signed = True
    keeps_zeros = False

    def fit(self, sample: np.ndarray) -> np.ndarray:
        mean = sample.mean()
        return np.array([mean, max(sample.std(), _LEAST_SPREAD * abs(mean), 1e-30)])

    def to_scores(self, values: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return (values - parameters[:, :1]) / parameters[:, 1:]

    def from_scores(self, scores: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return parameters[:, :1] + parameters[:, 1:] * scores

    def log_density(self, values: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return log_normal_density(self.to_scores(values, parameters)) - np.log(parameters[:, 1:])


class Lognormal(Law):
    meaning = "mean and standard deviation of the logarithm"

    def fit(self, sample: np.ndarray) -> np.ndarray:
        logs = np.log(sample)
        return np.array([logs.mean(), max(logs.std(), _LEAST_SPREAD)])

    def to_scores(self, values: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return (np.log(values) - parameters[:, :1]) / parameters[:, 1:]

    def from_scores(self, scores: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return np.exp(parameters[:, :1] + parameters[:, 1:] * scores.clip(-REACH, REACH))

    def log_density(self, values: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        scores = self.to_scores(values, parameters)
        return log_normal_density(scores) - np.log(parameters[:, 1:] * values)


class MatchedLognormal(Lognormal):
    """Has the sample's own mean and variance, even where its logarithms are far from normal."""

    def fit(self, sample: np.ndarray) -> np.ndarray:
        variance = max(np.log1p(sample.var() / sample.mean() ** 2), _LEAST_SPREAD**2)
        return np.array([np.log(sample.mean()) - variance / 2, np.sqrt(variance)])


class TaperedLognormal(Lognormal):
    """Above the sample's largest value, follows its tangent and not the exponential.

    It is for scores with t tails, whose exponential would have no mean.
    """

    size = 3
    meaning = "mean, standard deviation and maximum of the logarithm"

    def fit(self, sample: np.ndarray) -> np.ndarray:
        return np.append(super().fit(sample), np.log(sample.max()))

    def to_scores(self, values: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        mean, spread, top = np.split(parameters, 3, axis=1)
        logs = np.minimum(np.log(values), top) + np.maximum(values / np.exp(top) - 1, 0)
        return (logs - mean) / spread

    def from_scores(self, scores: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        mean, spread, top = np.split(parameters, 3, axis=1)
        logs = mean + spread * scores.clip(-REACH, REACH)
        return np.exp(np.minimum(logs, top)) * (1 + np.maximum(logs - top, 0))

    def log_density(self, values: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        _, spread, top = np.split(parameters, 3, axis=1)
        scores = self.to_scores(values, parameters)
        return log_normal_density(scores) - np.log(spread) - np.minimum(np.log(values), top)


class Gamma(Law):
    meaning = "gamma shape and scale"

    def fit(self, sample: np.ndarray) -> np.ndarray:
        """Maximum likelihood, by Newton's method from Thom's approximation."""
        gap = max(np.log(sample.mean()) - np.log(sample).mean(), _LEAST_SPREAD)
        shape = (1 + np.sqrt(1 + 4 * gap / 3)) / (4 * gap)
        for _ in range(4):
            excess = np.log(shape) - special.digamma(shape) - gap
            shape *= np.exp(excess / (shape * special.zeta(2, shape) - 1))
        return np.array([shape, sample.mean() / shape])

    def to_scores(self, values: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return special.ndtri(special.gammainc(parameters[:, :1], values / parameters[:, 1:]))

    def from_scores(self, scores: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        below = special.ndtr(scores.clip(-REACH, REACH))
        return special.gammaincinv(parameters[:, :1], below) * parameters[:, 1:]

    def log_density(self, values: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        shape, scaled = parameters[:, :1], values / parameters[:, 1:]
        return shape * np.log(scaled) - scaled - special.gammaln(shape) - np.log(values)


class Weibull(Law):
    meaning = "Weibull shape and scale"
    _SHAPES = (0.01, 1e4)

    def fit(self, sample: np.ndarray) -> np.ndarray:
        """Maximum likelihood. Values are taken relative to the largest, so no power overflows."""
        logs = np.log(sample / sample.max())

        def slope(shape: float) -> float:
            return np.average(logs, weights=np.exp(shape * logs)) - logs.mean() - 1 / shape

        low, high = self._SHAPES
        shape = optimize.brentq(slope, low, high) if slope(low) < 0 < slope(high) else high
        return np.array([shape, sample.max() * np.exp(shape * logs).mean() ** (1 / shape)])

    def to_scores(self, values: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return -special.ndtri_exp(-((values / parameters[:, 1:]) ** parameters[:, :1]))

    def from_scores(self, scores: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        hazard = -special.log_ndtr(-scores.clip(-REACH, REACH))
        return parameters[:, 1:] * hazard ** (1 / parameters[:, :1])

    def log_density(self, values: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        log_hazard = parameters[:, :1] * np.log(values / parameters[:, 1:])
        return np.log(parameters[:, :1] / values) + log_hazard - np.exp(log_hazard)


class Empirical(Law):
    """The sample's own quantiles, continued beyond its ends at the slope of its outer values."""

    size = len(_KNOTS)
    meaning = f"quantiles at evenly spaced normal scores from {-REACH:g} to {REACH:g}"
    signed = True

    def fit(self, sample: np.ndarray) -> np.ndarray:
        values = np.sort(sample)
        if len(values) == 1:
            return np.full(self.size, values[0])
        scores = special.ndtri((np.arange(len(values)) + 0.5) / len(values))
        # Each tail takes its slope from the last 1.5 units of score.
        low, high = np.interp([scores[0] + 1.5, scores[-1] - 1.5], scores, values)
        width = min(1.5, np.ptp(scores))
        below = np.minimum(_KNOTS - scores[0], 0) / width
        above = np.maximum(_KNOTS - scores[-1], 0) / width
        table = np.interp(_KNOTS, scores, values) + above * (values[-1] - high)
        if values[0] > 0:  # a geometric tail stays positive
            return table * (low / values[0]) ** below
        return table + below * (low - values[0])

    def to_scores(self, values: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        # Read from both ends, so that tied values get the middle of their range of scores.
        return np.stack(
            [
                (np.interp(row, table, _KNOTS) - np.interp(-row, -table[::-1], _KNOTS)) / 2
                for row, table in zip(values, parameters, strict=True)
            ]
        )

    def from_scores(self, scores: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        position = np.interp(scores, _KNOTS, np.arange(self.size))
        low = np.nan_to_num(position).astype(np.intp).clip(0, self.size - 2)
        left, right = (np.take_along_axis(parameters, index, 1) for index in (low, low + 1))
        return left + (position - low) * (right - left)

    def log_density(self, values: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        nudge = _NUDGE * np.where(values == 0, 1, np.abs(values))
        low, high = (self.to_scores(values + by, parameters) for by in (-nudge, nudge))
        slope = np.maximum((high - low) / (2 * nudge), 1e-300)  # it is 0 beyond the table
        return log_normal_density((low + high) / 2) + np.log(slope)
