"""Put what an initial record says of some sites into the state of a per-site model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xwindgen.kernels.noise import Noise, Stream
from xwindgen.models.parts.recent import choose


@dataclass(frozen=True)
class Chances:
    """Stands in a state for a layer's regime, which each member draws from (site, regime)."""

    regimes: np.ndarray
    layer: int


def overwrite(
    state: Any,
    recalled: Any,
    places: np.ndarray,
    noises: Sequence[Noise],
    ids: np.ndarray,
    step: int,
) -> None:
    """Write some sites' state into the rows `places` (member, site) of a nested `state`."""
    if isinstance(recalled, Chances):
        stream = Stream.INITIAL + recalled.layer
        uniform = np.stack([noise.uniform(stream, ids, step, 1)[:, 0] for noise in noises])
        state[places] = choose(recalled.regimes, uniform)
    elif isinstance(recalled, tuple):
        for part, new in zip(state, recalled, strict=True):
            overwrite(part, new, places, noises, ids, step)
    elif recalled is not None:
        state[places] = recalled
