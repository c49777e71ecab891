from itertools import product

import numpy as np
import pytest

from xwindgen.kernels.hidden_markov import exponentiate, forward_backward
from xwindgen.models.parts.transitions import TiltedTransitions

STEPS, REGIMES = 6, 3


def enumerate_paths(log_density, matrices, initial, restart):
    total, posterior, moves = 0.0, np.zeros(log_density.shape), np.zeros((REGIMES, REGIMES))
    for path in product(range(REGIMES), repeat=STEPS):
        weight = 1.0
        for t, regime in enumerate(path):
            weight *= initial[regime] if restart[t] else matrices[t][path[t - 1], regime]
            weight *= np.exp(log_density[t, regime])
        total += weight
        posterior[np.arange(STEPS), path] += weight
        for t in np.flatnonzero(~restart):
            moves[path[t - 1], path[t]] += weight
    return np.log(total), posterior / total, moves / total


@pytest.mark.parametrize("starts", [[0], [0, 3], [0, 1, 5]])
@pytest.mark.parametrize("tilt", [0.0, 1.0])
def test_forward_backward_agrees_with_enumerating_paths(starts, tilt):
    rng = np.random.default_rng(0)
    log_density, features = rng.normal(0, 2, (STEPS, REGIMES)), rng.normal(size=(STEPS, 2))
    restart, initial = np.isin(np.arange(STEPS), starts), rng.dirichlet(np.ones(REGIMES))
    part = TiltedTransitions(features, restart, REGIMES)
    part.update(rng.dirichlet(np.ones(REGIMES), STEPS), rng.uniform(1, 9, (REGIMES, REGIMES)))
    part.tilt = tilt * rng.normal(size=part.tilt.shape)
    odds = part.matrix * np.exp(features @ part.tilt.T)[:, None]

    terms = log_density.copy()
    part.add_log_terms(terms)
    found = forward_backward(terms, part.matrix, initial, restart)
    expected = enumerate_paths(log_density, odds / odds.sum(2, keepdims=True), initial, restart)
    for a, b in zip(found, expected, strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-10)


def test_densities_that_underflow_are_no_trouble():
    log_density = np.tile([-2000.0, -9000.0], (5000, 1))
    half = np.full((2, 2), 0.5)
    likelihood, posterior, _ = forward_backward(log_density, half, half[0], np.arange(5000) == 0)
    assert likelihood == pytest.approx(5000 * (np.log(0.5) - 2000))
    assert posterior[:, 0] == pytest.approx(1)


def test_exponentiate_agrees_with_numpy():
    x = np.append(-np.geomspace(1e-12, 699, 5000), [0, -800, -np.inf, np.nan])
    found = x.copy()
    exponentiate(found)
    np.testing.assert_allclose(found, np.exp(x), rtol=2e-13)
