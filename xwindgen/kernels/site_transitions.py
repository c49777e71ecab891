"""The transition part of a cell's switching model: constant, or steered by the wind's direction.

P(i -> j) is proportional to ``matrix[i, j] * exp(tilt[j] @ direction)``, where `direction` is a
unit vector at the step before. That is the von Mises kernel of Bessac (2014), eq. 3.2 to 3.6.
"""

from typing import NamedTuple

import numpy as np

from xwindgen.kernels.algebra import cholesky, solve
from xwindgen.kernels.compilation import helper, jit

_PSEUDO_MOVES = 0.01  # added to each transition's count, so that none is impossible
_TILT_PRECISION = 0.25  # keeps the tilts finite, and makes them sum to zero (eq. 3.6)
_HALVINGS = 8


class SiteTransitions(NamedTuple):
    """`directions` is (step, 2), `matrix` (regime, regime) and `tilt` (regime, 2)."""

    directions: np.ndarray
    restart: np.ndarray
    matrix: np.ndarray
    tilt: np.ndarray
    steered: bool

    @jit
    def add_log_terms(self, terms: np.ndarray) -> None:
        if not self.steered:
            return
        regimes = len(self.matrix)
        odds, norms = np.empty(regimes), np.empty(regimes)
        for t in range(1, len(terms)):
            if not self.restart[t]:
                _weigh(self.matrix, self.tilt, self.directions[t], odds, norms)
                for j in range(regimes):
                    terms[t, j] += _pull(self.tilt, j, self.directions[t])
                    terms[t - 1, j] -= np.log(norms[j])

    @jit
    def log_prior(self) -> float:
        total = 0.0
        for i in range(len(self.matrix)):
            total -= _TILT_PRECISION / 2 * (self.tilt[i, 0] ** 2 + self.tilt[i, 1] ** 2)
            for j in range(len(self.matrix)):
                total += _PSEUDO_MOVES * np.log(self.matrix[i, j])
        return total

    @jit
    def update(self, posterior: np.ndarray, moves: np.ndarray) -> None:
        regimes = len(moves)
        exposure = np.ones((regimes, regimes))
        if self.steered:
            _improve_tilt(self, posterior)
            exposure = _exposure(self, posterior)
        for i in range(regimes):
            total = 0.0
            for j in range(regimes):
                self.matrix[i, j] = (moves[i, j] + _PSEUDO_MOVES) / exposure[i, j]
                total += self.matrix[i, j]
            for j in range(regimes):
                self.matrix[i, j] /= total


@helper
def _pull(tilt: np.ndarray, regime: int, direction: np.ndarray) -> float:
    return tilt[regime, 0] * direction[0] + tilt[regime, 1] * direction[1]


@helper
def _weigh(
    matrix: np.ndarray, tilt: np.ndarray, direction: np.ndarray, odds: np.ndarray, norms: np.ndarray
) -> None:
    """Fill in the factor on entering each regime, and the tilted sum of each row of `matrix`."""
    for j in range(len(odds)):
        odds[j] = np.exp(_pull(tilt, j, direction))
    for i in range(len(odds)):
        norms[i] = 0.0
        for j in range(len(odds)):
            norms[i] += matrix[i, j] * odds[j]


@helper
def _exposure(part: SiteTransitions, posterior: np.ndarray) -> np.ndarray:
    """Expected moves per unit of `matrix`. Dividing counts by it is a step of iterative scaling."""
    regimes = len(part.matrix)
    exposure = np.full((regimes, regimes), regimes * _PSEUDO_MOVES)
    odds, norms = np.empty(regimes), np.empty(regimes)
    for t in range(1, len(posterior)):
        if not part.restart[t]:
            _weigh(part.matrix, part.tilt, part.directions[t], odds, norms)
            for i in range(regimes):
                share = posterior[t - 1, i] / norms[i]
                for j in range(regimes):
                    exposure[i, j] += share * odds[j]
    return exposure


@helper
def _tilt_gain(part: SiteTransitions, posterior: np.ndarray) -> float:
    """The part of the expected log-posterior that depends on the tilts."""
    terms = np.zeros(posterior.shape)
    _add_log_terms(part, terms)
    return np.dot(terms.ravel(), posterior.ravel()) + _log_prior(part)


@helper
def _newton_step(part: SiteTransitions, posterior: np.ndarray) -> np.ndarray:
    regimes = len(part.matrix)
    slope, curvature = np.zeros(2 * regimes), np.zeros((2 * regimes, 2 * regimes))
    odds, norms = np.empty(regimes), np.empty(regimes)
    for t in range(1, len(posterior)):
        if part.restart[t]:
            continue
        x, y = part.directions[t, 0], part.directions[t, 1]
        _weigh(part.matrix, part.tilt, part.directions[t], odds, norms)
        for i in range(regimes):
            norms[i] = 1 / norms[i]
        for j in range(regimes):
            expected = 0.0
            for i in range(regimes):
                expected += posterior[t - 1, i] * part.matrix[i, j] * odds[j] * norms[i]
            slope[2 * j] += (posterior[t, j] - expected) * x
            slope[2 * j + 1] += (posterior[t, j] - expected) * y
            for k in range(j + 1):
                both = 0.0
                for i in range(regimes):
                    both += (
                        posterior[t - 1, i] * part.matrix[i, j] * part.matrix[i, k] * norms[i] ** 2
                    )
                covariance = expected * (j == k) - both * odds[j] * odds[k]
                curvature[2 * j, 2 * k] += covariance * x * x
                curvature[2 * j, 2 * k + 1] += covariance * x * y
                curvature[2 * j + 1, 2 * k] += covariance * x * y
                curvature[2 * j + 1, 2 * k + 1] += covariance * y * y
    for n in range(2 * regimes):
        slope[n] -= _TILT_PRECISION * part.tilt[n // 2, n % 2]
        curvature[n, n] += _TILT_PRECISION
    solve(cholesky(curvature), slope)
    return slope


@helper
def _improve_tilt(part: SiteTransitions, posterior: np.ndarray) -> None:
    """One Newton step, halved until it gains."""
    step, before = _newton_step(part, posterior), _tilt_gain(part, posterior)
    tilt = part.tilt.ravel()
    start = tilt.copy()
    for halving in range(_HALVINGS + 1):
        for n in range(tilt.size):
            tilt[n] = start[n] + (step[n] / (1 << halving) if halving < _HALVINGS else 0.0)
        if _tilt_gain(part, posterior) >= before:
            return


_add_log_terms, _log_prior = SiteTransitions.add_log_terms, SiteTransitions.log_prior


@jit
def next_regime(row: np.ndarray, tilt: np.ndarray, x: float, y: float, uniform: float) -> int:
    """Draw from one `row` of the matrix, after a step whose direction was (`x`, `y`)."""
    total = 0.0
    for j in range(len(row)):
        total += _tilted(row[j], tilt[j, 0] * x + tilt[j, 1] * y)
    rest = uniform * total
    for j in range(len(row) - 1):
        rest -= _tilted(row[j], tilt[j, 0] * x + tilt[j, 1] * y)
        if rest < 0:
            return j
    return len(row) - 1


@helper
def _tilted(chance: float, pull: float) -> float:
    return chance * np.exp(pull) if pull else chance
