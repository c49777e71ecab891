"""Expectation-maximisation for any pair of a transition part and an emission part."""

from typing import NamedTuple, Protocol

import numpy as np

from xwindgen.kernels.hidden_markov import forward_backward


class Part(Protocol):
    """Half of a switching model, which holds its data and its current parameters."""

    def update(self, posterior: np.ndarray, moves: np.ndarray) -> None:
        """Raise the expected log-posterior, given the output of `forward_backward`."""

    def log_terms(self) -> np.ndarray:
        """The part's terms of the log-likelihood: (step, regime)."""

    def log_prior(self) -> float: ...


class Transitions(Part, Protocol):
    restart: np.ndarray

    @property
    def matrix(self) -> np.ndarray: ...


class Estimate(NamedTuple):
    """`trace` is the log-posterior after each iteration; it never falls."""

    log_likelihood: float
    posterior: np.ndarray
    converged: bool
    trace: list[float]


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
    steps, regimes = posterior.shape
    initial = np.full(regimes, 1 / regimes)
    moves = posterior[:-1].T @ (posterior[1:] * ~transitions.restart[1:, None])
    trace: list[float] = []
    converged = False
    while not converged and len(trace) < iterations:
        transitions.update(posterior, moves)
        emissions.update(posterior, moves)
        log_likelihood, posterior, moves = forward_backward(
            emissions.log_terms() + transitions.log_terms(),
            transitions.matrix,
            initial,
            transitions.restart,
        )
        trace.append(log_likelihood + transitions.log_prior() + emissions.log_prior())
        converged = len(trace) > 1 and trace[-1] - trace[-2] < tolerance * steps
    return Estimate(log_likelihood, posterior, converged, trace)
