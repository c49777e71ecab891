"""The EM steps of every hidden switching model, for any transition part and emission part.

The steps are written once and run two ways. Called from Python, they take any objects with the
three methods below, as for the one large model of a region. Called from a kernel, they are compiled
with it, and the parts are named tuples whose methods are kernels, as for the model of each cell.
"""

from typing import Any, Protocol

import numpy as np
from numba.extending import overload

from xwindgen.kernels.compilation import helper
from xwindgen.kernels.hidden_markov import forward_backward


class Terms(Protocol):
    """Half of a switching model, which holds its data and its current parameters."""

    def add_log_terms(self, terms: np.ndarray) -> None:
        """Add the part's terms of the log-likelihood to `terms` (step, regime)."""


class Part(Terms, Protocol):
    """The same, if it can be fitted."""

    def update(self, posterior: np.ndarray, moves: np.ndarray) -> None:
        """Raise the expected log-posterior, given the output of `forward_backward`."""

    def log_prior(self) -> float: ...


class Transitions(Part, Protocol):
    @property
    def restart(self) -> np.ndarray: ...

    @property
    def matrix(self) -> np.ndarray: ...


@helper
def smooth(transitions: Transitions, emissions: Terms) -> tuple[float, np.ndarray, np.ndarray]:
    """The E-step. Wherever the chain starts, all regimes are equally likely."""
    matrix = transitions.matrix
    terms = np.zeros((len(transitions.restart), len(matrix)))
    _add_log_terms(emissions, terms)
    _add_log_terms(transitions, terms)
    initial = np.full(len(matrix), 1 / len(matrix))
    return forward_backward(terms, matrix, initial, transitions.restart)


@helper
def maximise(transitions: Part, emissions: Part, posterior: np.ndarray, moves: np.ndarray) -> None:
    """The M-step."""
    _update(transitions, posterior, moves)
    _update(emissions, posterior, moves)


@helper
def log_prior(transitions: Part, emissions: Part) -> float:
    return _log_prior(transitions) + _log_prior(emissions)


def iterate(
    transitions: Transitions,
    emissions: Part,
    posterior: np.ndarray,
    moves: np.ndarray,
    tolerance: float,
    trace: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray, bool]:
    """Fit both parts in place, until an iteration gains less than `tolerance` per step.

    `trace` has room for as many iterations as are allowed, and takes the log-posterior after each.
    Gives the last output of `smooth`, and whether the tolerance was met.
    """
    log_likelihood = np.nan
    for count in range(len(trace)):
        maximise(transitions, emissions, posterior, moves)
        log_likelihood, posterior, moves = smooth(transitions, emissions)
        trace[count] = log_likelihood + log_prior(transitions, emissions)
        if count and trace[count] - trace[count - 1] < tolerance * len(posterior):
            return log_likelihood, posterior, moves, True
    return log_likelihood, posterior, moves, False


# numba cannot call a named tuple's methods, so each goes through a function that it can overload.


def _update(part: Part, posterior: np.ndarray, moves: np.ndarray) -> None:
    part.update(posterior, moves)


def _add_log_terms(part: Terms, terms: np.ndarray) -> None:
    part.add_log_terms(terms)


def _log_prior(part: Part) -> float:
    return part.log_prior()


@overload(_update, strict=False)
def _compiled_update(part: Any, posterior: Any, moves: Any) -> Any:
    method = part.instance_class.update
    return lambda part, posterior, moves: method(part, posterior, moves)


@overload(_add_log_terms, strict=False)
def _compiled_add_log_terms(part: Any, terms: Any) -> Any:
    method = part.instance_class.add_log_terms
    return lambda part, terms: method(part, terms)


@overload(_log_prior, strict=False)
def _compiled_log_prior(part: Any) -> Any:
    method = part.instance_class.log_prior
    return lambda part: method(part)
