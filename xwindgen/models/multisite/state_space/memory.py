"""The M-step when each site's noise is an autoregression of its own.

The filter then sees ``Y[t] - memory * Y[t-1]``, whose noise is independent in time again, and whose
loadings reach one lag further back.
"""

from typing import NamedTuple

import numpy as np

from xwindgen.models.multisite.state_space.filtering import BOUND, LAGS, System

_NOW, _BEFORE = np.eye(LAGS, LAGS + 1), np.eye(LAGS, LAGS + 1, 1)


class Moments(NamedTuple):
    """Expected sums of products of the sites' values, those a step before, and the state."""

    products: np.ndarray
    sites: int

    def of(self, now: float, before: np.ndarray, states: np.ndarray) -> np.ndarray:
        """The weights (site, all) of ``now * Y[t] + before * Y[t-1] + states @ state``."""
        return np.hstack([now * np.eye(self.sites), np.diag(before), states])


def improve(
    moments: Moments, system: System, basis: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The best loadings, then the best memory given them, and the innovations' scatter."""
    assert system.memory is not None
    weight, products = np.linalg.inv(system.noise), moments.products
    loadings = _likeliest_loadings(moments, system.memory, weight, basis)
    noise = moments.of(1, np.zeros(moments.sites), -loadings @ _NOW)
    before = moments.of(0, np.ones(moments.sites), -loadings @ _BEFORE)
    best = np.linalg.solve(
        weight * (before @ products @ before.T), np.diag(weight @ noise @ products @ before.T)
    )
    # The gain is concave, so every point on the way to the best one gains too.
    change = best - system.memory
    room = BOUND - np.sign(change) * system.memory
    memory = system.memory + change * np.min(room / (np.abs(change) + 1e-300), initial=1)
    innovations = noise - memory[:, None] * before
    return loadings, memory, innovations @ products @ innovations.T


def _likeliest_loadings(
    moments: Moments, memory: np.ndarray, weight: np.ndarray, basis: np.ndarray
) -> np.ndarray:
    """Generalised least squares. Unequal memories couple the sites' equations."""
    state = slice(2 * moments.sites, None)
    differences = moments.of(1, -memory, np.zeros((moments.sites, LAGS + 1)))
    cross, states = differences @ moments.products[:, state], moments.products[state, state]
    terms = (basis, _NOW), (-memory[:, None] * basis, _BEFORE)
    normal = sum(np.kron(a.T @ weight @ b, p @ states @ q.T) for a, p in terms for b, q in terms)
    target = sum(a.T @ weight @ cross @ p.T for a, p in terms)
    return basis @ np.linalg.solve(normal, np.ravel(target)).reshape(-1, LAGS)
