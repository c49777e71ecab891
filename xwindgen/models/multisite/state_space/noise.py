"""The covariance of what the regional wind leaves unexplained: free, or a function of distance."""

from collections.abc import Callable
from operator import itemgetter

import numpy as np
from scipy.optimize import minimize

_Loss = Callable[[np.ndarray], tuple[float, np.ndarray]]
_SHAPE = 4  # three numbers for the anisotropic distance, and the nugget
_NUDGE = 1e-6


class FullNoise:
    """Any covariance with no eigenvalue below `floor`, which copies of one site would cause."""

    def __init__(self, sites: int, floor: float) -> None:
        self.size = sites * (sites + 1) // 2
        self._floor = floor

    def nearest(self, target: np.ndarray) -> np.ndarray:
        """The covariance closest to `target` by least squares."""
        return with_floor(target, self._floor)

    def likeliest(self, scatter: np.ndarray) -> np.ndarray:
        """A covariance under which residuals of this `scatter` are no less likely than before."""
        return with_floor(scatter, self._floor)


class SpatialNoise:
    """``spread[i] * spread[j] * (correlation(distance[i, j]) + nugget * (i == j))``.

    The squared distance is a positive quadratic form in the sites' separation, which takes in the
    range (Bessac, 2014, section 2.5.1). Each method starts from the last one's answer.
    """

    def __init__(self, kind: str, positions: np.ndarray) -> None:
        self.size = len(positions) + _SHAPE
        self._wave = kind == "wave"
        extent = np.linalg.norm(positions.std(0)) + 1e-30
        self._east, self._north = np.moveaxis(positions[:, None] - positions, -1, 0) / extent
        self._vector = np.zeros(self.size)
        self._unit = 1.0
        self._searched = False  # least squares can end far from the likeliest shape

    def nearest(self, target: np.ndarray) -> np.ndarray:
        self._unit = float(target.diagonal().mean())
        target = target / self._unit

        def loss(covariance: np.ndarray) -> tuple[float, np.ndarray]:
            return np.square(covariance - target).sum(), 2 * (covariance - target)

        self._vector = self._search(loss, target)
        return self._unit * self._covariance(self._vector)

    def likeliest(self, scatter: np.ndarray) -> np.ndarray:
        scatter = scatter / self._unit

        def loss(covariance: np.ndarray) -> tuple[float, np.ndarray]:
            inverse = np.linalg.inv(covariance)
            value = np.linalg.slogdet(covariance)[1] + (inverse * scatter).sum()
            return value, inverse - inverse @ scatter @ inverse

        starts = [self._vector] if self._searched else [self._vector, self._search(loss, scatter)]
        self._vector = min((self._descend(loss, s, 10) for s in starts), key=itemgetter(0))[1]
        self._searched = True
        return self._unit * self._covariance(self._vector)

    def _search(self, loss: _Loss, target: np.ndarray) -> np.ndarray:
        """Try several ranges: a wave has a minimum for each number of ripples in the network."""
        spread = np.log(target.diagonal()) / 2
        starts = (np.r_[spread, reach, 0, reach, -3] for reach in (-0.5, 0.5, 1.5))
        return min((self._descend(loss, s, 200) for s in starts), key=itemgetter(0))[1]

    def _correlation(self, shape: np.ndarray) -> np.ndarray:
        along = np.exp(shape[0]) * (self._north + shape[1] * self._east)
        distance = np.hypot(along, np.exp(shape[2]) * self._east)
        correlation = np.sinc(distance / np.pi) if self._wave else np.exp(-(distance**2))
        return correlation + np.exp(shape[3]) * np.eye(len(distance))

    def _covariance(self, vector: np.ndarray) -> np.ndarray:
        spread = np.exp(vector[:-_SHAPE])
        return np.outer(spread, spread) * self._correlation(vector[-_SHAPE:])

    def _descend(self, loss: _Loss, start: np.ndarray, iterations: int) -> tuple[float, np.ndarray]:
        def objective(vector: np.ndarray) -> tuple[float, np.ndarray]:
            covariance = self._covariance(vector)
            value, slope = loss(covariance)
            nudges = _NUDGE * np.eye(self.size)[-_SHAPE:]
            by_shape = [
                (slope * (self._covariance(vector + n) - self._covariance(vector - n))).sum()
                for n in nudges
            ]
            return value, np.r_[2 * (slope * covariance).sum(1), np.array(by_shape) / (2 * _NUDGE)]

        bounds = [(-10, 5)] * (self.size - _SHAPE) + [(-6, 6), (-20, 20), (-6, 6), (-12, 6)]
        options = {"maxiter": iterations}
        best = minimize(objective, start, jac=True, bounds=bounds, options=options)
        return best.fun, best.x


def with_floor(matrix: np.ndarray, floor: float) -> np.ndarray:
    """Raise a symmetric matrix's eigenvalues to `floor`."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, floor) @ vectors.T
