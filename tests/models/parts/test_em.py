import numpy as np
import pytest

from xwindgen.kernels import switching_var
from xwindgen.models.parts.em import expectation_maximisation, first_guess
from xwindgen.models.parts.emissions import RegressionEmissions
from xwindgen.models.parts.transitions import TiltedTransitions

STEPS = 20_000
TRANSITION = np.array([[0.95, 0.05], [0.1, 0.9]])
TILT = np.array([[0.0], [0.8]])
COEFFICIENTS = np.array(
    [[[-0.2, 0.0], [0.8, 0.1], [0.0, 0.6]], [[0.4, 0.3], [0.4, -0.3], [0.2, 0.2]]]
)
COVARIANCES = np.array([[[0.2, 0.05], [0.05, 0.1]], [[1.5, -0.6], [-0.6, 1.0]]])
SEASON = np.cos(np.arange(STEPS) / 50)[:, None]


def reference_run(uniform, normal):
    values, path, value, regime = [], [], np.zeros(2), 0
    for t in range(STEPS):
        odds = np.cumsum(TRANSITION[regime] * np.exp(TILT @ SEASON[t]))
        regime = np.searchsorted(odds, uniform[t] * odds[-1])
        value = np.r_[1, value] @ COEFFICIENTS[regime]
        value += np.linalg.cholesky(COVARIANCES[regime]) @ normal[:, t]
        values.append(value)
        path.append(regime)
    return np.array(values), np.array(path)


@pytest.fixture(scope="module")
def run():
    rng = np.random.default_rng(1)
    noise = rng.random(STEPS), rng.standard_normal((2, STEPS), np.float32)
    return noise, *reference_run(*noise)


def estimate(values, regimes):
    design, _, usable = switching_var.regressors(values, np.arange(STEPS), 1, np.zeros(0))
    transitions = TiltedTransitions(SEASON[usable], np.arange(STEPS - 1) == 0, regimes)
    emissions = RegressionEmissions(values[usable], design[usable], np.zeros((3, 2)), regimes)
    guess = first_guess(emissions.surprise(0), regimes)
    result = expectation_maximisation(transitions, emissions, guess, tolerance=1e-8)
    return transitions, emissions, result, design


def test_the_kernel_simulates_the_stated_model(run):
    noise, values, path = run
    found, regimes = switching_var.advance(
        *(np.eye(3)[0], 0, TRANSITION, TILT, SEASON, np.zeros((2, 5)), COEFFICIENTS),
        *(np.linalg.cholesky(COVARIANCES), np.zeros(0), np.full(2, 99.0), *noise),
    )
    np.testing.assert_array_equal(regimes, path)
    np.testing.assert_allclose(found.T, values, atol=1e-5)


def test_em_recovers_a_switching_var(run):
    _, values, path = run
    transitions, emissions, result, design = estimate(values, 2)
    assert result.converged
    assert np.diff(result.trace).min() > -1e-7
    # Four standard errors for known regimes, and half as much again because they are hidden.
    margin = 6
    for regime, covariance in enumerate(COVARIANCES):
        rows = design[path == regime]
        variance = covariance.diagonal()
        error = np.sqrt(np.outer(np.linalg.inv(rows.T @ rows).diagonal(), variance))
        assert (abs(emissions.coefficients[regime] - COEFFICIENTS[regime]) < margin * error).all()
        assert (abs(emissions.pooled - COEFFICIENTS[regime]) > margin * error).any()
        error = np.sqrt((np.outer(variance, variance) + covariance**2) / len(rows))
        assert (abs(emissions.covariances[regime] - covariance) < margin * error).all()
        stay = TRANSITION[regime, regime]
        error = np.sqrt(stay * (1 - stay) / len(rows))
        assert transitions.matrix[regime, regime] == pytest.approx(stay, abs=margin * error)
    error = np.sqrt(2 / np.count_nonzero(np.diff(path)))
    assert np.diff(transitions.tilt[:, 0])[0] == pytest.approx(0.8, abs=margin * error)


def test_one_regime_is_least_squares(run):
    _, emissions, _, design = estimate(run[1], 1)
    expected = np.linalg.lstsq(design[1:], run[1][1:])[0]
    np.testing.assert_allclose(emissions.coefficients[0], expected, atol=1e-6)
