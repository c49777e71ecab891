"""Regime transitions whose odds follow features such as the season.

A regime's "tilt" holds, for each feature, what one unit of it adds to the log-odds of entering.
"""

import numpy as np
from scipy.optimize import minimize

_PSEUDO_MOVES = 0.1  # added to each transition's count, so that none is impossible
_TILT_PRECISION = 4.0


class TiltedTransitions:
    """P(i -> j at step t) is proportional to ``matrix[i, j] * exp(tilt[j] @ features[t])``.

    That factors into a constant matrix and a term per step and regime, so forward-backward can
    treat the chain as homogeneous. With no features it is.
    """

    def __init__(self, features: np.ndarray, restart: np.ndarray, regimes: int) -> None:
        self.restart = restart
        self._entered = np.flatnonzero(~restart)
        self._features = np.ascontiguousarray(features[self._entered].T)
        self._log_odds = np.zeros((regimes, regimes))
        self.tilt = np.zeros((regimes, features.shape[1]))

    @property
    def matrix(self) -> np.ndarray:
        return _normalise(self._log_odds)

    @property
    def size(self) -> int:
        """The number of free parameters."""
        regimes, features = self.tilt.shape
        return (regimes - 1) * (regimes + features)

    def assume(self, matrix: np.ndarray, tilt: np.ndarray) -> None:
        """Take the parameters of a stored model."""
        self._log_odds, self.tilt = np.log(np.maximum(matrix, 1e-100)), tilt

    def add_log_terms(self, terms: np.ndarray) -> None:
        if self.tilt.size:
            tilts = self.tilt @ self._features
            terms[self._entered] += tilts.T
            terms[self._entered - 1] -= np.log(self.matrix @ np.exp(tilts)).T

    def log_prior(self) -> float:
        return _log_prior(self.matrix, self.tilt)

    def update(self, posterior: np.ndarray, moves: np.ndarray) -> None:
        regimes = len(moves)
        counts = moves + _PSEUDO_MOVES
        if not self.tilt.any():  # the exact answer while nothing is tilted
            self._log_odds = np.log(counts)
        if regimes == 1 or self.tilt.size == 0:
            return
        before = np.ascontiguousarray(posterior[self._entered - 1].T)
        observed = (self._features @ posterior[self._entered]).T
        # Each parameter is scaled by a rough standard error, which L-BFGS needs to move quickly.
        switches = counts.sum(0) - counts.diagonal() + _TILT_PRECISION
        scale = np.hstack([counts, switches[:, None] * np.ones_like(self.tilt)]) ** -0.5

        def loss(vector: np.ndarray) -> tuple[float, np.ndarray]:
            log_odds, tilt = np.hsplit(vector.reshape(scale.shape) * scale, [regimes])
            matrix, weights = _normalise(log_odds), np.exp(tilt @ self._features)
            norms = matrix @ weights
            gain = (moves * np.log(matrix)).sum() + (tilt * observed).sum()
            gain += _log_prior(matrix, tilt) - (before * np.log(norms)).sum()
            share = before / norms
            by_odds = counts - matrix * (share @ weights.T + regimes * _PSEUDO_MOVES)
            expected = (weights * (matrix.T @ share)) @ self._features.T
            by_tilt = observed - expected - _TILT_PRECISION * tilt
            return -gain, -(np.hstack([by_odds, by_tilt]) * scale).ravel()

        start = np.hstack([self._log_odds, self.tilt]) / scale
        limits = [(x - 3 / s, x + 3 / s) for x, s in zip(start.flat, scale.flat, strict=True)]
        best = minimize(loss, start.ravel(), jac=True, bounds=limits, options={"maxiter": 5})
        self._log_odds, self.tilt = np.hsplit(best.x.reshape(scale.shape) * scale, [regimes])


def _normalise(log_odds: np.ndarray) -> np.ndarray:
    odds = np.exp(log_odds - log_odds.max(1, keepdims=True))
    return odds / odds.sum(1, keepdims=True)


def _log_prior(matrix: np.ndarray, tilt: np.ndarray) -> float:
    return float(_PSEUDO_MOVES * np.log(matrix).sum() - _TILT_PRECISION / 2 * (tilt**2).sum())
