"""Run `kernels.em` on parts that are Python objects."""

from typing import NamedTuple

import numpy as np

from xwindgen.kernels.em import Part, Transitions, iterate


class Estimate(NamedTuple):
    """`trace` is the log-posterior after each iteration; it never falls."""

    log_likelihood: float
    posterior: np.ndarray
    converged: bool
    trace: np.ndarray


def expectation_maximisation(
    transitions: Transitions,
    emissions: Part,
    posterior: np.ndarray,
    *,
    tolerance: float = 2e-5,
    iterations: int = 200,
) -> Estimate:
    """Fit both parts in place, from a first guess at the regimes, `posterior` (step, regime).

    Stops when an iteration gains less than `tolerance` per step.
    """
    moves = posterior[:-1].T @ (posterior[1:] * ~transitions.restart[1:, None])
    trace = np.full(iterations, np.nan)
    log_likelihood, posterior, _, converged = iterate(
        transitions, emissions, posterior, moves, tolerance, trace
    )
    return Estimate(log_likelihood, posterior, converged, trace[~np.isnan(trace)])


def first_guess(surprise: np.ndarray, regimes: int) -> np.ndarray:
    """Start the regimes as equal shares of the steps, from smooth spells to turbulent ones."""
    smoothed = np.convolve(np.sqrt(surprise), np.ones(3), "same")
    return softened(smoothed.argsort().argsort() * regimes // len(surprise), regimes)


def softened(labels: np.ndarray, regimes: int) -> np.ndarray:
    """A posterior that mostly believes `labels`."""
    return 0.9 * np.eye(regimes)[labels] + 0.1 / regimes
