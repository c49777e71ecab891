"""K-means, which starts some hidden regimes and finds weather types."""

import numpy as np
from scipy.spatial.distance import cdist

_ITERATIONS = 100


def k_means(points: np.ndarray, count: int, starts: int) -> np.ndarray:
    """Label `points` (point, feature) by the best of several starts, from the commonest class.

    The starts are seeded, so the same points always get the same labels.
    """
    rng = np.random.default_rng(0)
    trials = (_lloyd(points, _spread_out(points, count, rng)) for _ in range(starts))
    labels = min(trials, key=lambda trial: trial[1])[0]
    return by_size(labels, count)


def by_size(labels: np.ndarray, count: int) -> np.ndarray:
    """Renumber classes from the largest down."""
    return np.argsort(-np.bincount(labels, minlength=count), kind="stable").argsort()[labels]


def _spread_out(points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """The k-means++ choice of centres."""
    chosen = [int(rng.integers(len(points)))]
    while len(chosen) < count:
        distance = cdist(points, points[chosen], "sqeuclidean").min(1) + 1e-30
        chosen.append(rng.choice(len(points), p=distance / distance.sum()))
    return points[chosen].astype(float)


def _lloyd(points: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, float]:
    labels = np.full(len(points), -1)
    for _ in range(_ITERATIONS):
        distance = cdist(points, centres, "sqeuclidean")
        previous, labels = labels, distance.argmin(1)
        if (labels == previous).all():
            break
        for label in np.unique(labels):
            centres[label] = points[labels == label].mean(0)
    return labels, float(distance.min(1).sum())
