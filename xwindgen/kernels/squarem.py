"""EM that leaps along the path of its last two steps: SQUAREM (Varadhan and Roland, 2008).

Where regimes overlap, plain EM creeps the same way for hundreds of iterations. A leap is followed
by a plain step, which restores every constraint, and is undone unless the two together gain.
"""

import numpy as np

from xwindgen.kernels.compilation import helper, jit
from xwindgen.kernels.em import Part, Transitions, log_prior, maximise, smooth

_GROWTH = 4.0  # of the longest leap allowed
_LEAST_SHARE = 0.25  # of a transition probability that a leap leaves


@helper
def iterate_with_leaps(
    transitions: Transitions,
    emissions: Part,
    parameters: tuple[np.ndarray, ...],
    posterior: np.ndarray,
    moves: np.ndarray,
    tolerance: float,
    trace: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray, bool]:
    """Like `em.iterate`. `parameters` are flat views of all that is fitted, the matrix first."""
    size = 0
    for array in parameters:
        size += array.size
    path, log_likelihood, reach = np.empty((3, size)), np.nan, 1.0
    for count in range(len(trace)):
        leaping = count > 0 and count % 2 == 0
        _save(parameters, path[1 if leaping else 0])
        maximise(transitions, emissions, posterior, moves)
        if leaping:
            _save(parameters, path[2])
            length = min(_leap_length(parameters, path), reach)
            _leap(parameters, path, length)
            _, posterior, moves = smooth(transitions, emissions)
            maximise(transitions, emissions, posterior, moves)
        log_likelihood, posterior, moves = smooth(transitions, emissions)
        trace[count] = log_likelihood + log_prior(transitions, emissions)
        if leaping and trace[count] >= trace[count - 1]:
            reach *= _GROWTH if length == reach else 1.0
        elif leaping:
            reach = max(length / _GROWTH, 1.0)
            _load(parameters, path[2])
            log_likelihood, posterior, moves = smooth(transitions, emissions)
            trace[count] = log_likelihood + log_prior(transitions, emissions)
        elif count and trace[count] - trace[count - 1] < tolerance * len(posterior):
            return log_likelihood, posterior, moves, True
    return log_likelihood, posterior, moves, False


@jit
def _save(parameters: tuple[np.ndarray, ...], flat: np.ndarray) -> None:
    n = 0
    for array in parameters:
        for i in range(array.size):
            flat[n + i] = array[i]
        n += array.size


@jit
def _load(parameters: tuple[np.ndarray, ...], flat: np.ndarray) -> None:
    n = 0
    for array in parameters:
        for i in range(array.size):
            array[i] = flat[n + i]
        n += array.size


@jit
def _leap_length(parameters: tuple[np.ndarray, ...], path: np.ndarray) -> float:
    """The first step over its change, in steps. Each array counts relative to its own size."""
    n, step, change = 0, 0.0, 1e-300
    for array in parameters:
        scale = 1e-100
        for value in array:
            scale += value**2
        for i in range(n, n + array.size):
            step += (path[1, i] - path[0, i]) ** 2 / scale
            change += (path[2, i] - 2 * path[1, i] + path[0, i]) ** 2 / scale
        n += array.size
    return max(np.sqrt(step / change), 1.0)


@jit
def _leap(parameters: tuple[np.ndarray, ...], path: np.ndarray, length: float) -> None:
    """Go on along the parabola through the `path`, whose last point is at a `length` of 1."""
    target = np.empty(path.shape[1])
    for i in range(target.size):
        step, change = path[1, i] - path[0, i], path[2, i] - 2 * path[1, i] + path[0, i]
        target[i] = path[0, i] + 2 * length * step + length**2 * change
    for i in range(parameters[0].size):
        target[i] = max(target[i], _LEAST_SHARE * path[2, i])
    _load(parameters, target)
