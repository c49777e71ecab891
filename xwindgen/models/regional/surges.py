"""Scale the fast changes of the leading modes by how windy the region is.

A map of quantiles cannot change how quickly the wind passes through its strongest values, and real
storms are often rougher than the dynamics make them. So the modes' departures from their running
mean, called surges, are multiplied by a factor. One gain makes it follow the windiness of that
mean. The other makes it follow what the surge adds to the windiness, so that rises outgrow falls.
"""

import numpy as np

from xwindgen.kernels.autoregression import second_order
from xwindgen.models.regional.parameters import Dynamics
from xwindgen.models.regional.windiness import windiness

_EVEN = 1 / 3  # this far from the mean to the modes, a factor favours neither rises nor falls
_ROUNDS = 8


def terms(
    dynamics: Dynamics, modes: np.ndarray, past: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The factor's terms (gain, time), the surges of `modes`, and the running mean's new `past`."""
    assert dynamics.surge_form is not None
    assert dynamics.surge_rate is not None
    rate, form = float(dynamics.surge_rate), dynamics.surge_form[None]
    mean, past = second_order(rate * modes, np.array([1 - rate, 0]), past)
    (level,), (now,) = windiness(form, mean), windiness(form, modes)
    added = now - level
    return np.stack([level + _EVEN * added, added]), modes - mean, past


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
        found = modes - (made - single)
    return found, past
