"""Start a simulation from the last steps of a record.

The engine adds those steps to the model, as the per-site `initial_values` and the shared
`initial_steps`. A per-site model starts from them block by block. For any other, the tiles first
add up their `evidence`, and its `summary` joins the shared parameters.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xwindgen.blocks import Arrays
from xwindgen.kernels.noise import Noise
from xwindgen.models.base import Family
from xwindgen.models.msvar.family import MSVARFamily
from xwindgen.models.network.family import Network, NetworkFamily
from xwindgen.models.regional.family import RegionalFamily
from xwindgen.models.sites.family import SiteFamily
from xwindgen.models.starting import network, regional, sites
from xwindgen.models.starting.recent import Recent, read_recent
from xwindgen.models.state_space.family import StateSpaceFamily
from xwindgen.records.clock import Clock

_NETWORK_WINDOW = 240
_FIELD_WINDOW = (64, 2048)  # the shortest and the longest


def window(family: Family[Any], shared: Arrays) -> int:
    """How many of the record's last steps the family looks at."""
    if isinstance(family, SiteFamily):
        return family.warmup
    if isinstance(family, NetworkFamily):
        return _NETWORK_WINDOW
    return int(np.clip(shared["warmup"], *_FIELD_WINDOW))


def joint_sites(family: Family[Any], shared: Arrays) -> int | None:
    """How many sites share the family's state, or None if each has its own."""
    if isinstance(family, NetworkFamily):
        return family.site_count(shared)
    if isinstance(family, RegionalFamily):
        return int(shared["series_count"]) // len(family.quantity.names)
    return None


def evidence(tile: Arrays, family: Family[Any], shared: Arrays, clock: Clock) -> Any:
    """What one tile's fitted sites say of the shared state, in a form that can be added."""
    recent = _recent(family, tile, shared, clock)
    if isinstance(family, NetworkFamily):
        return network.evidence(family, tile, shared, recent)
    return regional.evidence(tile, shared, recent)


def summary(total: Any, shared: Arrays) -> Arrays:
    """Further shared parameters, from the sum of the `evidence`."""
    if isinstance(total, Network):
        return network.summary(total)
    return regional.summary(total, int(shared["initial_steps"][-1]))


def shared_states(
    family: Family[Any], shared: Arrays, clock: Clock, noises: Sequence[Noise]
) -> tuple[int | None, list[Any]]:
    """The step that `drive` goes on from, if any, and each member's state there."""
    if "initial_steps" not in shared:
        return None, [None] * len(noises)
    last = int(shared["initial_steps"][-1])
    if isinstance(family, RegionalFamily):
        return int(shared["initial_step"]), regional.states(family, shared, clock, noises)
    if isinstance(family, MSVARFamily):
        return last, network.msvar_states(family, shared, clock, noises)
    if isinstance(family, StateSpaceFamily):
        return last, network.state_space_states(family, shared, clock, noises)
    return last, [None] * len(noises)


def prepare_sites(
    family: Family[Any],
    batch: Arrays,
    shared: Arrays,
    clock: Clock,
    noises: Sequence[Noise],
    state: Any,
) -> tuple[Arrays, Any]:
    """The sites and the state to hand to `render`."""
    if "initial_steps" not in shared or state is not None or isinstance(family, NetworkFamily):
        return batch, state
    if isinstance(family, SiteFamily):
        recent = _recent(family, batch, shared, clock)
        return batch, sites.states(family, batch, shared, recent, noises)
    last = read_recent(family.quantity, batch, shared, clock, shared["initial_step"][None])
    return batch | regional.left_over(batch, shared, last), None


def _recent(family: Family[Any], batch: Arrays, shared: Arrays, clock: Clock) -> Recent:
    steps = shared["initial_steps"][-1] + np.arange(1 - window(family, shared), 1)
    return read_recent(family.quantity, batch, shared, clock, steps)
