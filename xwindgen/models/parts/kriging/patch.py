"""Fill the gaps of a few neighbouring sites. Arrays are (..., site, variable, time)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xwindgen.blocks import Weighed
from xwindgen.margins.vectors import from_components, to_components
from xwindgen.models.parts.kriging.autoregression import Autoregression
from xwindgen.models.parts.kriging.scaling import Scaling
from xwindgen.records.clock import Clock
from xwindgen.records.screening import drop_impossible
from xwindgen.records.variables import Quantity


class Axis(NamedTuple):
    clock: Clock
    steps: np.ndarray


@dataclass(frozen=True)
class Law(Weighed):
    """What the model says of the sites that vary, which `sites` indexes."""

    sites: np.ndarray
    scaling: Scaling
    dynamics: Autoregression


@dataclass(frozen=True)
class Kriging:
    """Fills gaps for any model whose free runs have the record's covariances."""

    quantity: Quantity

    def learn(self, trial: np.ndarray, axis: Axis) -> Law | None:
        """The law of some members of a trial run, or None if no site varies."""
        sites = np.flatnonzero((np.ptp(trial, axis=(0, 3)) > 0).any(1))
        if not sites.size:
            return None
        values = _components(trial[:, sites], self.quantity)
        scaling = Scaling.fit(values, *axis)
        return Law(sites, scaling, Autoregression.fit(scaling.to_scores(values, *axis), axis.steps))

    def fill(
        self, record: np.ndarray, members: np.ndarray, law: Law | None, axis: Axis
    ) -> np.ndarray:
        """The `record` once for each of the freely simulated `members`, with its gaps filled."""
        record, members = record.copy(), members.copy()
        drop_impossible(record, self.quantity)
        if law is not None and np.isnan(record[law.sites]).any():
            members[:, law.sites] = _conditioned(
                record[law.sites], members[:, law.sites], law, self.quantity, axis
            )
        return np.where(np.isnan(record), members, record)


def _conditioned(
    record: np.ndarray, members: np.ndarray, law: Law, quantity: Quantity, axis: Axis
) -> np.ndarray:
    observed = law.scaling.to_scores(_components(record[None], quantity), *axis)[0]
    free = law.scaling.to_scores(_components(members, quantity), *axis)
    difference = observed - free
    if (missing := np.isnan(observed)).any():
        law.dynamics.fill(difference, missing, axis.steps)
    values = law.scaling.from_scores(free + difference, *axis)
    return np.stack([from_components(member, quantity) for member in values])


def _components(members: np.ndarray, quantity: Quantity) -> np.ndarray:
    return np.stack([to_components(member, quantity) for member in members])
