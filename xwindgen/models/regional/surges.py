"""Scale the fast changes of the leading modes by how windy the region is.

A map of quantiles cannot change how quickly the wind passes through its strongest values, and real
storms are often rougher than the dynamics make them. So the modes' departures from their running
mean, called surges, are multiplied by a factor. One gain makes it follow the windiness of that
mean. The second makes it follow what the surge adds to the windiness, so that rises outgrow falls.
The third acts only in storms, the windiest fifth of the time.
"""

import numpy as np

from xwindgen.kernels.autoregression import second_order
from xwindgen.models.regional.parameters import Dynamics
from xwindgen.models.regional.windiness import windiness

_EVEN = 1 / 3  # this far from the mean to the modes, a factor favours neither rises nor falls
_STORMS = 0.2  # their share of the time; less this, their term leaves ramps as large on the whole
_ROUNDS, _NEAR = 40, 1e-5
_RELAXATION = 0.7  # a whole step would overshoot where the factor nears 2


def terms(
    dynamics: Dynamics, modes: np.ndarray, past: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The factor's terms (gain, time), the surges of `modes`, and the running mean's new `past`."""
    assert dynamics.surge_form is not None
    assert dynamics.surge_rate is not None
    assert dynamics.surge_gain is not None
    rate, form = float(dynamics.surge_rate), dynamics.surge_form[None]
    mean, past = second_order(rate * modes, np.array([1 - rate, 0]), past)
    (level,), (now,) = windiness(form, mean), windiness(form, modes)
    added = now - level
    even = level + _EVEN * added
    factors = even, added, np.square(np.square(even.clip(0))) - _STORMS
    return np.stack(factors[: len(dynamics.surge_gain)]), modes - mean, past


def scaled(
    dynamics: Dynamics, modes: np.ndarray, past: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Float32 `modes` (mode, time) with their surges scaled, and the running mean's new `past`."""
    if dynamics.surge_gain is None or not dynamics.surge_gain.any():
        return modes, past
    factors, surges, past = terms(dynamics, modes, past)
    surges *= dynamics.surge_gain.astype(np.float32) @ factors
    return np.add(modes, surges, out=surges), past


def unscaled(dynamics: Dynamics, modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `scaled` from rest, by iteration. Also gives the running mean's `past`."""
    found, rest = modes, np.zeros((len(modes), 2))
    for _ in range(_ROUNDS):
        single = found.astype(np.float32)
        made, past = scaled(dynamics, single, rest)
        error = modes - found - (made - single)
        if np.abs(error).max(initial=0) < _NEAR:
            break
        found = found + _RELAXATION * error
    return found, past
